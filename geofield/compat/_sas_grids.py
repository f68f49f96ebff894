"""SIM2D's GRID statement."""

import math
from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, as_count, as_finite, is_sequence, show, warn
from geofield._runtime.memory import require_memory
from geofield.compat._sas_tables import find_column, numeric_columns
from geofield.domains._grid import Grid, Where
from geofield.errors import DataWarning, InvalidValueError


def locations(
    grid: Any, gdata: Any, xc: str | None, yc: str | None, npts: object
) -> tuple[Where, FloatArray]:
    """Return where to simulate, as a grid if it is evenly spaced, and every location."""
    if (grid is None) == (gdata is None):
        raise InvalidValueError("give the locations as exactly one of grid and gdata")
    if isinstance(grid, Grid):
        if grid.active is not None and grid.ndim == 2:
            grid, gdata = None, dict(zip(("GXC", "GYC"), grid.points[grid.active.ravel()].T))
        else:
            grid = grid.axes
    if grid is None:
        points = _listed(gdata, xc, yc)
    else:
        x, y = _axes(grid)
        if npts is not None and len(x) != len(y):
            warn(f"npts is ignored, since grid has {len(x)} x and {len(y)} y values", DataWarning)
        if npts is None or len(x) != len(y):
            return _combinations(x, y)
        points = np.column_stack([x, y])
    if npts is not None and str(npts).upper() != "ALL":
        points = _line(points, as_count('npts, unless it is "ALL",', npts, at_least=2))
    return points, points


def _listed(gdata: Any, xc: str | None, yc: str | None) -> FloatArray:
    if find_column("gdata", gdata, xc) is None and find_column("gdata", gdata, "GXC"):
        xc, yc = "GXC", "GYC"
    points = as_finite("gdata", numeric_columns("gdata", gdata, xc=xc, yc=yc))
    if not len(points):
        raise InvalidValueError("gdata must hold at least one location, not none")
    return points


def _axes(grid: Any) -> list[FloatArray]:
    axes = [np.atleast_1d(as_finite("grid", axis)) for axis in (grid if is_sequence(grid) else ())]
    if len(axes) != 2 or any(axis.ndim > 1 or not axis.size for axis in axes):
        raise InvalidValueError(f"grid must be the pair (x values, y values), not {show(grid)}")
    return axes


def _combinations(*axes: FloatArray) -> tuple[Where, FloatArray]:
    size = math.prod(map(len, axes))
    require_memory(32 * size, f"a grid of {size:,} locations", "use a coarser grid")
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    try:
        return Grid.from_axes(*axes), points
    except InvalidValueError:
        return points, points


def _line(ends: FloatArray, count: int) -> FloatArray:
    if len(ends) != 2:
        raise InvalidValueError(
            f'npts={count} needs the two ends of a line, not {len(ends):,} points; npts="ALL" '
            "takes the points as they are"
        )
    require_memory(32 * count, f"a line of {count:,} locations", "lower npts")
    return np.linspace(ends[0], ends[1], count)
