"""From cells to numbers, whichever way they mark decimals, thousands and gaps."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from geofield._runtime.arguments import FloatArray, as_number, show
from geofield.errors import InvalidValueError
from geofield.frames._categories import label_of
from geofield.frames._columns import as_names
from geofield.frames._dates import days, is_date
from geofield.frames._request import without_limit

_USUAL_GAPS = frozenset(
    {"", ".", "*", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "none"}
    | {"null", "<null>", "(null)", "[null]", "\\n"}  # as databases export them
)
_FULL_WIDTH = {ord(x) + 0xFEE0: ord(x) for x in "0123456789+-.,"}
_RESPELLING = str.maketrans("\u2212\xa0\u202f\u2009\u2019Dd", "-   'ee") | _FULL_WIDTH
_FOREIGN = re.compile(r"[^0-9eE+\-., \n]")
_DAY_FIRST = re.compile(r"\s*\d\d?([-/.]\w{1,3}[-/.]| [A-Za-z]{3,9} )\d\d")
_PLAIN = re.compile(r" *\d+(e-?\d+)? *")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.A)


_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {mark: _pattern(mark, other) for mark, other in _OTHER_MARK.items()}
_MARK_NAMES = {".": "point", ",": "comma"}


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    text = _respelled(cell)
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def unambiguous(number: float) -> str:
    """Return a number as text with no decimal mark, which reads the same under either."""
    sign, digits, exponent = Decimal(repr(number)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def is_datum(cell: str) -> bool:
    """Say whether a cell is a number, a limit such as ``<0.1``, or a date."""
    return is_number(without_limit(cell)) or is_date(cell)


class Gaps:
    """The words and numbers that stand for a missing value: the usual ones, and the user's."""

    def __init__(self, missing: object = None) -> None:
        self.words = set(_USUAL_GAPS)
        self.numbers: list[float] = []
        for entry in as_names(missing):
            if isinstance(entry, str):
                self.words.add(entry.strip().casefold())
                with suppress(ValueError):
                    self.numbers.append(float(_respelled(entry).replace(",", ".")))
            elif not (isinstance(entry, float) and math.isnan(entry)):
                self.numbers.append(as_number("missing, unless it is text,", entry))

    def __contains__(self, cell: str) -> bool:
        return cell.strip().casefold() in self.words

    def blanked(self, cells: NDArray[Any]) -> NDArray[Any]:
        """Return a column with None or NaN for each gap. The word "none" may be a category."""
        if cells.dtype.kind != "O":
            is_gap = np.isin(cells, self.numbers if cells.dtype.kind in "iuf" else [])
            return np.where(is_gap, np.nan, cells) if is_gap.any() else cells
        codes, texts = set(map(label_of, self.numbers)), [*map(str, cells)]
        words = self.words - {"none"}
        gaps = {x for x in set(texts) if x.strip().casefold() in words or label_of(x) in codes}
        return np.where([text in gaps for text in texts], np.array(None), cells)


@attrs.frozen
class Column:
    """The cells under one name."""

    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    source: str
    row_word: str = "line"

    def refuse(self, row: int, problem: str) -> InvalidValueError:
        """Return the error for one cell."""
        return InvalidValueError(
            f"{self.place(row)}: {show(self.cells[row].strip())} in the column "
            f"{show(self.name)} {problem}"
        )

    def place(self, row: int) -> str:
        """Return what messages call a row."""
        return f"{self.source}, {self.row_word} {self.lines[row]}"

    def first_needing(self, mark: str) -> int | None:
        """Return the first row that is a number only if ``mark`` is the decimal mark."""
        own, other = _NUMBER[mark].fullmatch, _NUMBER[_OTHER_MARK[mark]].fullmatch
        for row, cell in enumerate(self.cells):
            if ("." in cell or "," in cell) and own(text := _respelled(cell)) and not other(text):
                return row
        return None


def as_numbers(
    columns: Sequence[Column], gaps: Gaps, decimal: str | None, delimiter: str
) -> list[FloatArray]:
    """Return each column's numbers, with NaN for the words that mark a gap."""
    has_commas = any("," in "".join(column.cells) for column in columns)
    is_in_doubt = not decimal and (
        delimiter == ";" or has_commas or (delimiter != "," and _hints_at_thousands(columns, gaps))
    )
    if not is_in_doubt:
        return [_convert(column, decimal or ".", gaps) for column in columns]
    own = [_decimal_mark(column) for column in columns]
    evident = {mark for mark in own if mark}
    marks = [mark or (next(iter(evident)) if len(evident) == 1 else None) for mark in own]
    for column, mark in zip(columns, marks):
        _refuse_ambiguity(column, mark, delimiter)
    return [_convert(column, mark or ".", gaps) for column, mark in zip(columns, marks)]


