"""The smooth part of a split: a sum of plane waves with normal coefficients.

The waves are slow, so they are summed on a few Chebyshev nodes per axis, and carried to the grid by
barycentric interpolation (Berrut and Trefethen 2004). See "The split" in docs/theory.md.
"""

import bisect
import itertools
import math
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import ComplexArray, FloatArray, IntArray, Shape
from geofield._runtime.threads import run_tasks
from geofield.priors._circulant.fft import line_blocks
from geofield.priors._lattice import NodeLags
from geofield.priors._noise import Noise, as_normals
from geofield.priors._split.waves import PlaneWaves, WaveTables, bessel_bound

# With more Chebyshev nodes than this share of an axis, the grid's own nodes are as cheap.
WORTH_INTERPOLATING = 0.8
# Frequencies are rounded up to so many values, which overstates a phase by half a percent.
_FREQUENCY_BINS = 200
# Numbers per batch of small fields: enough to spread the cost of each term's few calls.
NUMBERS_PER_BATCH = 2**20


@attrs.frozen(eq=False)
class ChebyshevAxis:
    """The positions along one axis at which waves are summed, and the way to the grid's nodes."""

    nodes: FloatArray
    interpolation: FloatArray | None
    """Of shape (nodes, grid nodes); None if they are the same."""
    error: float
    """A bound on the sum over the waves of weight times interpolation error."""

    @classmethod
    def of(cls, count: int, frequencies: FloatArray, weights: FloatArray, accuracy: float) -> Self:
        """Return the fewest nodes that interpolate some waves, of these variances, accurately."""
        phases = np.abs(frequencies) * (count - 1) / 2
        width = max(float(phases.max()), 1e-300) / _FREQUENCY_BINS
        binned = np.bincount(np.ceil(phases / width).astype(int), weights)
        edges = width * np.arange(len(binned))

        def error(size: int) -> float:
            # A wave loses its Chebyshev tail and that tail's aliases, but no interpolant exceeds
            # the Lebesgue constant.
            lebesgue = 1 + 2 / math.pi * math.log(size)
            lost = np.minimum(4 * bessel_bound(np.array(size), edges), 1 + lebesgue)
            return float(binned @ lost)

        most = int(WORTH_INTERPOLATING * count)
        if most < 2 or error(most) > accuracy:
            return cls(np.arange(count, dtype=float), None, 0.0)
        size = bisect.bisect_left(range(most), True, lo=2, key=lambda n: error(n) <= accuracy)
        nodes = (count - 1) * np.sin(np.linspace(0, np.pi / 2, size)) ** 2
        return cls(nodes, _barycentric(nodes, count), error(size))

    def at(self, values: FloatArray, places: IntArray) -> FloatArray:
        """Interpolate an array's first axis to some of the grid's nodes, and move it last."""
        values = np.moveaxis(values, 0, -1)
        if self.interpolation is None:
            return values[..., places]
        return np.tensordot(values, self.interpolation[:, places], 1)


