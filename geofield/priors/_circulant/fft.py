"""Fields from eigenvalues and noise by one FFT, after Dietrich and Newsam (1997).

Complex normals are scaled by the roots of the eigenvalues. Their inverse transform is a periodic
field on the torus, and its corner is the grid's. See "Circulant embedding" in docs/theory.md.

The field is real, so only half of the last axis's frequencies are needed. That axis is stored
first, and a *row* holds all Fourier coefficients at one of its frequencies.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import numpy as np
from scipy import fft

from geofield._runtime.arguments import ComplexArray, FloatArray, Shape
from geofield._runtime.threads import blocks, run_tasks
from geofield.priors._circulant.eigenvalues import Spectrum
from geofield.priors._circulant.first_row import multiplicity
from geofield.priors._lattice import NodeLags
from geofield.priors._noise import Noise, as_normals

# Complex numbers per block. Smaller ones fit a faster cache, but threads then queue for the GIL.
_BLOCK = 2**17
# The share of the variance that is mere rounding noise in the highest frequencies.
_NEGLIGIBLE = 1e-13
# Lines go in multiples of this, which fill the vector registers of a transform.
_LANES = 8


@attrs.frozen(eq=False)
class PeriodicSampler:
    """Fields on a torus of ``size`` nodes per axis, cropped to the grid's ``counts``."""

    amplitude: FloatArray
    """The standard deviations of the Fourier coefficients, of shape (rows, *size[:-1])."""
    size: Shape
    counts: Shape
    row_blocks: tuple[slice, ...]
    """The rows that each segment of the noise serves."""

    @classmethod
    def of(
        cls,
        spectrum: Spectrum,
        counts: Shape,
        dtype: np.dtype[Any],
        workers: int | None = 1,
        least_rows: int = 1,
        row_count: int | None = None,
    ) -> Self:
        """Return the sampler for a spectrum with no negative eigenvalue.

        The highest frequencies of a smooth model hold no variance. Their rows are left out, and
        take no noise, unless they are among the first ``least_rows`` or a ``row_count`` is given.
        """
        size, by_row = spectrum.size, spectrum.rolled(1)
        tail = np.cumsum(by_row.row_totals(by_row.values)[::-1])
        row_count = row_count or max(least_rows, int((tail > _NEGLIGIBLE * tail[-1]).sum()))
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

    def fill(self, noise: Noise, out: FloatArray, workers: int | None, add: bool = False) -> None:
        """Write the fields to ``out``, or add them to it."""
        draw = functools.partial(self.coefficients, noise)
        self.inverse_fft(draw, self.row_blocks, out, workers, add)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        return as_normals(self.inverse_fft_adjoint(fields, workers), self.amplitude)

    def coefficients(self, noise: Noise, rows: slice) -> ComplexArray:
        """Return the random Fourier coefficients of one of the `row_blocks`, for each field."""
        return noise.complex(rows.start // self.row_blocks[0].stop, self.amplitude[rows])

    def inverse_fft(
        self,
        coefficients: Callable[[slice], ComplexArray],
        row_blocks: Sequence[slice],
        out: FloatArray,
        workers: int | None,
        add: bool,
    ) -> None:
        """Write the corner of the inverse transform of some coefficients to ``out``, or add it.

        Each block of rows is asked for, transformed along the other axes and cropped while it is
        in the cache, so the complex array of the whole torus never exists.
        """
        lines = out.reshape(len(out), -1, self.counts[-1])
        half = self._allocate_half(len(out), np.promote_types(out.dtype, np.complex64))

        def along_other_axes(rows: slice) -> None:
            block = coefficients(rows)
            for axis in reversed(range(len(self.size) - 1)):
                block = fft.ifft(block, axis=axis + 2, norm="forward", overwrite_x=True)
                # Cropping before the next axis leaves fewer lines to transform.
                block = block[(slice(None),) * (axis + 2) + (slice(self.counts[axis]),)]
            half[:, rows].reshape(block.shape)[:] = block

        def along_last_axis(block: slice) -> None:
            # The transform gathers its input anyway, so transposing it here is free.
            whole = fft.irfft(half[..., block].swapaxes(1, 2), self.size[-1], norm="forward")
            if add:
                lines[:, block] += whole[..., : self.counts[-1]]
            else:
                lines[:, block] = whole[..., : self.counts[-1]]

        run_tasks(along_other_axes, row_blocks, workers)
        run_tasks(along_last_axis, line_blocks(lines.shape), workers)

    def inverse_fft_adjoint(self, fields: FloatArray, workers: int | None) -> ComplexArray:
        """Pad fields with zeros and transform them, to the shape (fields, *amplitude.shape)."""
        count, row_count = len(fields), len(self.amplitude)
        lines = fields.reshape(count, -1, self.counts[-1])
        half = self._allocate_half(count, np.dtype(complex))
        coefficients = np.empty((count, *self.amplitude.shape), dtype=complex)
        # A real transform uses most rows twice, once as their mirror image.
        uses = multiplicity(self.size[-1])[:row_count, None]

        def along_last_axis(block: slice) -> None:
            whole = fft.rfft(lines[:, block], self.size[-1])
            half[..., block] = whole[..., :row_count].swapaxes(1, 2)

        def along_other_axes(rows: slice) -> None:
            block = (half[:, rows] * uses[rows]).reshape(count, -1, *self.counts[:-1])
            for axis, m in enumerate(self.size[:-1], start=2):
                block = fft.fft(block, m, axis, overwrite_x=True)
            coefficients[:, rows] = block

        run_tasks(along_last_axis, line_blocks(lines.shape), workers)
        run_tasks(along_other_axes, self.row_blocks, workers)
        return coefficients

    def spectrum(self, even: bool) -> Spectrum:
        """Return the eigenvalues that the amplitudes really stand for, after any rounding."""
        return self._spectrum_by_row(even).rolled(-1)

    def covariance(self, lags: NodeLags, even: bool, workers: int | None) -> FloatArray:
        """Return the covariance that the fields really have, at every combination of lags."""
        by_row = self._spectrum_by_row(even).covariance((lags[-1], *lags[:-1]), workers)
        return np.moveaxis(by_row, 0, -1)

    def _spectrum_by_row(self, even: bool) -> Spectrum:
        """Return the amplitudes' eigenvalues, with the last axis still in front."""
        stored = self.amplitude[:, *(slice(m // 2 + 1 if even else m) for m in self.size[:-1])]
        values = np.zeros((self.size[-1] // 2 + 1, *stored.shape[1:]))
        np.square(stored, out=values[: len(stored)], dtype=np.float64)
        values *= _eigenvalue_per_variance(self.size)
        return Spectrum(values, (self.size[-1], *self.size[:-1]), even)

    def _allocate_half(self, count: int, dtype: np.dtype[Any]) -> ComplexArray:
        """Return room for half-transformed fields, of shape (fields, rows, lines of the grid)."""
        columns = math.prod(self.counts[:-1])
        # Rows a power of two apart would compete for the same few cache lines.
        stride = columns + 4 * (columns % 32 == 0)
        return np.empty((count, len(self.amplitude), stride), dtype=dtype)[..., :columns]


def line_blocks(shape: Shape) -> list[slice]:
    """Cut an array of shape (fields, lines, nodes) into blocks of lines that fit the cache."""
    most = max(2, 2 * _BLOCK // (shape[0] * shape[2] * _LANES))
    return blocks(shape[1], _LANES * _balanced(-(-shape[1] // _LANES), most))


def _balanced(total: int, most: int) -> int:
    """Return a size that cuts into an even number of like blocks, so that no thread idles."""
    return total if total <= most else math.ceil(total / (2 * math.ceil(total / max(2 * most, 2))))


def _eigenvalue_per_variance(size: Shape) -> FloatArray:
    """Return, for each row, the ratio of an eigenvalue to the square of its amplitude.

    A row with a mirror image counts twice; of one without, only the real part is used.
    """
    return math.prod(size) * multiplicity(size[-1]).reshape(-1, *[1] * len(size[:-1]))
