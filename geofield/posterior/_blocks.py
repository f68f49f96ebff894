"""The shape that all targets of a block kriging share, as a quadrature."""

import functools
from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray

_OfCoordinates: TypeAlias = Callable[[tuple[FloatArray, ...]], FloatArray]


@attrs.frozen(eq=False)
class Block:
    """Offsets from a target, of shape (q, d), and their weights."""

    offsets: FloatArray
    weights: FloatArray
    is_average: bool = True
    """Whether the points stand for a continuum, out of which a nugget averages."""

    def averaged(self, function: _OfCoordinates) -> _OfCoordinates:
        """Return the block's average of a function of the coordinates, about any centres."""

        def average(centres: tuple[FloatArray, ...]) -> FloatArray:
            moved = (tuple(x + step for x, step in zip(centres, row)) for row in self.offsets)
            return np.asarray(sum(w * function(x) for x, w in zip(moved, self.weights)))

        return average


@attrs.frozen
class Box:
    """A box about each target. A side may be zero, as for a plane in three axes."""

    sides: tuple[float, ...]

    @property
    def ndim(self) -> int:
        """The number of sides that are not zero."""
        return int(np.count_nonzero(self.sides))

    def quadrature(self, order: int) -> Block:
        """Return the Gauss-Legendre rule with so many points along each side."""
        rules = [scipy.special.roots_legendre(order if side else 1) for side in self.sides]
        mesh = np.meshgrid(*(x * s / 2 for (x, _), s in zip(rules, self.sides)), indexing="ij")
        weights = functools.reduce(np.multiply.outer, (w / 2 for _, w in rules))
        return Block(np.stack(mesh, -1).reshape(-1, len(self.sides)), weights.ravel())
