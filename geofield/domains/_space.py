"""Places as a model sees them: longitude and latitude become points in three axes."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield._runtime.functions import call_on_arrays
from geofield.domains._grid import Where, domain_of, geometry_of
from geofield.geometry._domain import Domain, Globe, Nodes, PointSet
from geofield.geometry._globe import cartesian, geographic


def space_of(where: Where) -> Domain:
    """Return the domain on which lags are measured."""
    stated = domain_of(where)
    if not geometry_of(where)[0]:
        return stated
    points = cartesian(stated.points_at(np.arange(stated.size)))
    if isinstance(stated, Nodes):
        return Globe(stated.shape, points, stated, active=stated.active)
    return PointSet.of(points)


@attrs.frozen
class OfDegrees:
    """A user's function of longitude and latitude, as a function of points in space."""

    function: Callable[..., Any]
    west: float
    """The longitudes that it is given start here: at -180, or at 0 if the user's pass 180."""

    def __call__(self, x: FloatArray, y: FloatArray, z: FloatArray) -> FloatArray:
        degrees = geographic(np.stack(np.broadcast_arrays(x, y, z), axis=-1))
        longitude = (degrees[..., 0] - self.west) % 360 + self.west
        return call_on_arrays(self.function, longitude, degrees[..., 1])
