"""The eigenvalues of a block circulant matrix. See "Circulant embedding" in docs/theory.md.

They are the discrete Fourier transform of its first row (Wood and Chan 1994).
"""

import functools
import math
from typing import Self

import attrs
import numpy as np
from scipy import fft

from geofield._runtime.arguments import FloatArray
from geofield._runtime.threads import thread_count
from geofield.priors._circulant.first_row import Folded
from geofield.priors._lattice import NodeLags

# The share of the variance that is rounding, not approximation.
_NEGLIGIBLE_NEGATIVES = 1e-11
# A smaller transform is over before a second thread has started.
_WORTH_THREADS = 2**16


@attrs.frozen(eq=False, slots=False)
class Spectrum(Folded):
    """The eigenvalues of the block circulant matrix with a given first row."""

    @classmethod
    def of(cls, first_row: Folded, workers: int | None) -> Self:
        """Return the eigenvalues for a first row."""
        return cls(_dft(first_row, workers), first_row.size, first_row.even)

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

    def covariance(self, lags: NodeLags, workers: int | None) -> FloatArray:
        """Return the covariance at some lags of fields that are drawn from this spectrum."""
        if not self.even or self.size == (1,):
            whole = Folded(_dft(self, workers), self.size, self.even)
            return whole.at(lags) / math.prod(self.size)
        values = self.values
        for axis, (lag, m) in reversed(list(enumerate(zip(lags, self.size)))):
            # Dropping the other lags at once leaves fewer lines to transform.
            values = fft.dct(values, type=1, axis=axis, workers=_threads(self, workers))
            values = values.take(np.minimum(lag % m, -lag % m), axis=axis)
        return values / math.prod(self.size)


def _dft(array: Folded, workers: int | None) -> FloatArray:
    """Return the unnormalised DFT of a symmetric array. It is real, and folded in the same way."""
    threads = _threads(array, workers)
    if array.even and array.size != (1,):
        # The DFT of an even sequence is the DCT-I of its first half.
        return np.asarray(fft.dctn(array.values, type=1, workers=threads))
    axes = (*range(1, len(array.size)), 0)
    lengths = [array.size[axis] for axis in axes]
    whole = fft.irfftn(array.values, lengths, axes, norm="forward", workers=threads)
    return np.array(whole[: len(array.values)])


def _threads(array: Folded, workers: int | None) -> int:
    """Return how many threads are worth starting for an array's transform."""
    return thread_count(workers) if array.values.size > _WORTH_THREADS else 1
