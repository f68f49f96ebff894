"""Wide Gaussians, carried by the lowest frequencies of a torus. See "The split" in docs/theory.md.

A wave does not repeat round the torus, but it can be faded out across the padding. It is then a
sum of the torus's own waves near its frequency, and the transform draws it at no further cost.
"""

import functools
import itertools
import math
import threading
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import ComplexArray, FloatArray, Shape
from geofield.priors._circulant.fft import PeriodicSampler
from geofield.priors._circulant.lags import Lags, Lattice
from geofield.priors._noise import Noise, as_normals
from geofield.priors._split.terms import GaussianTerm
from geofield.variograms._radial import scaled_distance

# A Gaussian decays within 45 degrees of the real axis only, which asks for 4 / pi times the nodes.
# That and the widest Gaussian's reach get a margin, since the errors of dozens add up.
_CROWDING, _REACHES = 1.45, 1.6
# Newton's method starts within a factor of two, and is then at rounding.
_NEWTON_STEPS = 7
# The share of the accuracy for a window's side lobes, and for cutting off its main lobe.
_FOR_SIDE_LOBES, _FOR_CUT = 1 / 20, 1 / 10


@attrs.frozen
class Rule:
    """Frequencies along one axis that serve many Gaussians: even steps that crowd towards zero.

    Node q lies where ``span * k + crowding * asinh(k / lowest) = 2 pi q``.
    """

    span: int
    crowding: float
    lowest: float
    highest: float
    decay: float
    """The logarithm of the factor by which errors must be under the waves."""

    @property
    def half(self) -> int:
        """The number of positive frequencies."""
        turns = self.span * self.highest + self.crowding * math.asinh(self.highest / self.lowest)
        return int(turns / (2 * math.pi) + 0.5)

    def harmonics(self, count: int, size: int) -> float:
        """Estimate how many of a torus's frequencies carry these across ``count`` nodes."""
        if not self.crowding:
            return 2 * self.half + 1
        # The highest waves are faint, and need the least of the window's width.
        lobe, highest = 2 * self.decay / (size - count + 1), self.highest
        return 1 + size / math.pi * (
            highest if highest > 2 * lobe else lobe + highest**2 / 4 / lobe
        )

    def nodes(self) -> tuple[FloatArray, FloatArray]:
        """Return the frequencies, in rising order, and their weights."""
        turns, slope = 2 * np.pi * np.arange(self.half + 1), self.span * self.lowest
        u = np.minimum(np.arcsinh(turns / slope), turns / (self.crowding or 1e-300))
        for _ in range(_NEWTON_STEPS):
            u -= (slope * np.sinh(u) + self.crowding * u - turns) / (
                slope * np.cosh(u) + self.crowding
            )
        k = self.lowest * np.sinh(np.concatenate([-u[:0:-1], u]))
        return k, 2 * np.pi / (self.span + self.crowding / np.hypot(k, self.lowest))


def needs(terms: list[GaussianTerm], accuracy: float) -> FloatArray:
    """Return the Gaussians' reaches, bandwidths and depths, of shape (terms, 3, axes)."""
    if not terms:
        return np.empty((0, 3, 1))
    depths = np.array([[term.depth(accuracy)] for term in terms])
    widths = np.array([term.profile.half_widths / term.wavenumber for term in terms])
    frequencies = np.array([term.profile.frequencies * term.wavenumber for term in terms])
    each = np.stack([widths, 2 * frequencies, np.ones_like(widths)], axis=1)
    return np.asarray(depths[..., None] * each)


def rules_for(needed: FloatArray, lattice: Lattice) -> list[Rule]:
    """Return each axis's rule for some Gaussians, from their `needs`."""
    crowdings = (_CROWDING / 2 * needed[:, 0] * needed[:, 1]).max(axis=0).tolist()
    axes = zip(lattice.counts, lattice.wraps, crowdings, *needed.max(axis=0).tolist())
    return [
        Rule(n, 0.0, 1.0, highest, 0.0)
        if wraps
        else Rule(n - 1, crowding, crowding / (_REACHES * reach), highest, depth**2)
        for n, wraps, crowding, reach, highest, depth in axes
    ]