def as_days(column: Column, gaps: Gaps) -> FloatArray:
    """Return a column of dates as days since 1970-01-01."""
    found = {}
    for cell in dict.fromkeys(column.cells):
        try:
            found[cell] = math.nan if cell in gaps else days(cell)
        except ValueError:
            raise column.refuse(column.cells.index(cell), "is not a date like 2024-03-31") from None
    return np.array([found[cell] for cell in column.cells])


def _respelled(cell: str) -> str:
    """Return a cell with a plain minus sign, digits and spaces, and ``e`` for Fortran's ``D``."""
    text = cell.strip()
    return text if text.isascii() and "d" not in text.lower() else text.translate(_RESPELLING)


def _hints_at_thousands(columns: Sequence[Column], gaps: Gaps) -> bool:
    """Say whether a column has cells like 1.513 and 816, and no point is clearly a decimal one."""
    if any(column.first_needing(".") is not None for column in columns):
        return False
    for column in (column for column in columns if "." in "".join(column.cells)):
        plain = {float(x) for x in set(column.cells) if _PLAIN.fullmatch(x)}
        if 10 <= max(plain - set(gaps.numbers), default=0) < 1000:
            return True
    return False


def _decimal_mark(column: Column) -> str | None:
    """Return the decimal mark that a column's cells prove it to have, or None."""
    whole = "".join(column.cells)
    rows = {mark: column.first_needing(mark) for mark in _NUMBER if _may_need(mark, whole)}
    found = sorted((row, mark) for mark, row in rows.items() if row is not None)
    if len(found) == 2:
        (first, usual), (second, odd) = found
        raise column.refuse(
            second,
            f"has a decimal {_MARK_NAMES[odd]}, but line {column.lines[first]} has a decimal "
            f"{_MARK_NAMES[usual]}; use one mark throughout",
        )
    return found[0][1] if found else None


def _may_need(mark: str, whole: str) -> bool:
    # Without the mark itself, only two separators of thousands, as in 1,234,567, can show it.
    return mark in whole or bool(re.search(rf"[{_OTHER_MARK[mark]}]\d{{3}}[.,]", whole))


def _refuse_ambiguity(column: Column, mark: str | None, delimiter: str) -> None:
    """Refuse a cell like 1,234, unless the file shows whether that is over a thousand."""
    doubtful = ".," if mark is None else _OTHER_MARK[mark]
    whole = "\n".join(column.cells)
    if not any(sign in whole for sign in doubtful):
        return
    has_thousands = mark and re.search(rf"[{doubtful}]\d{{3}}[.,]", whole)
    if has_thousands or (mark == "." and delimiter == ","):
        return
    for row, cell in enumerate(column.cells):
        if any(sign in cell for sign in doubtful) and is_number(cell):
            raise column.refuse(
                row, 'could have decimals or thousands; say which with decimal="." or decimal=","'
            )


def _convert(column: Column, mark: str, gaps: Gaps) -> FloatArray:
    """Return a column's numbers under a decimal mark, with NaN for the words that mark a gap."""
    whole = "\n".join(column.cells)
    if _OTHER_MARK[mark] not in whole and not _FOREIGN.search(whole):
        cells = column.cells if mark == "." else [x.replace(",", ".") for x in column.cells]
        with suppress(ValueError):  # The loop below then finds the gap or the fault.
            return _finite(column, np.array(cells, dtype=np.float64))
    is_match, plain = _NUMBER[mark].fullmatch, str.maketrans(mark, ".", _OTHER_MARK[mark] + " '")
    numbers = []
    for row, cell in enumerate(column.cells):
        if is_match(text := cell) or is_match(text := _respelled(cell)):
            numbers.append(float(text.translate(plain)))
        elif cell in gaps:
            numbers.append(math.nan)
        else:
            raise column.refuse(row, _why_not(cell, mark))
    return _finite(column, np.array(numbers, dtype=np.float64))


def _finite(column: Column, numbers: FloatArray) -> FloatArray:
    if np.isinf(numbers).any():
        raise column.refuse(int(np.argmax(np.isinf(numbers))), "is too large to be a finite number")
    return numbers


def _why_not(cell: str, mark: str) -> str:
    """Return the end of a message that says why a cell is no number, and what to do."""
    if is_number(cell):
        return f"is not a number with a decimal {_MARK_NAMES[mark]}; correct it, or set decimal="
    if is_number(without_limit(cell)):
        return "is a limit, not a number; set intervals=True for the value, or list it in missing="
    if _DAY_FIRST.match(cell):
        return "is not a number; as a coordinate, a date must have the year first, like 2024-03-31"
    return "is not a number; correct it, or list it in missing= if it marks a gap"
