"""Maps in longitude and latitude."""

import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.geometry._coordinates import SphereMap
from geofield.plot._canvas import Axes

# Nearer a pole than this, true proportions would leave a map no width.
_STEEPEST_LATITUDE = 75.0
# Points with no wider gap in longitude go round the globe, and are drawn as they were given.
_OPEN_GAP = 30.0


def wrapped(points: FloatArray, west: float) -> FloatArray:
    """Return points with their longitudes in the 360 degrees that start at ``west``."""
    return np.column_stack(SphereMap(west).spelled(tuple(points.T)))


def western_edge(longitudes: FloatArray) -> float:
    """Return the longitude from which points lie together, across the date line if need be."""
    longitudes = longitudes[np.argsort(longitudes % 360)]
    gaps = np.diff(longitudes % 360, prepend=longitudes[-1] % 360 - 360)
    return float(longitudes[gaps.argmax()] if gaps.max() > _OPEN_GAP else longitudes.min())


def stretch_at(latitude: float) -> float:
    """Return the length of a degree of latitude over that of a degree of longitude."""
    return float(1 / np.cos(np.radians(min(abs(latitude), _STEEPEST_LATITUDE))))


def mark_degrees(ax: Axes) -> None:
    """Write a map's ticks as degrees east, west, north and south, and end it at the poles."""
    ax.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "EW"))
    ax.yaxis.set_major_formatter(lambda y, _: _degrees(y, "NS"))
    ax.set_ylim(*np.clip(ax.get_ylim(), -90, 90))
    ax.locator_params(nbins=5, steps=[1, 2, 3, 4.5, 5, 9, 10])


def _degrees(angle: float, sides: str) -> str:
    size = round(abs(angle), 6)
    return f"{size:.9g}°{'' if size in (0, 180) else sides[int(angle < 0)]}"