@attrs.frozen(eq=False)
class Band:
    """Waves on a product of rules. As on the torus, the last axis is halved and comes first."""

    frequencies: list[FloatArray]
    amplitude: FloatArray
    matrices: list[FloatArray]
    """Per axis, from the rule's frequencies to the torus's, from the lowest to the highest."""
    phases: ComplexArray
    """They move the waves' origin from the grid's centre to its first node."""
    error: float
    """A bound on how far any pair's covariance is from that of `covariance` at its lag."""

    @classmethod
    def of(cls, terms: list[GaussianTerm], lattice: Lattice, size: Shape, accuracy: float) -> Self:
        """Return the band of some Gaussians on a torus."""
        rules = rules_for(needs(terms, accuracy), lattice)
        frequencies, weights = map(list, zip(*(rule.nodes() for rule in rules)))
        middle = len(frequencies[-1]) // 2
        # Each wave stands for its opposite too, unless its last frequency is zero.
        weights[-1] = np.append(weights[-1][middle], 2 * weights[-1][middle + 1 :])
        variances = _densities(terms, [*frequencies[:-1], frequencies[-1][middle:]], accuracy)
        variances *= functools.reduce(np.multiply.outer, weights)
        matrices, phases, error = [], [], 0.0
        for axis, (k, count, period) in enumerate(zip(frequencies, lattice.counts, size)):
            masses = np.zeros(len(k))
            masses[-variances.shape[axis] :] = variances.sum(tuple({*range(len(size))} - {axis}))
            masses = (masses + masses[::-1]) / 2
            if lattice.wraps[axis]:
                matrix, lost = np.diag(np.ones_like(k)), 0.0
            else:
                matrix, lost = _faded(k, masses, count, period, accuracy)
            turns = np.arange(len(matrix)) - len(matrix) // 2
            phases.append(np.exp(-1j * np.pi * (count - 1) / period * turns))
            matrices.append(matrix)
            error += 2 * lost  # at each end of a pair
        amplitude = np.sqrt(np.moveaxis(variances, -1, 0), order="C") / 2
        first = len(matrices[-1]) // 2
        last = matrices.pop()[first:]
        matrices.insert(0, np.hstack([last[:, middle:], last[:, middle::-1]]))
        shift = functools.reduce(np.multiply.outer, [phases[-1][first:], *phases[:-1]])
        return cls(frequencies, amplitude, matrices, shift, error)

    def covariance(self, lags: Lags, even: bool) -> FloatArray:
        """Return the waves' covariance at some lags."""
        values = np.moveaxis(4 * self.amplitude**2, 0, -1)
        for k, lag, size in zip(self.frequencies, lags, values.shape):
            angles = np.outer(k[-size:], lag)
            values = np.tensordot(values, np.cos(angles) if even else np.exp(1j * angles), (0, 0))
        return values.real

    def draw(self, noise: Noise) -> ComplexArray:
        """Return coefficients, at the torus's frequencies along the last axis only."""
        drawn = noise.complex(0, self.amplitude)
        drawn = drawn.reshape(*drawn.shape[:2], -1)
        rows = _times(self.matrices[0], np.concatenate([drawn, drawn[..., ::-1].conj()], axis=1))
        return rows.reshape(*rows.shape[:2], *self.amplitude.shape[1:])

    def add(self, drawn: ComplexArray, rows: slice, block: ComplexArray) -> None:
        """Add the drawn coefficients to some rows of the torus's."""
        values = drawn[:, rows]
        for matrix in reversed(self.matrices[1:]):
            # With its axis in front, each matrix takes one large product.
            moved = np.ascontiguousarray(np.moveaxis(values, -1, 0))
            product = _times(matrix, moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:])
            values = np.moveaxis(product, 0, 2)
        values = np.multiply(values, self.phases[rows], order="C")
        halves = [
            [(slice(n // 2 + 1), slice(n // 2, n)), (slice(m - n // 2, m), slice(n // 2))]
            for n, m in zip(values.shape[2:], block.shape[2:])
        ]
        for corner in itertools.product(*halves):
            target, source = ([pair[side] for pair in corner] for side in (0, 1))
            block[:, : values.shape[1], *target] += values[:, :, *source]

    def adjoint(self, coefficients: ComplexArray) -> FloatArray:
        """Return the transpose of `draw` and `add`, from all of the torus's coefficients."""
        turns = (np.arange(n) - n // 2 for n in self.phases.shape[1:])
        values = coefficients[:, *np.ix_(np.arange(len(self.phases)), *turns)] * self.phases.conj()
        for matrix in self.matrices[1:]:
            moved = np.ascontiguousarray(np.moveaxis(values, 2, 0))
            product = _times(matrix.T, moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:])
            values = np.moveaxis(product, 0, -1)
        rows = np.ascontiguousarray(values).reshape(*values.shape[:2], -1)
        direct, opposite = np.split(_times(self.matrices[0].T, rows), 2, axis=1)
        drawn = direct + opposite[..., ::-1].conj()
        return as_normals(drawn.reshape(-1, *self.amplitude.shape), self.amplitude)


@attrs.frozen(eq=False)
class BandedTorus:
    """A torus whose transform draws a band too."""

    torus: PeriodicSampler
    band: Band

    @property
    def segments(self) -> Shape:
        return (*self.torus.segments, 2 * self.band.amplitude.size)

    @property
    def batch(self) -> int:
        return self.torus.batch

    def fill(self, noise: Noise, out: FloatArray, workers: int | None, add: bool = False) -> None:
        """Write the fields to ``out``, or add them to it."""
        own, lock = noise.select(segments=slice(-1, None)), threading.Lock()
        draw = functools.cache(lambda: self.band.draw(own))

        def coefficients(rows: slice) -> ComplexArray:
            block = self.torus.coefficients(noise, rows)
            if rows.start < len(self.band.phases):
                with lock:  # one thread draws, while the others take the rows beyond the band
                    drawn = draw()
                self.band.add(drawn, rows, block)
            return block

        # The lowest rows need the band, so one block starts on it and the others come last.
        lowest, *higher = self.torus.row_blocks
        self.torus.inverse_fft(coefficients, [lowest, *reversed(higher)], out, workers, add)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        coefficients = self.torus.inverse_fft_adjoint(fields, workers)
        of_band = self.band.adjoint(coefficients)
        return np.hstack([as_normals(coefficients, self.torus.amplitude), of_band])


def _densities(
    terms: list[GaussianTerm], frequencies: list[FloatArray], accuracy: float
) -> FloatArray:
    """Return the Gaussians' spectral density at every combination of frequencies."""
    total = np.zeros([len(k) for k in frequencies])
    for profile, own in itertools.groupby(terms, lambda term: term.profile):
        inverse = np.linalg.inv(profile.form.metric)
        squares = scaled_distance(np.ix_(*frequencies), inverse.T) ** 2 / 4
        unit = abs(inverse.diagonal().prod()) / (2 * math.sqrt(math.pi)) ** total.ndim
        for term in own:
            limits = zip(frequencies, term.bandwidth(_FOR_SIDE_LOBES * accuracy).tolist())
            box = tuple(slice(*k.searchsorted((-most, most))) for k, most in limits)
            height = unit * term.weight / term.wavenumber**total.ndim
            total[box] += height * np.exp(squares[box] * -(term.wavenumber**-2))
    return total


def _faded(
    k: FloatArray, masses: FloatArray, count: int, period: int, accuracy: float
) -> tuple[FloatArray, float]:
    """Return the Fourier series of waves under a window that is 1 on the grid, and what it loses.

    The window is a box of one period, blurred by Kaiser's kernel across the padding.
    """
    total, half_gap = float(masses.sum()), (period - count + 1) / 2
    depth = math.log(max(6 * total / (_FOR_SIDE_LOBES * accuracy), 3.0))
    step = 2 * math.pi / period
    offsets = step * np.arange(int((k[-1] + depth / half_gap) / step) + 2)[:, None] - k
    root = np.sqrt(np.maximum(depth**2 - (half_gap * offsets) ** 2, 1e-30))
    series = np.sinc(offsets / step) * np.sinh(root) / root * (depth / math.sinh(depth))
    series[root < 1e-14] = 0
    tails = 2 * np.append(np.cumsum((np.abs(series) @ masses)[:0:-1])[::-1], 0.0)
    last = min(int(np.argmax(tails <= _FOR_CUT * accuracy)), (period - 1) // 2)
    side_lobes = 3 * total / math.sinh(depth)
    return np.vstack([series[last:0:-1, ::-1], series[: last + 1]]), tails[last] + side_lobes


def _times(matrix: FloatArray, values: ComplexArray) -> ComplexArray:
    """Multiply the last axis but one by a real matrix, at half the cost of a complex one."""
    return np.asarray(matrix @ values.view(np.float64)).view(complex)
