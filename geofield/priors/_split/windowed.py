"""Wide Gaussians as windowed waves, drawn by the same FFT as the short part.

Their field is a sum of slow waves with random coefficients. An FFT can only sum the torus's own
harmonics, which these waves are not. But a wave has to be right on the grid alone. Faded out across
the padding, it is a short series of harmonics near its own frequency. So small matrices, one for
each axis, turn the waves' coefficients into an addition to the torus's lowest Fourier coefficients.

See "Windowed waves" in docs/theory.md.
"""

import functools
import itertools
import math
import threading
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import ComplexArray, FloatArray, IntArray, Shape
from geofield.priors._circulant.fft import PeriodicSampler
from geofield.priors._lattice import Lattice, NodeLags
from geofield.priors._noise import Noise, as_normals
from geofield.priors._sampler import Derived
from geofield.priors._split.frequencies import gaussian_extents, quadratures
from geofield.priors._split.terms import GaussianTerm
from geofield.variograms._radial import scaled_distance

# The share of the accuracy for the high frequencies that are left out of one Gaussian's density.
_FOR_TAILS = 1 / 20


@attrs.frozen(eq=False)
class WindowedWaves:
    """Waves at every combination of some frequencies per axis, and their series on a torus.

    A wave of frequency k and variance v is ``c exp(i k.x) + conj(c) exp(-i k.x)``, where
    ``c = sqrt(v) / 2 * (a + i b)`` for standard normals a and b. As that holds its opposite at -k,
    the last axis needs no negative frequencies. That axis comes first in `amplitude`, `series` and
    `phases`. As in `PeriodicSampler`, a *row* is all of the torus's coefficients at one of that
    axis's harmonics.
    """

    frequencies: list[FloatArray]
    """Along each axis, in the lattice's order, and of both signs."""
    amplitude: FloatArray
    """``sqrt(v) / 2``, of shape (last axis's frequencies from zero up, *other axes' ones)."""
    series: list[FloatArray]
    """For each axis, the waves' Fourier coefficients, of shape (harmonics, frequencies).

    The first has shape (rows, 2 * len(amplitude)): it takes the waves, and then their opposites.
    All are real, since the window is symmetric about the grid's centre, where x = 0.
    """
    phases: ComplexArray
    """For each harmonic, the factor that moves x = 0 from the grid's centre to its first node."""
    pair_misfit: float
    """A bound on how far the window takes any pair's covariance from `covariance` at its lag."""

    @classmethod
    def of(cls, terms: list[GaussianTerm], lattice: Lattice, size: Shape, accuracy: float) -> Self:
        """Return the waves of some Gaussians, for a torus of ``size``.

        The accuracy is the error that is allowed in the covariance, in the covariance's own units.
        """
        rules = quadratures(gaussian_extents(terms, accuracy), lattice)
        frequencies, weights = map(list, zip(*(rule.nodes() for rule in rules)))
        zero = len(frequencies[-1]) // 2
        # The density is the same at -k, so a positive last frequency takes the negative's weight.
        weights[-1] = np.append(weights[-1][zero], 2 * weights[-1][zero + 1 :])
        variances = _spectral_density(terms, [*frequencies[:-1], frequencies[-1][zero:]], accuracy)
        variances *= functools.reduce(np.multiply.outer, weights)

        # A covariance sums variance times a product of factors of modulus 1: one for each axis at
        # each of two nodes. So the factors' errors, weighted by variance, add up to first order.
        series, phases, misfit = [], [], 0.0
        for axis, (rule, k, m) in enumerate(zip(rules, frequencies, size)):
            matrix, error = rule.fourier_series(k, _marginal(variances, axis, len(k)), m, accuracy)
            series.append(matrix)
            phases.append(np.exp(-1j * np.pi * (rule.count - 1) / m * _centred(len(matrix))))
            misfit += 2 * error

        # The torus stores only the harmonics of its last axis that are not negative.
        rows = slice(len(series[-1]) // 2, None)
        to_rows = np.hstack([series[-1][rows, zero:], series[-1][rows, zero::-1]])
        amplitude = np.sqrt(np.moveaxis(variances, -1, 0), order="C") / 2
        shift = functools.reduce(np.multiply.outer, [phases[-1][rows], *phases[:-1]])
        return cls(frequencies, amplitude, [to_rows, *series[:-1]], shift, misfit)

    @property
    def row_count(self) -> int:
        """How many of the torus's lowest rows the waves add to."""
        return len(self.phases)

    def covariance(self, lags: NodeLags, even: bool) -> FloatArray:
        """Return the sum over the waves of variance times cos(k . lag), at some lags.

        ``even`` says that flipping any one axis leaves the model unchanged, so all sines cancel.
        """
        values = np.moveaxis(4 * self.amplitude**2, 0, -1)
        for k, lag, size in zip(self.frequencies, lags, values.shape):
            angles = np.outer(k[-size:], lag)
            values = np.tensordot(values, np.cos(angles) if even else np.exp(1j * angles), (0, 0))
        return values.real

    def draw(self, noise: Noise) -> ComplexArray:
        """Return random coefficients, of shape (fields, rows, *other axes' frequencies)."""
        drawn = noise.complex(segment=0, amplitude=self.amplitude)  # the c of each wave
        drawn = drawn.reshape(*drawn.shape[:2], -1)
        rows = _times(self.series[0], np.concatenate([drawn, drawn[..., ::-1].conj()], axis=1))
        return rows.reshape(*rows.shape[:2], *self.amplitude.shape[1:])

    def add(self, drawn: ComplexArray, rows: slice, block: ComplexArray) -> None:
        """Take some rows of `draw` to harmonics on the other axes, and add them to the torus's."""
        values = _along_other_axes(self.series[1:], drawn[:, rows])
        values = np.multiply(values, self.phases[rows], order="C")
        # The series run from harmonic -n to n, and the FFT keeps the negative ones at its far end.
        halves = [
            [(slice(n // 2 + 1), slice(n // 2, n)), (slice(m - n // 2, m), slice(n // 2))]
            for n, m in zip(values.shape[2:], block.shape[2:])
        ]
        for corner in itertools.product(*halves):
            target, source = ([pair[side] for pair in corner] for side in (0, 1))
            block[:, : values.shape[1], *target] += values[:, :, *source]

    def adjoint(self, coefficients: ComplexArray) -> FloatArray:
        """Return the transpose of `draw` and `add`, given all of the torus's coefficients."""
        harmonics = np.ix_(np.arange(self.row_count), *map(_centred, self.phases.shape[1:]))
        values = np.array([field[harmonics] for field in coefficients]) * self.phases.conj()
        values = _along_other_axes([matrix.T for matrix in self.series[1:]], values)
        rows = np.ascontiguousarray(values).reshape(*values.shape[:2], -1)
        direct, opposite = np.split(_times(self.series[0].T, rows), 2, axis=1)
        drawn = direct + opposite[..., ::-1].conj()
        return as_normals(drawn.reshape(-1, *self.amplitude.shape), self.amplitude)


@attrs.frozen(eq=False)
class WindowedSampler(Derived[PeriodicSampler]):
    """A `Sampler` of the sum of an inner torus's fields and of windowed waves, from one FFT."""

    waves: WindowedWaves

    @property
    def segments(self) -> Shape:
        """The pieces of one field's noise: the torus's, and one with two normals per wave."""
        return (*self.inner.segments, 2 * self.waves.amplitude.size)

    def fill(self, noise: Noise, out: FloatArray, workers: int | None, add: bool = False) -> None:
        """Write the fields to ``out``, or add them to it."""
        own, lock = noise.select(segments=slice(-1, None)), threading.Lock()
        draw_once = functools.cache(lambda: self.waves.draw(own))

        def coefficients(rows: slice) -> ComplexArray:
            block = self.inner.coefficients(noise, rows)
            if rows.start < self.waves.row_count:
                with lock:
                    drawn = draw_once()
                self.waves.add(drawn, rows, block)
            return block

        # Threads take the blocks in this order. The first draws the waves for the lowest rows.
        # Meanwhile the others work down from the highest, which need no waves, and so do not wait.
        lowest, *higher = self.inner.row_blocks
        self.inner.inverse_fft(coefficients, [lowest, *reversed(higher)], out, workers, add)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        coefficients = self.inner.inverse_fft_adjoint(fields, workers)
        of_waves = self.waves.adjoint(coefficients)
        return np.hstack([as_normals(coefficients, self.inner.amplitude), of_waves])


def _spectral_density(
    terms: list[GaussianTerm], frequencies: list[FloatArray], accuracy: float
) -> FloatArray:
    """Return the sum of the Gaussians' spectral densities at every combination of frequencies.

    With T the metric and s the wavenumber, ``weight * exp(-|s T h|**2)`` in d axes has the density

        weight * exp(-|inv(T).T k|**2 / (4 s**2)) / (|det T| (2 sqrt(pi) s)**d).

    T is triangular, so its determinant is the product of its diagonal. Each density is evaluated
    only in the box of frequencies outside which its variance is negligible.
    """
    total = np.zeros([len(k) for k in frequencies])
    for profile, own in itertools.groupby(terms, lambda term: term.profile):
        inverse = np.linalg.inv(profile.form.metric)
        squares = scaled_distance(np.ix_(*frequencies), inverse.T) ** 2 / 4
        unit = abs(inverse.diagonal().prod()) / (2 * math.sqrt(math.pi)) ** total.ndim
        for term in own:
            limits = zip(frequencies, term.bandwidth(_FOR_TAILS * accuracy).tolist())
            box = tuple(slice(*k.searchsorted((-most, most))) for k, most in limits)
            height = unit * term.weight / term.wavenumber**total.ndim
            total[box] += height * np.exp(squares[box] * -(term.wavenumber**-2))
    return total


def _marginal(variances: FloatArray, axis: int, count: int) -> FloatArray:
    """Return the variance at each of an axis's ``count`` frequencies, shared between k and -k."""
    sums = np.zeros(count)
    sums[-variances.shape[axis] :] = variances.sum(tuple({*range(variances.ndim)} - {axis}))
    return (sums + sums[::-1]) / 2


def _centred(count: int) -> IntArray:
    """Return the whole numbers from -n to n, of which there are ``count``."""
    return np.arange(count) - count // 2


def _along_other_axes(matrices: list[FloatArray], values: ComplexArray) -> ComplexArray:
    """Multiply each axis of an array after (fields, rows) by its own real matrix."""
    for matrix in reversed(matrices):
        # With its axis in front, each matrix takes one large product.
        moved = np.ascontiguousarray(np.moveaxis(values, -1, 0))
        product = _times(matrix, moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:])
        values = np.moveaxis(product, 0, 2)
    return values


def _times(matrix: FloatArray, values: ComplexArray) -> ComplexArray:
    """Multiply the last axis but one by a real matrix, at half the cost of a complex one."""
    return np.asarray(matrix @ values.view(np.float64)).view(complex)