@attrs.frozen(eq=False)
class PlaneWaveSampler:
    """Fields that are sums of plane waves with independent normal coefficients."""

    counts: Shape
    axes: list[ChebyshevAxis]
    waves: list[PlaneWaves]
    tables: list[WaveTables]
    first_axis: FloatArray
    """Takes the real and imaginary parts of all terms' partial sums to the first axis's nodes."""
    amplitude: FloatArray
    """The standard deviation of each wave's coefficient."""
    pair_misfit: float
    """A bound on how far any pair's covariance is from that of `covariance` at its lag."""

    @classmethod
    def of(cls, waves: list[PlaneWaves], counts: Shape, accuracy: float) -> Self:
        """Choose the nodes, and tabulate the waves on them."""
        weights = np.concatenate([term.weights.ravel() for term in waves])
        # Interpolation errs at both ends of a pair, and at one end of the pair in `covariance`.
        each = accuracy / 3
        axes = [ChebyshevAxis.of(n, _along(waves, i), weights, each) for i, n in enumerate(counts)]
        misfit = 3 * sum(axis.error for axis in axes)
        tables = [WaveTables.of(term, [axis.nodes for axis in axes]) for term in waves]
        first = np.concatenate([table.own[0] for table in tables]).T
        first_axis = np.hstack([first.real, -first.imag])
        return cls(counts, axes, waves, tables, first_axis, np.sqrt(weights), misfit)

    @property
    def segments(self) -> Shape:
        return (2 * len(self.amplitude),)

    @property
    def batch(self) -> int:
        return max(1, NUMBERS_PER_BATCH // math.prod(self.counts))

    def covariance(self, lags: NodeLags) -> FloatArray:
        """Return the fields' covariance at some lags, for the pair that starts in a corner."""
        table = np.empty([len(lag) for lag in lags])
        ends = [(0, n - 1) if lag.min() < 0 else (0,) for lag, n in zip(lags, self.counts)]
        for corner in itertools.product(*ends):
            phases = sum(c * _along(self.waves, i) for i, c in enumerate(corner) if c)
            coefficients = self.amplitude.astype(complex) ** 2 * np.exp(-1j * phases)
            values = self._on_nodes(coefficients[None]).reshape([len(x.nodes) for x in self.axes])
            own = [lag < 0 if c else lag >= 0 for lag, c in zip(lags, corner)]
            for axis, c, lag, is_own in zip(self.axes, corner, lags, own):
                values = axis.at(values, c + lag[is_own])
            table[np.ix_(*own)] = values
        return table

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        """Sum the waves on the nodes, and interpolate one axis at a time, the last by blocks."""
        values = self._on_nodes(noise.complex(0, self.amplitude))
        for i, axis in enumerate(self.axes[:-1]):
            if axis.interpolation is not None:
                done = len(out) * math.prod(self.counts[:i])
                values = axis.interpolation.T @ values.reshape(done, len(axis.nodes), -1)
        lines, last = out.reshape(1, -1, self.counts[-1]), self.axes[-1].interpolation
        values = values.reshape(1, lines.shape[1], -1)
        if last is None:
            lines[...] = values
            return
        pieces = line_blocks(lines.shape)
        run_tasks(lambda i: np.matmul(values[:, i], last, out=lines[:, i]), pieces, workers)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        count, values = len(fields), fields.reshape(-1, self.counts[-1])
        if (last := self.axes[-1].interpolation) is not None:
            values = values @ last.T
        for i, axis in reversed(list(enumerate(self.axes[:-1]))):
            if axis.interpolation is not None:
                before = count * math.prod(self.counts[:i])
                values = axis.interpolation @ values.reshape(before, self.counts[i], -1)
        parts = self.first_axis.T @ values.reshape(count, len(self.first_axis), -1)
        real, imaginary = np.split(parts, 2, axis=1)
        # The adjoint is the conjugate of the plain transpose's product with the conjugate.
        ends = np.cumsum([table.shape[0] for table in self.tables])
        sums = np.split(real - 1j * imaginary, ends[:-1], axis=1)
        each = [table.sum_later_axes_adjoint(own) for table, own in zip(self.tables, sums)]
        return as_normals(np.hstack(each).conj(), self.amplitude)

    def _on_nodes(self, coefficients: ComplexArray) -> FloatArray:
        """Return the real part of the waves' sum: (fields, first axis's nodes, all later nodes)."""
        later_nodes = math.prod(len(axis.nodes) for axis in self.axes[1:])
        parts = np.empty((len(coefficients), 2, self.first_axis.shape[1] // 2, later_nodes))
        wave, row = 0, 0
        for table in self.tables:
            wave_count, row_count = math.prod(table.shape), table.shape[0]
            partial = table.sum_later_axes(coefficients[:, wave : wave + wave_count])
            parts[:, 0, row : row + row_count] = partial.real
            parts[:, 1, row : row + row_count] = partial.imag
            wave, row = wave + wave_count, row + row_count
        return self.first_axis @ parts.reshape(len(parts), -1, later_nodes)


def _along(waves: list[PlaneWaves], axis: int) -> FloatArray:
    """Return the frequencies of all terms' waves along an axis of the lattice."""
    return np.concatenate([term.along(axis) for term in waves])


def _barycentric(nodes: FloatArray, count: int) -> FloatArray:
    """Return the matrix that interpolates from Chebyshev-Lobatto nodes to 0, 1, ... count - 1."""
    signs = (-1.0) ** np.arange(len(nodes))
    signs[[0, -1]] /= 2
    matrix = np.subtract.outer(nodes, np.arange(count))
    matrix[matrix == 0] = 1e-200  # a grid node on a Chebyshev node takes its value alone
    np.divide(signs[:, None], matrix, out=matrix)
    matrix /= matrix.sum(axis=0)
    return np.asarray(matrix)
