"""Where a volume is sliced."""

from collections.abc import Mapping
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import POSITIVE, FloatArray, as_finite, as_number, per_axis, show
from geofield.domains._grid import AXIS_NAMES
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Domain

At: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


@attrs.frozen
class Cut:
    """A plane across an axis, and the distance from it within which points are drawn."""

    axis: int
    position: float
    corridor: float


def cuts_at(
    at: At, domain: Domain, steps: FloatArray, names: list[str], corridor: float | None
) -> list[Cut | None]:
    """Return the slices that ``at`` asks for: by default one through the middle of a 3-D grid.

    ``steps`` are the distances between the levels of places along each axis.
    """
    if at is None and len(domain.shape) < 3:
        return [None]
    if domain.ndim != 3:
        raise InvalidValueError(
            f"slices need a grid or points with 3 axes, not {domain.ndim}; gf.plot.field draws "
            "the others"
        )
    if at is None:
        axis = 2 - domain.shape[::-1].index(1) if 1 in domain.shape else 2
        planes = [(axis, middle(domain)[axis])]
    elif isinstance(at, Mapping):
        axes = {name.lower(): k for known in (AXIS_NAMES, names) for k, name in enumerate(known)}
        planes = [
            (axes.get(str(name).lower(), -1), position)
            for name, positions in at.items()
            for position in as_finite("at", positions).ravel()
        ]
        if not planes or min(planes)[0] < 0:
            raise InvalidValueError(f"at must give places along {', '.join(names)}, not {show(at)}")
    else:
        planes = [(axis, as_number("at", per_axis("at", at, 3)[axis])) for axis in (2, 1, 0)]
    return [_cut(domain, k, position, steps[k] / 2, names[k], corridor) for k, position in planes]


def middle(domain: Domain) -> FloatArray:
    """Return the median of the active places along each axis, so that no slice there is empty."""
    if domain.active is None:
        return np.array([_median(x.ravel()) for x in domain.coordinates])
    return np.array([_median(x) for x in domain.points_at(domain.places()).T])


def _median(values: FloatArray) -> float:
    """Return the middle one of some values, rounding towards the end that they run to."""
    rising = np.sort(values)
    return float((rising if values[0] <= values[-1] else rising[::-1])[len(values) // 2])


def _cut(
    domain: Domain, axis: int, position: float, half: float, name: str, corridor: float | None
) -> Cut:
    """Return the slice through the nearest node or point, which reaches ``half`` a step."""
    levels, (low, high) = domain.coordinates[axis].ravel(), domain.bounds[:, axis]
    if not low - half <= position <= high + half:
        raise InvalidValueError(
            f"at must lie in the grid, but {name} = {position:g} is outside {low:g} to {high:g}"
        )
    reach = half if corridor is None else as_number("corridor", corridor, POSITIVE)
    return Cut(axis, float(levels[np.abs(levels - position).argmin()]), float(reach))
