"""Finding the names of the columns, under any title."""

import re
import statistics
from collections.abc import Collection, Sequence

import attrs

from geofield.frames._columns import AXIS_SPELLINGS, axis_word, bare, without_unit
from geofield.io._tables.numbers import Gaps, is_datum, is_number
from geofield.io._tables.records import Record, trimmed
from geofield.io._tables.wkt import point_in

SAMPLE_SIZE = 300
"""How many records are searched for the header."""

COMMENT_MARKS = ("#", "%", "/", "!")

_AXES = frozenset().union(*AXIS_SPELLINGS)
_GAPS = Gaps()
_RANGE = re.compile(r"(\s+[-+.\d][-+.\deE]*){2}$")


@attrs.frozen
class Header:
    """A candidate for a table's header, with a score by which candidates are compared."""

    names: list[str] | None
    """None if the numbers start at once."""
    start: int
    """The index of the first record of data."""
    width: int
    score: tuple[float, ...]
    """In order of weight: having known names, the share of rows that fit, and having any names."""
    is_described: bool = False
    """Whether a description may follow each name."""


def find_header(sample: Sequence[Record], wanted: Collection[object]) -> Header | None:
    """Return the likeliest header: the one that has the wanted names, and fits the rows below."""
    rows = [cells for _, cells in sample]
    numbers = [sum(map(is_datum, cells)) for cells in rows]
    is_data = [
        _is_data(cells, count + sum(len(point_in(x)) for x in cells))
        for cells, count in zip(rows, numbers)
    ]
    first_data = _first_row(rows, is_data.index(True)) if any(is_data) else len(rows)
    known = _AXES | {bare(name) for name in wanted if not is_number(str(name))}
    found = []
    for index, cells in enumerate(rows):
        names = _names(cells, rows[index + 1 :]) if numbers[index] < len(cells) else cells
        spelled = {*map(bare, names), *map(without_unit, names)} & known
        spelled |= {*map(axis_word, names)} & _AXES
        matches = len(spelled) if numbers[index] < len(names) else 0
        is_plain_text = index < first_data and not numbers[index] and any(is_data[index:][:3])
        if sum(map(bool, names)) >= 2 and (matches >= 2 or is_plain_text):
            fit = _share_of_width(rows[index + 1 :], len(names))
            found.append(Header(names, index + 1, len(names), (matches >= 2, fit, 1, matches)))
        if matches >= 2 and any(is_data[index + 1 :][:1]):
            break
    if first_data < len(rows):
        full = is_data.index(True)
        widths = [len(trimmed(cells)) for cells in rows[full:] if len(cells) == len(rows[full])]
        width = max(widths[0], statistics.mode(widths))
        # Half a fit, so that a header which most rows bear out is preferred.
        fit = _share_of_width(rows[first_data:], width) / 2
        found.append(Header(None, first_data, width, (False, fit, 0, numbers[full] / width)))
    return max(found, key=lambda header: header.score, default=None)


def gslib_header(lines: Sequence[str]) -> tuple[list[str], int] | None:
    """Return the names in a GSLIB or Geo-EAS file, and how many lines come before its data."""
    filled = [(i, line.strip()) for i, line in enumerate(lines[:2000]) if line.strip()]
    for position, (_, line) in enumerate(filled[:5]):
        count = line.split()[0]
        if not (count.isascii() and count.isdigit() and len(count) < 4 and int(count)):
            continue
        names = [_without_range(name) for _, name in filled[position + 1 :][: int(count)]]
        after = [text for _, text in filled[position + 1 + int(count) :][:1]]
        are_names = len(names) == int(count) and all(map(_is_name, names))
        # A title may start with a number too, so one with words must fit the first row.
        fits = all(map(is_number, line.split())) or all(len(_cells(x)) == len(names) for x in after)
        if are_names and fits and all(map(_is_numeric, after)):
            # Geo-EAS puts a unit further along the line.
            names = [name.replace("\t", "  ").split("  ")[0].strip('"') for name in names]
            return names, filled[position + int(count)][0] + 1
    return None


