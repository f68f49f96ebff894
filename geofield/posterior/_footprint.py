"""What a prediction stands for: the value at a point, or the average over a block."""

import functools
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import (
    NON_NEGATIVE,
    FloatArray,
    as_count,
    as_number,
    as_points,
    per_axis,
    warn,
)
from geofield._runtime.threads import blocks
from geofield.errors import ApproximationWarning, InvalidValueError
from geofield.linalg._kernel import Kernel

_OfCoordinates: TypeAlias = Callable[[Any], FloatArray]

# A box's rule starts at gstat's order, and doubles until its variance moves by under this share
# of the model's, or it has too many points to be quick.
_FIRST_ORDER, _SETTLED, _MOST_POINTS = 4, 0.005, 512
# Lags per evaluation of the model: the temporaries then stay in the cache.
_BLOCK = 2**16


@attrs.frozen(eq=False)
class Footprint:
    """Weighted offsets from a target. Over a block, a nugget averages out."""

    kernel: Kernel
    offsets: FloatArray
    weights: FloatArray
    is_block: bool

    @classmethod
    def of(cls, kernel: Kernel, block: object, order: object) -> Self:
        """Return the footprint for the arguments ``block`` and ``block_points``."""
        ndim = kernel.spatial.ndim
        is_listed = np.ndim(np.asarray(block, dtype=object)) == 2
        if order is not None and (block is None or is_listed):
            raise InvalidValueError("block_points applies only when block gives a block's size")
        if is_listed:
            offsets = as_points("block", block)
            if offsets.shape[1] != ndim or not len(offsets):
                raise InvalidValueError(
                    f"block, as offsets, must have shape (q, {ndim}), not {offsets.shape}"
                )
            return cls._block(kernel, offsets, np.full(len(offsets), 1 / len(offsets)))
        sides = per_axis("block", 0 if block is None else block, ndim)
        size = [as_number("block", side, NON_NEGATIVE) for side in sides]
        if not any(size):
            return cls.point(kernel)
        if order is None:
            return cls._settled_box(kernel, size)
        return cls._box(kernel, size, as_count("block_points", order, at_least=1))

    @classmethod
    def point(cls, kernel: Kernel) -> Self:
        """Return the footprint of a point."""
        return cls(kernel, kernel.origins[:1], np.ones(1), is_block=False)

    @classmethod
    def _block(cls, kernel: Kernel, offsets: FloatArray, weights: FloatArray) -> Self:
        padding = (0, len(kernel.variables))
        return cls(kernel, np.pad(offsets, ((0, 0), padding)), weights, is_block=True)

    @classmethod
    def _box(cls, kernel: Kernel, size: list[float], order: int) -> Self:
        """Return the Gauss-Legendre rule for a box."""
        rules = [np.polynomial.legendre.leggauss(order if side else 1) for side in size]
        mesh = np.meshgrid(*(x * side / 2 for (x, _), side in zip(rules, size)), indexing="ij")
        weights = functools.reduce(np.multiply.outer, (w / 2 for _, w in rules))
        return cls._block(kernel, np.stack(mesh, -1).reshape(-1, len(size)), weights.ravel())

    @classmethod
    def _settled_box(cls, kernel: Kernel, size: list[float]) -> Self:
        """Return the first rule whose block variance hardly changes when its order is doubled."""
        order, box = _FIRST_ORDER, cls._box(kernel, size, _FIRST_ORDER)
        while True:
            finer = cls._box(kernel, size, 2 * order)
            change = np.abs(finer.variances - box.variances).max()
            if change <= _SETTLED * kernel.reference_variance:
                return box
            if len(finer.weights) > _MOST_POINTS:
                warn(
                    f"block={size} is large for the model's range: with {order} points per axis "
                    f"its variance is off by about {change:.2g}; pass a larger block_points",
                    ApproximationWarning,
                )
                return box
            order, box = 2 * order, finer

    @property
    def is_point(self) -> bool:
        """Whether it is one value of the field."""
        return not self.is_block and len(self.weights) == 1

    def plus_variable(self, steps: int) -> Self:
        """Return the footprint of the sum of a variable and the one so many after it."""
        offsets = np.vstack([self.offsets, self.offsets + self.kernel.origins[steps]])
        return attrs.evolve(self, offsets=offsets, weights=np.tile(self.weights, 2))

    @functools.cached_property
    def variances(self) -> FloatArray:
        """For each variable, the variance of what is predicted before any data are known."""
        count, totals = len(self.weights), np.zeros(len(self.kernel.origins))
        for variable, origin in enumerate(self.kernel.origins):
            points = (origin + self.offsets).T
            for rows in blocks(count, _BLOCK // count):
                matrix = self.kernel.between(points[:, rows, None], points, self.is_block)
                totals[variable] += self.weights[rows] @ matrix @ self.weights
        return totals

    def covariance(self, centres: FloatArray, coords: FloatArray) -> FloatArray:
        """Return the covariance of targets with data pair by pair, from coordinates by axis."""
        with_data = functools.partial(self.kernel.between, second=coords, apart=self.is_block)
        return self.averaged(with_data)(centres)

    def matrix(self, centres: FloatArray, coords: FloatArray) -> FloatArray:
        """Return the covariance of targets with data, of shape (targets, data)."""
        if self.is_point:
            return self.kernel.matrix(centres, coords)
        matrix, by_axis = np.empty((len(centres), len(coords))), np.ascontiguousarray(coords.T)
        for rows in blocks(len(centres), _BLOCK // max(len(coords), 1)):
            matrix[rows] = self.covariance(centres[rows].T[..., None], by_axis)
        return matrix

    def average(
        self, function: Callable[[FloatArray], FloatArray], centres: FloatArray
    ) -> FloatArray:
        """Return the average about each centre of a function of points."""
        return self.averaged(lambda x: function(np.column_stack(x)))(centres.T)

    def averaged(self, function: _OfCoordinates) -> _OfCoordinates:
        """Return the average about a centre of a function of coordinates by axis."""

        def average(centres: Any) -> FloatArray:
            moved = (tuple(x + step for x, step in zip(centres, row)) for row in self.offsets)
            return np.asarray(sum(w * function(x) for x, w in zip(moved, self.weights)))

        return function if self.is_point else average
