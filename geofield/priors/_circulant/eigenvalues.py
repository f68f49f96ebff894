"""The eigenvalues of a block circulant matrix. See "Circulant embedding" in docs/theory.md."""

import functools
import math
from typing import Any, Self

import attrs
import numpy as np
from scipy import fft

from geofield._runtime.arguments import FloatArray, Shape
from geofield._runtime.threads import thread_count
from geofield.priors._circulant.lags import Lags, folded_lags

# The share of the variance that is rounding, not approximation.
_NEGLIGIBLE_NEGATIVES = 1e-11
# A smaller transform is over before a second thread has started.
_WORTH_THREADS = 2**16


@attrs.frozen(eq=False, slots=False)
class Folded:
    """A symmetric array on a torus of ``size``, stored at ``folded_lags(size, even)`` only."""

    values: FloatArray
    size: Shape
    even: bool

    @property
    def lags(self) -> Lags:
        """The lags, or frequencies, of ``values``."""
        return folded_lags(self.size, self.even)

    def at(self, lags: Lags) -> FloatArray:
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
        """Return that sum for each stored row, with its mirror image."""
        for axis in reversed(range(1, len(self.size))):
            values = values @ multiplicity(self.size[axis]) if self.even else values.sum(axis=axis)
        return np.asarray(values * multiplicity(self.size[0]))

    def _transformed(self, workers: int | None) -> FloatArray:
        """Return the unnormalised DFT, which is real, and folded in the same way."""
        threads = self._threads(workers)
        if self.even and self.size != (1,):
            # The DFT of an even sequence is the DCT-I of its first half.
            return np.asarray(fft.dctn(self.values, type=1, workers=threads))
        axes = (*range(1, len(self.size)), 0)
        lengths = [self.size[axis] for axis in axes]
        whole = fft.irfftn(self.values, lengths, axes, norm="forward", workers=threads)
        return np.array(whole[: len(self.values)])

    def _threads(self, workers: int | None) -> int:
        return thread_count(workers) if self.values.size > _WORTH_THREADS else 1


@attrs.frozen(eq=False, slots=False)
class Spectrum(Folded):
    """The eigenvalues of the block circulant matrix with a given first row."""

    @classmethod
    def of(cls, first_row: Folded, workers: int | None) -> Self:
        """Return the eigenvalues for a first row."""
        return cls(first_row._transformed(workers), first_row.size, first_row.even)

    @functools.cached_property
    def trace(self) -> float:
        """The sum of the eigenvalues."""
        return self.total(self.values)

    @functools.cached_property
    def negative_sum(self) -> float:
        """The sum of the negative eigenvalues' absolute values."""
        return abs(self.total(np.minimum(self.values, 0)))

    @property
    def is_nonnegative(self) -> bool:
        """Whether setting the negative eigenvalues to zero changes only rounding."""
        return self.negative_sum <= _NEGLIGIBLE_NEGATIVES * self.trace

    def clipped(self) -> Self:
        """Return the spectrum with its negative eigenvalues set to zero."""
        return attrs.evolve(self, values=np.maximum(self.values, 0))

    def covariance(self, lags: Lags, workers: int | None) -> FloatArray:
        """Return the covariance at some lags of fields that are drawn from this spectrum."""
        if not self.even or self.size == (1,):
            whole = Folded(self._transformed(workers), self.size, self.even)
            return whole.at(lags) / math.prod(self.size)
        values = self.values
        for axis, (lag, m) in reversed(list(enumerate(zip(lags, self.size)))):
            # Dropping the other lags at once leaves fewer lines to transform.
            values = fft.dct(values, type=1, axis=axis, workers=self._threads(workers))
            values = values.take(np.minimum(lag % m, -lag % m), axis=axis)
        return values / math.prod(self.size)


def multiplicity(size: int) -> FloatArray:
    """Return how often each entry of a folded axis occurs on the whole axis."""
    lags = np.arange(size // 2 + 1)
    return np.where((lags == 0) | (2 * lags == size), 1.0, 2.0)


def fast_size(at_least: int, even: bool) -> int:
    """Return the next length that is quick to transform; a DCT needs an even one."""
    if at_least <= 1:
        return 1
    step = 2 if even else 1
    return int(step * fft.next_fast_len(-(-at_least // step), real=True))


def _take(values: FloatArray, indices: list[Any]) -> FloatArray:
    """Return ``values[np.ix_(*indices)]``, several times faster. It may be a view."""
    for axis, index in enumerate(indices):
        if len(index) and (np.diff(index) == 1).all():
            values = values[(slice(None),) * axis + (slice(index[0], index[-1] + 1),)]
        else:
            values = values.take(index, axis=axis)
    return values
