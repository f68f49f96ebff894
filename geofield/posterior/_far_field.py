"""A polynomial basis over a tile of targets, in which their covariances with far data are short."""

import math
from typing import Self

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from geofield._runtime.arguments import FloatArray
from geofield.linalg._splines import outer_rows

# Enough for 11 digits from a datum as far from the tile as the tile is wide.
_ORDER = 13


@attrs.frozen(eq=False)
class Interpolation:
    """Chebyshev nodes over the box around some points, as offsets from its centre."""

    centre: FloatArray
    offsets: FloatArray
    half_sides: FloatArray

    @staticmethod
    def node_count(points: FloatArray) -> int:
        """Return the number of nodes that the points would need."""
        return math.prod(_ORDER if side else 1 for side in np.ptp(points, axis=0))

    @classmethod
    def over(cls, points: FloatArray) -> Self:
        """Return the tensor product of one rule per axis."""
        half = np.ptp(points, axis=0) / 2
        centre = points.min(axis=0) + half
        nodes = [_unit_nodes(width) * width for width in half]
        mesh = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(half))
        return cls(centre, mesh, half)

    def weights(self, points: FloatArray) -> FloatArray:
        """Return the matrix that takes values at the nodes to values at points in the box."""
        factors = []
        for offsets, width in zip((points - self.centre).T, self.half_sides):
            unit = _unit_nodes(width)
            at_nodes = chebyshev.chebvander(unit, len(unit) - 1)
            at_points = chebyshev.chebvander(offsets / (width or 1), len(unit) - 1)
            factors.append(at_points @ np.linalg.inv(at_nodes))
        return outer_rows(factors)


def _unit_nodes(width: float) -> FloatArray:
    return chebyshev.chebpts1(_ORDER if width else 1)
