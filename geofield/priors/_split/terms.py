"""The terms of a split, and what each needs. See "The split" in docs/theory.md.

A term that goes on the torus has a ``covariance``, and a ``reach``: the lag per axis beyond which
it is under the accuracy. A term that is summed directly has ``waves``, from a quadrature of its
spectral density. Their cost follows from ``rule_sizes``, the number of frequencies per axis; from
``bandwidth``, the highest frequency per axis; and from ``shares_tables``, which says that an axis's
frequencies do not depend on those of the axes before it.
"""

import functools
import math
from typing import TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.priors._lattice import Lattice
from geofield.priors._split.profile import LatticeProfile
from geofield.priors._split.waves import PlaneWaves, bessel_bound
from geofield.variograms._covariance import Covariance
from geofield.variograms._radial import scaled_distance

# Past so many nodes the Hermite rule, which needs the square of the extent, is never the shorter.
_MOST_HERMITE = 40


@attrs.frozen(eq=False)
class ModelTerm:
    """A structure of the model, taken as it is."""

    model: Covariance
    lattice: Lattice

    def reach(self, accuracy: float) -> FloatArray:
        return self.lattice.reach(self.model, accuracy)

    def covariance(self, *lags: FloatArray) -> FloatArray:
        return self.lattice.covariance(self.model, *lags)


@attrs.frozen(eq=False)
class GaussianTerm:
    """``weight * exp(-(wavenumber r)**2)``, which can be short or smooth."""

    weight: float
    wavenumber: float
    profile: LatticeProfile
    shares_tables = True

    @property
    def is_axis_aligned(self) -> bool:
        """Whether its ellipse lies along the lattice's axes."""
        return bool(np.count_nonzero(self.profile.form.metric) == len(self.profile.frequencies))

    def reach(self, accuracy: float) -> FloatArray:
        return self.profile.half_widths * (self.scaled_reach(accuracy) / self.wavenumber)

    def covariance(self, *lags: FloatArray) -> FloatArray:
        r = scaled_distance(lags, self.profile.form.metric) * self.wavenumber
        return np.asarray(self.weight * np.exp(-r * r))

    def bandwidth(self, accuracy: float) -> FloatArray:
        return self.profile.frequencies * (2 * self.scaled_reach(accuracy) * self.wavenumber)

    def rule_sizes(self, accuracy: float) -> list[int]:
        return [min(_rule_sizes(x, self.scaled_reach(accuracy))) for x in self._extents()]

    def waves(self, accuracy: float) -> PlaneWaves:
        rules = [_gaussian_rule(x, self.scaled_reach(accuracy)) for x in self._extents()]
        rules[0] = _non_negative_half(*rules[0])
        frequencies = [k.reshape(*[1] * axis, -1) for axis, (k, _) in enumerate(rules)]
        weights = functools.reduce(np.multiply.outer, (w for _, w in rules))
        metric = self.wavenumber * self.profile.form.metric
        return PlaneWaves(metric, frequencies, self.weight * weights)

    def _extents(self) -> list[float]:
        """Return the largest ``wavenumber * r`` on the lattice along each axis of the metric."""
        return list((self.wavenumber * self.profile.corners.max(axis=0)).tolist())

    def scaled_reach(self, accuracy: float) -> float:
        """Return the u at which ``weight * exp(-u**2)`` falls to the accuracy."""
        weight = self.weight * self.profile.periodic_gain(self.wavenumber)
        return math.sqrt(math.log(max(weight / accuracy, 3.0)))


