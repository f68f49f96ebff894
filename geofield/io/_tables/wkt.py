"""Points given as well-known text, such as ``POINT (3 4)``, as QGIS and databases export them."""

import re
from collections.abc import Iterator, Sequence

from geofield.frames._columns import axis_word
from geofield.frames._labels import axis_of
from geofield.io._tables.numbers import unambiguous
from geofield.io._tables.records import Record

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
# After M comes a measure along a line, which is no coordinate.
_POINT = re.compile(
    rf"(?:multi)?point ?(z?m?) ?\(+ ?{_NUMBER} +{_NUMBER}(?: +{_NUMBER})?(?: +\S+?)? ?\)+",
    re.IGNORECASE,
)


def point_in(cell: str) -> list[str]:
    """Return the two or three coordinates in a cell, or none if it holds no point."""
    if not (found := "(" in cell and _POINT.fullmatch(" ".join(cell.split()))):
        return []
    kind, *numbers = found.groups()
    return [unambiguous(float(x)) for x in numbers[: 2 if kind.lower() == "m" else 3] if x]


def with_coordinates(
    names: list[str], sample: Sequence[Record], records: Iterator[Record]
) -> tuple[list[str], Iterator[Record]]:
    """Return a table with its points as further columns x, y and z, unless it has coordinates."""
    width = len(names)
    cells = ((i, cell) for _, row in sample for i, cell in enumerate(row[:width]))
    position = next((i for i, cell in cells if point_in(cell)), None)
    if position is None or {0, 1} <= {axis_of(axis_word(name)) for name in names}:
        return names, records
    rows = list(records)
    heights = {z for _, row in rows for cell in row[position:][:1] for z in point_in(cell)[2:]}
    count = 3 if len(heights) > 1 else 2  # As in a layer, a constant height is no axis.

    def extended(row: list[str]) -> list[str]:
        if len(row) < width:
            return row
        return row[:width] + [*point_in(row[position]), "", "", ""][:count] + row[width:]

    return [*names, *"xyz"[:count]], ((line, extended(row)) for line, row in rows)
