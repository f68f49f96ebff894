"""The frequencies of windowed waves along one axis, and the waves' Fourier series on the torus.

A covariance is the integral of its spectral density times cos(k h). A quadrature rule turns that
into a sum over a few frequencies k. See "Windowed waves" in docs/theory.md.
"""

import math

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.priors._lattice import Lattice
from geofield.priors._split.terms import GaussianTerm

# A Gaussian decays within 45 degrees of the real axis only, which asks for 4 / pi times the nodes.
# That and the widest Gaussian's reach get a margin, since the errors of dozens add up.
_REFINEMENT_MARGIN, _REACH_MARGIN = 1.45, 1.6
# Newton's method starts within a factor of two, and is then at rounding.
_NEWTON_STEPS = 7
# The shares of the accuracy for the side lobes of a window's spectrum, and for ending its series.
_FOR_SIDE_LOBES, _FOR_TRUNCATION = 1 / 20, 1 / 10


@attrs.frozen
class SinhQuadrature:
    """The rule on an open axis of ``count`` nodes: even steps in k, which shrink towards zero.

    It is the trapezoidal rule at whole numbers q, after the change of variable

        2 pi q = (count - 1) k + refinement * asinh(k / lowest).

    The first term spaces the frequencies closely enough for the longest lag. The second adds some
    in geometric steps, down to ``lowest``: a wide Gaussian's density is a narrow peak at zero.
    """

    count: int
    refinement: float
    lowest: float
    highest: float
    decay: float
    """The logarithm of the ratio of the waves' variance to the accuracy."""

    @property
    def positive_count(self) -> int:
        """The number of frequencies above zero, up to ``highest``."""
        geometric = self.refinement * math.asinh(self.highest / self.lowest)
        return int(((self.count - 1) * self.highest + geometric) / (2 * math.pi) + 0.5)

    def nodes(self) -> tuple[FloatArray, FloatArray]:
        """Return the frequencies k, in rising order, and their weights dk/dq."""
        span, refinement = self.count - 1, self.refinement
        angles, slope = 2 * np.pi * np.arange(self.positive_count + 1), span * self.lowest
        # Newton's method solves for u = asinh(k / lowest).
        u = np.minimum(np.arcsinh(angles / slope), angles / refinement)
        for _ in range(_NEWTON_STEPS):
            u -= (slope * np.sinh(u) + refinement * u - angles) / (slope * np.cosh(u) + refinement)
        k = self.lowest * np.sinh(np.concatenate([-u[:0:-1], u]))
        return k, 2 * np.pi / (span + refinement / np.hypot(k, self.lowest))

    def series_length(self, size: int) -> float:
        """Estimate the number of harmonics in `fourier_series`, on a torus of ``size`` nodes."""
        # The window spreads each frequency over a lobe. The highest are faint, and need less.
        lobe, highest = 2 * self.decay / (size - self.count + 1), self.highest
        widest = highest if highest > 2 * lobe else lobe + highest**2 / 4 / lobe
        return 1 + size / math.pi * widest

    def fourier_series(
        self, k: FloatArray, variances: FloatArray, size: int, accuracy: float
    ) -> tuple[FloatArray, float]:
        """Return series in the torus's harmonics that equal the waves exp(i k x) on the grid.

        Each wave is multiplied by a window that is 1 on the grid and fades out across the padding:
        a box of one period, convolved with Kaiser's kernel. Its spectrum is a sinc times a sinh.

        The matrix has shape (harmonics, waves), from harmonic -n to n, with x taken from the grid's
        centre. The number bounds the sum over the waves of variance times error, at any node, and
        so is in units of covariance. It counts the harmonics beyond n, and the kernel's side lobes.
        """
        total, half_gap = float(variances.sum()), (size - self.count + 1) / 2
        # Kaiser's parameter is such that `side_lobes` takes its share of the accuracy.
        beta = math.log(max(6 * total / (_FOR_SIDE_LOBES * accuracy), 3.0))
        step = 2 * math.pi / size
        offsets = step * np.arange(int((k[-1] + beta / half_gap) / step) + 2)[:, None] - k
        root = np.sqrt(np.maximum(beta**2 - (half_gap * offsets) ** 2, 1e-30))
        series = np.sinc(offsets / step) * np.sinh(root) / root * (beta / math.sinh(beta))
        series[root < 1e-14] = 0  # beyond the main lobe
        side_lobes = 3 * total / math.sinh(beta)
        # Entry n is what ending the series at the harmonics -n and n would lose.
        tails = 2 * np.append(np.cumsum((np.abs(series) @ variances)[:0:-1])[::-1], 0.0)
        last = min(int(np.argmax(tails <= _FOR_TRUNCATION * accuracy)), (size - 1) // 2)
        return np.vstack([series[last:0:-1, ::-1], series[: last + 1]]), tails[last] + side_lobes


@attrs.frozen
class HarmonicQuadrature:
    """The rule on a periodic axis: its own harmonics, up to ``highest``, which need no window.

    By Poisson's formula they give the covariance summed over the periods. The methods are those of
    `SinhQuadrature`.
    """

    count: int
    highest: float

    @property
    def positive_count(self) -> int:
        return int(self.count * self.highest / (2 * math.pi) + 0.5)

    def nodes(self) -> tuple[FloatArray, FloatArray]:
        step, last = 2 * math.pi / self.count, self.positive_count
        return step * np.arange(-last, last + 1.0), np.full(2 * last + 1, step)

    def series_length(self, size: int) -> float:
        return 2 * self.positive_count + 1

    def fourier_series(
        self, k: FloatArray, variances: FloatArray, size: int, accuracy: float
    ) -> tuple[FloatArray, float]:
        return np.eye(len(k)), 0.0


def gaussian_extents(terms: list[GaussianTerm], accuracy: float) -> FloatArray:
    """Return each Gaussian's reach, bandwidth and decay along each axis: shape (terms, 3, axes)."""
    if not terms:
        return np.empty((0, 3, 1))
    scaled = np.array([[term.scaled_reach(accuracy)] for term in terms])
    widths = np.array([term.profile.half_widths / term.wavenumber for term in terms])
    frequencies = np.array([term.profile.frequencies * term.wavenumber for term in terms])
    decays = np.broadcast_to(scaled**2, widths.shape)
    return np.stack([scaled * widths, 2 * scaled * frequencies, decays], axis=1)


def quadratures(extents: FloatArray, lattice: Lattice) -> list[SinhQuadrature | HarmonicQuadrature]:
    """Return for each axis one rule that serves all of some Gaussians, given their extents."""
    # The frequencies that a Gaussian needs across its own density go as reach times bandwidth.
    refinements = (_REFINEMENT_MARGIN / 2 * extents[:, 0] * extents[:, 1]).max(axis=0).tolist()
    axes = zip(lattice.counts, refinements, *extents.max(axis=0).tolist())
    return [
        SinhQuadrature(count, refinement, refinement / (_REACH_MARGIN * reach), highest, decay)
        if axis in lattice.open_axes
        else HarmonicQuadrature(count, highest)
        for axis, (count, refinement, reach, highest, decay) in enumerate(axes)
    ]
