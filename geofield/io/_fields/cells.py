"""A mesh's connectivity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geofield._runtime.arguments import IntArray, as_choice, as_finite, show, warn
from geofield.errors import DataWarning, InvalidValueError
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


def as_cells(cells: Any, domain: Domain) -> dict[str, IntArray]:
    """Return rows of point numbers, by their kind of cell."""
    if not isinstance(cells, Mapping):
        cells = {_kind_of(_as_rows(cells, domain.size).shape[1], domain.ndim): cells}
    checked = {}
    for kind, given in cells.items():
        _, width, _ = KINDS[as_choice("a kind of cell", kind, tuple(KINDS))]
        checked[kind] = rows = _as_rows(given, domain.size)
        if rows.shape[1] != width:
            raise InvalidValueError(f"a {kind} has {width} points, not {rows.shape[1]}")
    _require_corners(list(checked.values()), domain.size)
    return checked


def _require_corners(cells: list[IntArray], point_count: int) -> None:
    """Check that the points are the cells' corners, and not their centroids."""
    used = np.unique(np.concatenate(cells, axis=None))
    if len(used) < point_count == sum(map(len, cells)):
        raise InvalidValueError(
            f"there are as many points as cells, {point_count:,}, and the cells have "
            f"{len(used):,} corners, so the points seem to be centroids; give values at the "
            "mesh's nodes, or leave out cells="
        )
    if len(used) < point_count:
        warn(
            f"{point_count - len(used):,} of the {point_count:,} points are in no cell, so a "
            "viewer will not show their values; check that they are the mesh's nodes",
            DataWarning,
        )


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
