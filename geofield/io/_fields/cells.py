"""A mesh's connectivity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geofield._runtime.arguments import IntArray, as_choice, as_finite, show
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Domain

# VTK's number for each kind of cell, its points, and the axes that it spans.
KINDS = {
    "vertex": (1, 1, 0),
    "line": (3, 2, 1),
    "triangle": (5, 3, 2),
    "quad": (9, 4, 2),
    "tetra": (10, 4, 3),
    "hexahedron": (12, 8, 3),
    "wedge": (13, 6, 3),
    "pyramid": (14, 5, 3),
    "triangle6": (22, 6, 2),
    "quad8": (23, 8, 2),
    "tetra10": (24, 10, 3),
    "hexahedron20": (25, 20, 3),
}


def as_cells(cells: Any, domain: Domain) -> dict[int, IntArray]:
    """Return rows of point numbers, by VTK's number for their kind of cell."""
    if domain.spacing is not None:
        raise InvalidValueError("cells join points, and a grid has its own; leave them out")
    if not isinstance(cells, Mapping):
        cells = {_kind_of(_as_rows(cells, domain.size).shape[1], domain.ndim): cells}
    checked = {}
    for kind, given in cells.items():
        number, width, _ = KINDS[as_choice("a kind of cell", kind, tuple(KINDS))]
        checked[number] = rows = _as_rows(given, domain.size)
        if rows.shape[1] != width:
            raise InvalidValueError(f"a {kind} has {width} points, not {rows.shape[1]}")
    return checked


def _as_rows(cells: Any, point_count: int) -> IntArray:
    rows = as_finite("cells", cells)
    if rows.ndim != 2 or not rows.size:
        raise InvalidValueError(f"cells must have a row of points for each cell, not {show(cells)}")
    if (is_bad := (rows != np.rint(rows)) | (rows < 0) | (rows >= point_count)).any():
        raise InvalidValueError(
            f"cells must number the points from 0 to {point_count - 1}, but row "
            f"{is_bad.any(axis=1).argmax()} has {rows[is_bad][0]:g}"
        )
    return rows.astype(np.int64)


def _kind_of(width: int, ndim: int) -> str:
    fitting = [kind for kind, (_, size, span) in KINDS.items() if size == width and span <= ndim]
    if len(fitting) != 1:
        raise InvalidValueError(
            f"cannot tell what cells of {width} points are in {ndim}-D; pass cells={{kind: rows}}, "
            f"with a kind among {', '.join(fitting or KINDS)}"
        )
    return fitting[0]
