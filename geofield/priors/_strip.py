"""A strip: an embedding that is circulant along the long axes and dense across the thin ones.

A Fourier transform along the long axes leaves, at each frequency, a small covariance matrix between
the nodes of a cross-section. Each is factored, so the thin axes need no padding. See "The split"
and "The globe" in docs/theory.md.
"""

import math
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import fft

from geofield._runtime.arguments import FloatArray, Shape
from geofield._runtime.threads import blocks, run_tasks, thread_count
from geofield.priors._circulant.first_row import Folded, multiplicity
from geofield.priors._lattice import Lattice
from geofield.priors._noise import Noise

# A section's roots take its square in memory, so it must be narrow, and short beside the length.
_WIDEST_SECTION, _ELONGATION = 64, 4
# Complex normals per task: they then stay in the cache.
_BLOCK = 2**15
# Each batch reads all the roots, which for so many fields takes less than the arithmetic.
_BATCH = 16


@attrs.frozen(eq=False)
class StripSampler:
    """For each frequency along the long axes, a root of the cross-section's spectral matrix."""

    roots: NDArray[Any]
    """Of shape (*frequencies, section, section), with the last long axis's frequencies halved."""
    periods: Shape
    """The torus's size along the long axes."""
    counts: Shape
    order: Shape
    """The long axes, and then the thin ones."""
    row_blocks: list[slice]
    """The frequencies of the first long axis that each segment of the noise serves."""

    @classmethod
    def of(cls, roots: NDArray[Any], periods: Shape, counts: Shape, order: Shape) -> Self:
        """Return the sampler for the roots of the spectral matrices, which it scales in place."""
        roots /= np.sqrt(multiplicity(periods[-1]))[:, None, None]
        rows = blocks(len(roots), _BLOCK // math.prod(roots.shape[1:-1]))
        return cls(roots, periods, counts, order, rows)

    @property
    def segments(self) -> Shape:
        return tuple(2 * self.roots[rows, ..., 0].size for rows in self.row_blocks)

    @property
    def batch(self) -> int:
        return max(1, 2 * _BLOCK // sum(self.segments), min(self.roots.shape[-1] // 16, _BATCH))

    def fill(self, noise: Noise, out: FloatArray, workers: int | None, add: bool = False) -> None:
        """Write the fields to ``out``, or add them to it."""
        half = np.empty((*self.roots.shape[:-1], len(out)), dtype=complex)

        def draw(segment: int) -> None:
            rows = self.row_blocks[segment]
            normals = noise.complex(segment, np.ones(half[rows].shape[:-1]))
            # Real roots take the normals' real and imaginary parts as separate columns.
            normals, kind = np.ascontiguousarray(np.moveaxis(normals, 0, -1)), self.roots.dtype
            np.matmul(self.roots[rows], normals.view(kind), out=half[rows].view(kind))

        run_tasks(draw, range(len(self.row_blocks)), workers)
        long, threads = range(len(self.periods)), thread_count(workers)
        whole = fft.irfftn(half, self.periods, long, norm="forward", workers=threads)
        fields = np.moveaxis(out.reshape(len(out), *self.counts), 0, -1).transpose(*self.order, -1)
        cropped = whole[*map(slice, fields.shape[: len(long)])].reshape(fields.shape)
        fields[...] = fields + cropped if add else cropped

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        count, long = len(fields), range(1, 1 + len(self.periods))
        ordered = fields.reshape(count, *self.counts).transpose(0, *np.add(self.order, 1))
        sections = ordered.reshape(*ordered.shape[: long.stop], -1)
        half = fft.rfftn(sections, self.periods, long, workers=thread_count(workers))
        half *= multiplicity(self.periods[-1])[:, None]
        normals = np.empty(half.shape, dtype=complex)

        def transpose(rows: slice) -> None:
            # Conjugating the fields twice is cheaper than conjugating the roots.
            columns = np.conjugate(np.moveaxis(half[:, rows], 0, -1), order="C")
            products = self.roots[rows].swapaxes(-1, -2) @ columns.view(self.roots.dtype)
            np.conjugate(np.moveaxis(products.view(complex), -1, 0), out=normals[:, rows])

        run_tasks(transpose, self.row_blocks, workers)
        return normals.reshape(count, -1).view(np.float64)


def strip_embedding(first_row: Folded, counts: Shape, thin: Shape) -> tuple[StripSampler, float]:
    """Factor a covariance that is wrapped round the long axes only.

    The second result bounds how far any pair's covariance is from the first row's.
    """
    long = tuple(axis for axis in range(len(counts)) if axis not in thin)
    periods = tuple(first_row.size[axis] for axis in long)
    whole = first_row.at(tuple(map(np.arange, first_row.size))).transpose(*long, *thin)
    spectra = fft.rfftn(whole, axes=range(len(long)), norm="forward")
    section = np.indices([counts[axis] for axis in thin]).reshape(len(thin), -1)
    lags = section[:, :, None] - section[:, None, :]
    matrices = (spectra.real if first_row.even else spectra)[..., *lags]
    eigenvalues, vectors = np.linalg.eigh(matrices)
    roots = vectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]
    matrices -= np.matmul(roots, roots.conj().swapaxes(-1, -2), out=vectors)
    misfit = float((np.abs(matrices).max(axis=(-1, -2)) * multiplicity(periods[-1])).sum())
    return StripSampler.of(roots, periods, counts, long + thin), misfit


def thin_choices(lattice: Lattice) -> list[Shape]:
    """Return the sets of open axes that could be taken densely, from none to the most."""
    counts = lattice.counts
    order = sorted(lattice.open_axes, key=counts.__getitem__)
    choices = (tuple(sorted(order[:k])) for k in range(min(len(order) + 1, len(counts))))
    limit = min(_WIDEST_SECTION, max(counts) // _ELONGATION)
    return [axes for axes in choices if not axes or math.prod(counts[i] for i in axes) <= limit]
