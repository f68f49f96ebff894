"""Tables in Excel workbooks."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from geofield._runtime.arguments import show, warn
from geofield._runtime.extras import import_extra
from geofield._runtime.memory import require_memory
from geofield.errors import DataWarning, GeofieldError, InvalidValueError
from geofield.frames._columns import Columns, folded
from geofield.io._tables.header import SAMPLE_SIZE, Header, find_header
from geofield.io._tables.numbers import unambiguous
from geofield.io._tables.records import Record, trimmed
from geofield.io._tables.table import CELLS, Split


def split_xlsx(content: bytes, source: str, wanted: Collection[object], sheet: str | None) -> Split:
    """Return the table on a named sheet, or else on the first that has the wanted columns."""
    with _reading(source):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            archive.getinfo("[Content_Types].xml")
        require_memory(4 * size, f"unpacking {source}", "save the table as CSV")
        sheets = _open(content, formulas=True).worksheets
        headers = {
            page.title: find_header(list(itertools.islice(_records(page), SAMPLE_SIZE)), wanted)
            for page in _candidates(sheets, sheet, source)
        }
    found = {title: header for title, header in headers.items() if header}
    if not found:
        raise InvalidValueError(
            f"{source} holds no table: it needs a row of names over two or more columns of numbers"
        )
    ranks = {title: _rank(header, wanted) for title, header in found.items()}
    title, *rivals = (title for title, rank in ranks.items() if rank == max(ranks.values()))
    if rivals:
        warn(
            f"{source} has such a table on the sheets {show(title)} and {show(rivals[0])}; the "
            "first is read, unless you choose with sheet=",
            DataWarning,
        )
    with _reading(source):
        records = list(_records(next(page for page in sheets if page.title == title)))
        if any(cell.startswith("=") for _, cells in records for cell in cells):
            _put_results(records, dict(_records(_open(content, formulas=False)[title])))
    hint = f"; that is the sheet {show(title)}, and sheet= takes another" if len(sheets) > 1 else ""
    return found[title], iter(records), CELLS, hint


def _rank(header: Header, wanted: Collection[object]) -> tuple[float, ...]:
    """Rank a sheet by having rows, the wanted columns and coordinates, whatever else it has."""
    has_known_names, fit, *_ = header.score
    columns = Columns(header.names or [], "")
    return fit > 0, sum(any(columns.matches(name)) for name in wanted), has_known_names


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        # openpyxl warns of the styles and extensions that it skips, none of which hold data.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (GeofieldError, MemoryError):
        raise
    except Exception as error:  # Damage surfaces as any error of zipfile, zlib or the XML parser.
        raise InvalidValueError(
            f"{source} is not a readable xlsx workbook; save the table as xlsx or CSV"
        ) from error


def _open(content: bytes, formulas: bool) -> Any:
    openpyxl = import_extra("openpyxl", "xlsx", "reading a workbook")
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas)


def _candidates(sheets: list[Any], name: str | None, source: str) -> list[Any]:
    """Return the sheet that is named, or else all the visible ones."""
    if name is None:
        return [page for page in sheets if page.sheet_state == "visible"]
    if named := [page for page in sheets if folded(page.title) == folded(name)]:
        return named
    titles = ", ".join(show(page.title) for page in sheets)
    raise InvalidValueError(f"{source} has no sheet {show(name)}; its sheets are {titles}")


def _records(sheet: Any) -> Iterator[Record]:
    sheet.reset_dimensions()  # Some programs record a wrong extent, which would cut the table.
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if trimmed(cells := [_as_text(value) for value in values]):
            yield line, cells


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return unambiguous(value)
    if hasattr(value, "ref"):  # An array formula.
        return "=array"
    return "" if value is None else str(value)


def _put_results(records: list[Record], results: dict[int, list[str]]) -> None:
    """Replace formulas by their saved results. One that has none stays, and is then refused."""
    for line, cells in records:
        for position, (cell, result) in enumerate(zip(cells, results.get(line, ()))):
            if cell.startswith("=") and (result or '""' in cell):
                cells[position] = result