@attrs.frozen(eq=False)
class BesselTerm:
    """``weight`` times the Bessel correlation at ``wavenumber * r``: a ball of frequencies."""

    weight: float
    wavenumber: float
    order: float
    profile: LatticeProfile
    shares_tables = False

    def bandwidth(self, accuracy: float) -> FloatArray:
        return self.profile.frequencies * self.wavenumber

    def waves(self, accuracy: float) -> PlaneWaves:
        # Each coordinate of a point in the ball is a share of the radius that the others leave.
        frequencies, weights, radius = [], np.array(self.weight), np.ones(())
        for axis, count in enumerate(self.rule_sizes(accuracy)):
            rule = _gegenbauer_rule(count, self._exponent(axis))
            shares, masses = _non_negative_half(*rule) if axis == 0 else rule
            frequencies.append(np.multiply.outer(radius, shares))
            radius = np.multiply.outer(radius, np.sqrt(np.maximum(1 - shares**2, 0)))
            weights = np.multiply.outer(weights, masses)
        return PlaneWaves(self.wavenumber * self.profile.form.metric, frequencies, weights)

    def _exponent(self, axis: int) -> float:
        """Return a, where a frequency's share t along an axis has the density (1 - t**2) ** a."""
        return self.order - (axis + 1) / 2

    def rule_sizes(self, accuracy: float) -> list[int]:
        sizes = []
        for axis in range(len(self.profile.frequencies)):
            phase = self.wavenumber * np.linalg.norm(self.profile.corners[:, axis:], axis=1).max()
            counts = int(phase / 2) + np.arange(1, 30 + int(8 * phase ** (1 / 3)))
            enough = counts[np.argmax(self.weight * bessel_bound(2 * counts, phase) < accuracy)]
            sizes.append(2 if self._exponent(axis) <= -1 else int(enough))  # a shell: two points
        return sizes


ShortTerm: TypeAlias = ModelTerm | GaussianTerm
SmoothTerm: TypeAlias = GaussianTerm | BesselTerm


def _rule_sizes(extent: float, reach: float) -> tuple[int, int]:
    """Return how many nodes the Gauss-Hermite and the trapezoidal rule need in `_gaussian_rule`."""
    # Steps of 2 pi / (extent + reach) keep aliases out of reach, and must span |k| < 2 reach.
    trapezoidal = 2 * math.ceil(reach * (extent + reach) / math.pi)
    # The error of n Hermite nodes is about extent**(2 n) / (1 * 3 * ... * (2 n - 1)).
    hermite, error, enough = 1, extent**2, math.exp(-(reach**2))
    most = min(trapezoidal, _MOST_HERMITE)
    while error > enough and hermite <= most:
        error *= extent**2 / (2 * hermite + 1)
        hermite += 1
    return (hermite if error <= enough else trapezoidal + 1), trapezoidal


def _gaussian_rule(extent: float, reach: float) -> tuple[FloatArray, FloatArray]:
    """Return k and w with ``sum(w cos(k u)) = exp(-u**2)`` for u up to the extent.

    The error is about ``exp(-reach**2)``.
    """
    hermite, trapezoidal = _rule_sizes(extent, reach)
    if hermite <= trapezoidal:
        return _hermite_rule(hermite)
    step = 2 * math.pi / (extent + reach)
    k = step * (np.arange(trapezoidal) - (trapezoidal - 1) / 2)
    return k, np.exp(-k * k / 4) * step / (2 * math.sqrt(math.pi))


@functools.cache
def _hermite_rule(count: int) -> tuple[FloatArray, FloatArray]:
    """Return the Gauss rule for the spectral density of ``exp(-u**2)``."""
    nodes, weights = np.polynomial.hermite.hermgauss(count)
    return 2 * nodes, weights / weights.sum()


def _gegenbauer_rule(count: int, exponent: float) -> tuple[FloatArray, FloatArray]:
    """Return the Gauss rule for the density ``(1 - t**2) ** exponent``.

    It is found as by Golub and Welsch (1969), because SciPy's rules stop short of the exponent -1.
    """
    k = np.arange(2, count)
    squares = np.r_[1 / (2 * exponent + 3), k * (k + 2 * exponent) / (4 * (k + exponent) ** 2 - 1)]
    nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(squares[: count - 1]), k=-1))
    return nodes, vectors[0] ** 2


def _non_negative_half(nodes: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Fold a symmetric rule: the waves at k and -k have the same covariance."""
    doubled = 2 * weights[len(nodes) // 2 :]
    doubled[0] /= 1 + len(nodes) % 2
    return nodes[len(nodes) // 2 :], doubled