def is_annotation(cells: list[str]) -> bool:
    """Say whether a record is a comment, or the heading of a survey line in a Geosoft file."""
    is_line = len(cells) == 2 and cells[0].casefold() in ("line", "tie")
    return is_line or cells[0].lstrip().startswith(COMMENT_MARKS)


def looks_like_data(cells: list[str], width: int) -> bool:
    """Say whether a record is a full row of numbers, by this delimiter or another."""
    pieces = _cells(" ".join(cells).replace("|", " "))
    are_numbers = all(is_number(x) or x in _GAPS for x in pieces)
    return len(pieces) >= width and are_numbers and is_number(pieces[0])


def _first_row(rows: Sequence[list[str]], start: int) -> int:
    """Return where the data begin, as rows with gaps or limits may precede the first full one."""
    numeric = [i for i, cell in enumerate(rows[start]) if is_number(cell)]
    while (
        numeric
        and start
        and len(above := rows[start - 1]) == len(rows[start])
        and not is_annotation(above)
    ):
        cells = [above[i].strip("<> ") for i in numeric]
        if not (is_number(cells[0]) or all(is_number(x) or x in _GAPS for x in cells)):
            break
        start -= 1
    return start


def _without_range(name: str) -> str:
    """Return a GSLIB name without the least and greatest values that may follow it."""
    short = _RANGE.sub("", name)
    return short if short[:1].isalpha() and not any(map(is_number, short.split())) else name


def _cells(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").split()


def _is_name(line: str) -> bool:
    """Say whether a line is a name, though its description may hold numbers."""
    cells = _cells(line)
    is_prose = line[:1].isalpha() and sum(map(is_number, cells)) < len(cells) / 2
    return is_prose or not _is_numeric(line)


def _is_numeric(line: str) -> bool:
    cells = _cells(line)
    count = sum(map(is_number, cells))
    return count == len(cells) or _is_data(cells, count)


def _is_data(cells: list[str], numbers: int) -> bool:
    """Say whether a record with so many numbers is a row of data, and not a title or header."""
    if cells[0].lstrip().startswith("#") and cells[0] not in _GAPS:
        return False
    is_sparse = len(cells) > 1 and is_number(cells[0]) and all(x in _GAPS for x in cells[1:])
    return numbers >= 2 or is_sparse


def _names(cells: list[str], below: Sequence[list[str]]) -> list[str]:
    """Return a record as names, without the mark of a comment, and with units joined to them."""
    # A header that is a comment need not have the delimiter of the rows below it.
    words = _cells(" ".join(cells).lstrip("".join(COMMENT_MARKS)))
    is_split_otherwise = len(trimmed(cells)) == 1 or any(x.endswith((",", ";")) for x in cells)
    if is_annotation(cells) and is_split_otherwise and len({*map(bare, words)} & _AXES) > 1:
        cells = words
    first, *rest = (cell.strip() for cell in trimmed(cells))
    unmarked = first.lstrip("".join(COMMENT_MARKS)).strip()
    # In "% clay" the mark is part of the name.
    if unmarked and (first.startswith("#") or axis_word(unmarked) in _AXES):
        first = unmarked
    names = [first, *rest]
    if first and not unmarked and rest and _share_of_width(below, len(_with_units(rest))) > 0.5:
        names = rest
    joined = _with_units(names)
    return (
        joined
        if joined != names
        and _share_of_width(below, len(joined)) > _share_of_width(below, len(names))
        else names
    )


def _with_units(words: list[str]) -> list[str]:
    """Return words with each unit in brackets joined to the word before it."""
    names: list[str] = []
    for word in words:
        if names and (word.startswith(("(", "[")) or re.search(r"[(\[][^)\]]*$", names[-1])):
            names[-1] += " " + word
        else:
            names.append(word)
    return names


def _share_of_width(rows: Sequence[list[str]], width: int) -> float:
    """Return the share of the rows that have a given number of cells."""
    rows = [cells for cells in rows if not is_annotation(cells)] or rows
    return sum(len(trimmed(cells)) <= width <= len(cells) for cells in rows) / max(len(rows), 1)
