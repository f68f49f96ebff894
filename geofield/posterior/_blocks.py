"""The shape that all targets of a block kriging share, as a quadrature."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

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
