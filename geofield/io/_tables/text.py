"""Tables in text: CSV, TSV, blank-separated and GSLIB."""

import itertools
import re
from collections.abc import Collection
from contextlib import suppress

import attrs

from geofield._runtime.files import decode
from geofield.errors import InvalidValueError
from geofield.io._tables.header import SAMPLE_SIZE, Header, find_header, gslib_header, is_annotation
from geofield.io._tables.records import BLANK, Record, counts_rows, text_records, trimmed
from geofield.io._tables.table import Split

_DELIMITERS = ("\t", ";", "|", ",", BLANK)
# How the ASCII grids of Esri, Surfer and GRASS begin.
_RASTER = re.compile(r"\s*(n(cols|rows)\s+\d+\s+n(cols|rows)\s|DSAA\s|north:.*\s+south:)", re.I)


def split_text(
    content: bytes, source: str, wanted: Collection[object], encoding: str | None
) -> Split:
    """Return a file's table, split by the delimiter that makes most sense of its first lines."""
    text, is_assumed = decode(content, source, encoding)
    if _RASTER.match(text):
        raise InvalidValueError(
            f"{source} is a raster, not a table of points; read it with gf.read_raster, or export "
            "its cells as x, y and value, as with gdal_translate -of XYZ"
        )
    lines = text.split("\n")
    hint = "; the file is not UTF-8, so if those look wrong set encoding=" if is_assumed else ""
    if gslib := gslib_header(lines):
        names, skip = gslib
        widths = {x: [len(cells) for _, cells in _sample(lines, x, skip)] for x in (BLANK, ",")}
        delimiter = max(widths, key=lambda x: widths[x].count(len(names)))
        records = text_records(lines, delimiter, source, skip)
        named = Header(names, 0, len(names), (), is_described=True)
        return named, records, delimiter, hint
    present = [x for x in _DELIMITERS if x == BLANK or x in text]
    found = {x: header for x in present if (header := find_header(_sample(lines, x), wanted))}
    if not found:
        raise InvalidValueError(
            f"{source} holds no table: it needs a line of names over two or more columns of "
            "numbers, separated by commas, semicolons, tabs or blanks"
        )
    delimiter = max(found, key=lambda x: found[x].score)
    records = text_records(lines, delimiter, source)
    header = found[delimiter]
    if header.names:
        names = _names_for_rows(header.names, header.start, lines, delimiter)
        header = attrs.evolve(header, names=names, width=len(names))
    return header, records, delimiter, hint


def _names_for_rows(names: list[str], start: int, lines: list[str], delimiter: str) -> list[str]:
    """Return a name for each cell, where names hold blanks or R's row names have no heading."""
    (line, _), *rows = _sample(lines, delimiter)[start - 1 :]
    widths = {len(trimmed(cells)) for _, cells in rows if not is_annotation(cells)}
    aligned = re.split(r"\s{2,}", lines[line - 1].strip())
    if delimiter == BLANK and widths == {len(aligned)} and len(aligned) < len(names):
        return aligned
    if widths == {len(names) + 1} and _have_row_names(rows, lines, delimiter):
        return ["", *names]
    return names


def _have_row_names(rows: list[Record], lines: list[str], delimiter: str) -> bool:
    """Say whether rows start with the names that R writes under no heading."""
    # The cell too many might as well be the last, or come from a decimal comma.
    starts = [lines[line - 1] for line, _ in rows]
    are_quoted = all(x.startswith('"') for x in starts) and not all(x.endswith('"') for x in starts)
    are_counted = delimiter != "," and counts_rows(rows)
    return (are_quoted or are_counted) and len({cells[0] for _, cells in rows}) == len(rows)


def _sample(lines: list[str], delimiter: str, skip: int = 0) -> list[Record]:
    """Return the first records under a delimiter, up to any that it cannot split."""
    sample: list[Record] = []
    # A fault is reported later, and only if this delimiter is the one chosen.
    with suppress(InvalidValueError):
        sample.extend(itertools.islice(text_records(lines, delimiter, "", skip), SAMPLE_SIZE))
    return sample
