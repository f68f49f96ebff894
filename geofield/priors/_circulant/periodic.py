"""Fields on a torus, cropped to the grid. See "Circulant embedding" in docs/theory.md."""

import math
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from scipy import fft

from geofield._runtime.arguments import ComplexArray, FloatArray, Shape
from geofield._runtime.threads import blocks, run_tasks
from geofield.priors._circulant.lags import Lags
from geofield.priors._circulant.spectrum import Spectrum, multiplicity
from geofield.priors._noise import Noise

# Complex numbers per block. Smaller ones fit a faster cache, but threads then queue for the GIL.
_BLOCK = 2**17
# The share of the variance that is mere rounding noise in the highest frequencies.
_NEGLIGIBLE = 1e-13
# Lines go in multiples of this, which fill the vector registers of a transform.
_LANES = 8


@attrs.frozen(eq=False)
class PeriodicSampler:
    """Complex noise on half of the spectrum, and a real inverse transform along the last axis.

    ``amplitude`` has a row for each frequency of the last axis. Blocks of rows are drawn, scaled,
    transformed along the other axes and cropped while they are in the cache, so the complex array
    of the whole torus never exists.
    """

    amplitude: FloatArray
    size: Shape
    counts: Shape
    row_blocks: tuple[slice, ...]

    @classmethod
    def of(
        cls,
        spectrum: Spectrum,
        counts: Shape,
        dtype: np.dtype[Any],
        workers: int | None = 1,
        least_rows: int = 1,
    ) -> Self:
        """Return the sampler for a spectrum with no negative eigenvalue."""
        size, by_row = spectrum.size, spectrum.rolled(1)
        # The highest frequencies of a smooth model hold nothing, and need no noise.
        tail = np.cumsum(by_row.row_totals(by_row.values)[::-1])
        row_count = max(least_rows, int((tail > _NEGLIGIBLE * tail[-1]).sum()))
        amplitude = np.empty((row_count, *size[:-1]), dtype=dtype)
        row_blocks = blocks(row_count, _balanced(row_count, _BLOCK // math.prod(size[:-1])))
        divisor = _eigenvalue_per_variance(size)

        def fill(rows: slice) -> None:
            roots = np.sqrt(by_row.values[rows] / divisor[rows])
            for axis, m in enumerate(size[:-1] if spectrum.even else (), start=1):
                roots = roots.take(np.minimum(np.arange(m), m - np.arange(m)), axis=axis)
            amplitude[rows] = roots

        run_tasks(fill, row_blocks, workers)
        return cls(amplitude, size, counts, tuple(row_blocks))

    @property
    def segments(self) -> Shape:
        return tuple(2 * self.amplitude[rows].size for rows in self.row_blocks)

    @property
    def batch(self) -> int:
        return max(1, 2 * _BLOCK // math.prod(self.size))

    def spectrum(self, even: bool) -> Spectrum:
        """Return the eigenvalues that the amplitudes really stand for, after any rounding."""
        return self._by_row(even).rolled(-1)

    def covariance(self, lags: Lags, even: bool, workers: int | None) -> FloatArray:
        """Return the covariance that the fields really have."""
        return np.moveaxis(self._by_row(even).covariance((lags[-1], *lags[:-1]), workers), 0, -1)

    def fill(
        self,
        noise: Noise,
        out: FloatArray,
        workers: int | None,
        add: bool = False,
        amend: Callable[[slice, ComplexArray], None] = lambda rows, block: None,
    ) -> None:
        """Write the fields to ``out``, or add them. ``amend`` may add to each block of rows."""
        lines, half = out.reshape(len(out), -1, self.counts[-1]), self._allocate_half(len(out))

        def draw(segment: int) -> None:
            rows = self.row_blocks[segment]
            amend(rows, block := noise.complex(segment, self.amplitude[rows]))
            for axis in reversed(range(len(self.size) - 1)):
                block = fft.ifft(block, axis=axis + 2, norm="forward", overwrite_x=True)
                # Cropping before the next axis leaves fewer lines to transform.
                block = block[(slice(None),) * (axis + 2) + (slice(self.counts[axis]),)]
            half[:, rows].reshape(block.shape)[:] = block

        def finish(block: slice) -> None:
            # The transform gathers its input anyway, so transposing it here is free.
            whole = fft.irfft(half[..., block].swapaxes(1, 2), self.size[-1], norm="forward")
            if add:
                lines[:, block] += whole[..., : self.counts[-1]]
            else:
                lines[:, block] = whole[..., : self.counts[-1]]

        # The lowest rows, which may have much to amend, start first and are waited for last.
        run_tasks(draw, [0, *range(len(self.row_blocks) - 1, 0, -1)], workers)
        run_tasks(finish, line_blocks(lines.shape), workers)

    def _by_row(self, even: bool) -> Spectrum:
        stored = self.amplitude[:, *(slice(m // 2 + 1 if even else m) for m in self.size[:-1])]
        values = np.zeros((self.size[-1] // 2 + 1, *stored.shape[1:]))
        np.square(stored, out=values[: len(stored)], dtype=np.float64)
        values *= _eigenvalue_per_variance(self.size)
        return Spectrum(values, (self.size[-1], *self.size[:-1]), even)

    def _allocate_half(self, count: int) -> ComplexArray:
        columns = math.prod(self.counts[:-1])
        # Rows a power of two apart would compete for the same few cache lines.
        stride = columns + 4 * (columns % 32 == 0)
        dtype = np.promote_types(self.amplitude.dtype, np.complex64)
        return np.empty((count, len(self.amplitude), stride), dtype=dtype)[..., :columns]


def line_blocks(shape: Shape) -> list[slice]:
    """Cut an array of shape (fields, lines, nodes) into blocks of lines that fit the cache."""
    most = max(2, 2 * _BLOCK // (shape[0] * shape[2] * _LANES))
    return blocks(shape[1], _LANES * _balanced(-(-shape[1] // _LANES), most))


def _balanced(total: int, most: int) -> int:
    """Return a size that cuts into an even number of like blocks, so that no thread idles."""
    return total if total <= most else math.ceil(total / (2 * math.ceil(total / max(2 * most, 2))))


def _eigenvalue_per_variance(size: Shape) -> FloatArray:
    """A row with a mirror image counts twice; of one without, only the real part is used."""
    return math.prod(size) * multiplicity(size[-1]).reshape(-1, *[1] * len(size[:-1]))
