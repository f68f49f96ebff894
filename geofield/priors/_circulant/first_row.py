"""The first row of a block circulant matrix. See "Circulant embedding" in docs/theory.md.

It is the covariance between one node of a torus and all of them, and it determines the matrix.
"""

from typing import Any, Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield.priors._circulant.lags import LagTable, folded_lags
from geofield.priors._lattice import NodeLags


@attrs.frozen(eq=False, slots=False)
class Folded:
    """A symmetric array on a torus of ``size``, folded in half so that no entry is stored twice.

    ``values`` holds the entries at ``folded_lags(size, even)``.
    """

    values: FloatArray
    size: Shape
    even: bool

    def at(self, lags: NodeLags) -> FloatArray:
        """Return the entries at every combination of any lags."""
        wrapped = [lag % m for lag, m in zip(lags, self.size)]
        mirrored = [-lag % m for lag, m in zip(lags, self.size)]
        if self.even:
            return _take(self.values, [np.minimum(*pair) for pair in zip(wrapped, mirrored)])
        is_stored = wrapped[0] < len(self.values)
        entries = np.empty([len(lag) for lag in lags])
        for rows, index in ((is_stored, wrapped), (~is_stored, mirrored)):
            entries[rows] = _take(self.values, [index[0][rows], *index[1:]])
        return entries

    def rolled(self, shift: int) -> Self:
        """Return the same array with each axis moved ``shift`` places on, cyclically."""
        order = np.roll(np.arange(len(self.size)), shift)
        size = tuple(self.size[axis] for axis in order)
        lags = folded_lags(size, self.even)
        values = self.values if self.even else self.at(tuple(lags[i] for i in np.argsort(order)))
        return type(self)(values.transpose(order), size, self.even)

    def total(self, values: Any) -> float:
        """Return the sum over the whole torus of an array that is folded like this one."""
        return float(self.row_totals(values).sum())

    def row_totals(self, values: Any) -> FloatArray:
        """Return the part of `total` that each stored row makes, with its mirror image."""
        for axis in reversed(range(1, len(self.size))):
            values = values @ multiplicity(self.size[axis]) if self.even else values.sum(axis=axis)
        return np.asarray(values * multiplicity(self.size[0]))


def first_row(table: LagTable, size: Shape, padding: str, workers: int | None) -> Folded:
    """Return the covariance at each lag of a torus, taken the shortest way round."""
    lags = folded_lags(size, table.even)
    values = table.lattice.table(table.model, lags, workers)
    if padding == "zeros":
        for axis, (lag, count) in enumerate(zip(lags, table.lattice.counts)):
            np.moveaxis(values, axis, 0)[np.abs(lag) >= count] = 0
    return Folded(values, size, table.even)


def multiplicity(size: int) -> FloatArray:
    """Return how often each entry of a folded axis occurs on the whole axis."""
    lags = np.arange(size // 2 + 1)
    return np.where((lags == 0) | (2 * lags == size), 1.0, 2.0)


def _take(values: FloatArray, indices: list[Any]) -> FloatArray:
    """Return ``values[np.ix_(*indices)]``, several times faster. It may be a view."""
    for axis, index in enumerate(indices):
        if len(index) and (np.diff(index) == 1).all():
            values = values[(slice(None),) * axis + (slice(index[0], index[-1] + 1),)]
        else:
            values = values.take(index, axis=axis)
    return values
