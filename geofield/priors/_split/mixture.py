"""A covariance of one distance r as a non-negative mixture of Gaussians, exp(-rate r**2).

One that is valid in any number of axes is such a mixture (Schoenberg 1938). If the model states the
density of its log rates, the weights come from the trapezoidal rule; otherwise from non-negative
least squares. The mixture has to hold only at the distances between the lattice's nodes. See "The
split" in docs/theory.md.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Self, TypeAlias

import attrs
import numpy as np
import scipy  # its optimize loads on first use, which presets with a closed form never need

from geofield._runtime.arguments import FloatArray
from geofield.priors._error import ErrorMeasure
from geofield.priors._split.profile import LatticeProfile
from geofield.variograms._bessel import bessel_j

_Density: TypeAlias = Callable[[FloatArray], FloatArray]

_NOTHING = np.empty(0)
# Distances per unit of log r, evenly in r, and per turn: several for each term that is offered.
_PER_LOG, _EVENLY, _PER_TURN = 24, 160, 6
# Steps in the log of the rate. A rule's error is about exp(-pi**2 / step); a fit refines its own.
_RULE_STEPS, _FIT_STEP = (0.45, 0.38, 0.3, 0.2), 0.4
# A density is sought over all the rates that a float holds, down to rounding: exp(-36).
_LARGEST_LOG, _SEARCH_STEP, _DEPTH = 700.0, 0.25, 36
# With rate * r**2 over the first, a Gaussian has died out; under the second, it is a constant.
_DEAD, _FLAT = 30, 1e-5
# Dozens of terms under this share of the accuracy can be left out unnoticed.
_SLIGHT = 1e-3
# A Gauss rule of so many terms stands in for all Gaussians wider than the lattice.
_WIDE_TERMS = 5
# A fit ends after so many rounds, or when three leave this share of its misfit.
_REFINEMENTS, _STALLED = 20, 0.7
# Waves are offered at this step of phase across the lattice, up to a least phase or a little over
# pi per turn. A fit of more turns takes too long.
_PHASE_STEP, _LEAST_PHASE, _PHASE_PER_TURN, _MOST_TURNS = 0.5, 60, 3.5, 160
# A profile that drops to zero from above this share of its variance ends; it does not underflow.
_ABRUPT = 1e-30


@attrs.frozen(eq=False, kw_only=True)
class Mixture:
    """``nugget + sum(weights * exp(-rates r**2)) + sum(wave_weights * bessel(wavenumbers r))``.

    The Bessel terms, of ``order``, are band-limited. They serve oscillating models, and compact
    ones whose support ends beyond the lattice.
    """

    rates: FloatArray = _NOTHING
    weights: FloatArray = _NOTHING
    nugget: float = 0.0
    order: float = 0.0
    wavenumbers: FloatArray = _NOTHING
    wave_weights: FloatArray = _NOTHING

    def __call__(self, r: FloatArray) -> FloatArray:
        weights = np.concatenate([self.weights, self.wave_weights, [self.nugget]])
        return np.asarray(self.terms(r) @ weights)

    def terms(self, r: FloatArray) -> FloatArray:
        """Return each term's correlation at the distances, one per column."""
        gaussians = np.exp(-np.outer(r * r, self.rates))
        waves = np.outer(r, self.wavenumbers)
        return np.column_stack(
            [gaussians, bessel_j(self.order, waves) if waves.size else waves, r == 0]
        )

    def weighted(self, weights: FloatArray) -> Self:
        """Return the terms that get a positive weight, from one weight per column of `terms`."""
        gaussians, waves = np.split(weights[:-1], [len(self.rates)])
        return attrs.evolve(
            self,
            rates=self.rates[gaussians > 0],
            weights=gaussians[gaussians > 0],
            wavenumbers=self.wavenumbers[waves > 0],
            wave_weights=waves[waves > 0],
            nugget=float(weights[-1]),
        )


@attrs.frozen(eq=False)
class SampledProfile:
    """A profile's values at distances dense enough to fit on, and to check a fit between."""

    r: FloatArray
    values: FloatArray
    accuracy: float
    measure: ErrorMeasure

    @classmethod
    def of(cls, profile: LatticeProfile, accuracy: float, turns: int = 0) -> Self:
        """Sample a profile evenly in log r, and evenly in r towards the far end."""
        near, far = profile.nearest, profile.farthest
        logarithmic = np.geomspace(near, far, 8 + int(_PER_LOG * math.log(far / near)))
        linear = near + (far - near) * np.sin(
            np.linspace(0, np.pi / 2, _EVENLY + _PER_TURN * turns)
        )
        r = np.unique(np.concatenate([[0.0], logarithmic, linear]))
        return cls(r, profile.form(r), accuracy, ErrorMeasure.of(profile.form.model))

    def misfit(self, mixture: Mixture) -> float:
        """Return the largest difference from a mixture."""
        return self.measure.misfit(mixture(self.r) - self.values)


def closed_form(profile: LatticeProfile, accuracy: float) -> Mixture | None:
    """Return a mixture that needs no fitting, if one matches the profile's values."""
    samples, order = SampledProfile.of(profile, accuracy), profile.form.model.traits.bessel_order

    def candidates() -> Iterator[Mixture | None]:
        yield _single_gaussian(samples)
        if order is not None and order >= len(profile.frequencies) / 2 - 1:
            yield Mixture(order=order, wavenumbers=np.ones(1), wave_weights=samples.values[:1])
        yield from (_quadrature(profile, samples, step) for step in _RULE_STEPS)

    return next((x for x in candidates() if x and samples.misfit(x) <= accuracy), None)


def fitted(profile: LatticeProfile, accuracy: float, limit: float) -> Mixture | None:
    """Return the mixture found by non-negative least squares, if its misfit is within the limit."""
    turns = _turns(profile, accuracy)
    samples = SampledProfile.of(profile, accuracy, turns)
    variance, last = samples.values[0], np.flatnonzero(samples.values)[-1]
    if last + 1 < len(samples.r) and abs(samples.values[last]) > _ABRUPT * variance:
        return None  # it ends within the lattice, as no smooth mixture does
    # Keyed by the values and not by the model, which a user may have changed in place.
    correlations, aim = (samples.values / variance).tobytes(), float(f"{accuracy / variance:.1e}")
    measure = attrs.evolve(samples.measure, variance=1.0)
    unit = _fit(samples.r.tobytes(), correlations, aim, len(profile.frequencies), turns, measure)
    mixture = unit.weighted(variance * np.r_[unit.weights, unit.wave_weights, unit.nugget])
    return mixture if samples.misfit(mixture) <= limit else None


def _turns(profile: LatticeProfile, accuracy: float) -> int:
    """Return how often the fastest oscillation turns on the lattice; zero if too often to fit."""
    slopes = np.diff(profile.form(np.linspace(profile.nearest, profile.farthest, 16 * _MOST_TURNS)))
    is_clear = np.abs(slopes) > accuracy
    turning = np.flatnonzero(is_clear)[1:][np.diff(slopes[is_clear] > 0)]
    turns = len(slopes) // int(np.diff(turning).min()) if len(turning) > 1 else 0
    return turns if turns <= _MOST_TURNS else 0


def _single_gaussian(samples: SampledProfile) -> Mixture:
    """Return the Gaussian through the sampled correlation that is nearest to 1 / e."""
    correlation = samples.values[1:] / samples.values[0]
    best = int(np.argmin(np.abs(correlation - 1 / math.e)))
    rate = -math.log(min(max(correlation[best], 1e-300), 1.0)) / samples.r[best + 1] ** 2
    return Mixture(rates=np.array([rate]), weights=samples.values[:1])


def _quadrature(profile: LatticeProfile, samples: SampledProfile, step: float) -> Mixture | None:
    """Return the trapezoidal rule on the density of log rates, if the model has one."""
    if (log_density := profile.form.model.traits.gaussian_density) is None:
        return None
    # An unbounded model's widest Gaussians have no total weight, but weight times rate has a sum.
    rule, power = (_unbounded_rule, 1) if profile.form.model.unbounded else (_bounded_rule, 0)
    rates, weights = rule(log_density, samples, step)
    if not len(rates):
        return None
    is_white = rates > _DEAD / samples.r[1] ** 2
    is_wide = rates < 1 / samples.r[-1] ** 2
    is_kept = (
        ~is_white
        & ~is_wide
        & (weights * profile.periodic_gain(np.sqrt(rates)) > _SLIGHT * samples.accuracy)
    )
    wide_rates, wide_weights = _gauss_rule(rates[is_wide], (weights * rates**power)[is_wide])
    return Mixture(
        rates=np.concatenate([wide_rates, rates[is_kept]]),
        weights=np.concatenate([wide_weights / wide_rates**power, weights[is_kept]]),
        nugget=float(weights[is_white].sum()),
    )


def _bounded_rule(
    log_density: _Density, samples: SampledProfile, step: float
) -> tuple[FloatArray, FloatArray]:
    """Return rates across all of a density, and their weights; none if it has no end."""
    coarse = np.arange(-_LARGEST_LOG, _LARGEST_LOG, _SEARCH_STEP)
    with np.errstate(all="ignore"):
        density = log_density(coarse)
    peak = int(np.argmax(density))
    support = np.flatnonzero(density > density[peak] - _DEPTH)
    if not len(support) or support[0] == 0 or support[-1] == len(coarse) - 1:
        return _NOTHING, _NOTHING
    curvature = -np.diff(density[peak - 1 : peak + 2], 2)[0] / _SEARCH_STEP**2
    spacing = step / max(1.0, math.sqrt(curvature) / 2)
    log_rates = np.arange(coarse[support[0] - 1], coarse[support[-1] + 1], max(spacing, 1e-5))
    density = log_density(log_rates)
    weights = np.exp(density - density.max())
    return np.exp(log_rates), weights * samples.values[0] / weights.sum()


def _unbounded_rule(
    log_density: _Density, samples: SampledProfile, step: float
) -> tuple[FloatArray, FloatArray]:
    """Return rates and weights, from Gaussians far wider than the lattice to those within a step.

    The density has no end, so the first and last weights take its tails, as geometric series.
    """
    near, far = samples.r[[1, -1]]
    log_rates = np.arange(-2 * math.log(far) - _DEPTH, math.log(_DEAD / near**2) + 2 * step, step)
    density = log_density(log_rates)
    ratios = np.exp([density[0] - density[1] - step, density[-1] - density[-2]])
    if not (ratios < 1).all():
        return _NOTHING, _NOTHING
    rates, weights = np.exp(log_rates), np.exp(density - density.max())
    weights[[0, -1]] /= 1 - ratios
    return rates, weights * np.ptp(samples.values) / (weights @ -np.expm1(-rates * far**2))


def _gauss_rule(rates: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Replace Gaussians that are wider than the lattice by a few: a Gauss rule in the rate."""
    if len(rates) <= _WIDE_TERMS:
        return rates, weights
    roots = np.sqrt(weights)
    powers = np.polynomial.chebyshev.chebvander(2 * rates / rates.max() - 1, _WIDE_TERMS - 1)
    basis, _ = np.linalg.qr(roots[:, None] * powers)
    nodes, vectors = np.linalg.eigh(basis.T @ (rates[:, None] * basis))
    return np.maximum(nodes, 0), (roots @ basis @ vectors) ** 2


@functools.lru_cache(maxsize=64)
def _fit(
    r: bytes, correlations: bytes, accuracy: float, ndim: int, turns: int, measure: ErrorMeasure
) -> Mixture:
    """Fit Gaussians to correlations at distances r, and add Bessel terms if those fall short."""
    samples = SampledProfile(np.frombuffer(r), np.frombuffer(correlations), accuracy, measure)
    near, far = samples.r[1], samples.r[-1]
    rates = np.exp(np.arange(math.log(_FLAT / far**2), math.log(_DEAD / near**2), _FIT_STEP))
    gaussians = Mixture(rates=np.append(rates, 0.0))
    best = _refined(gaussians, samples)
    if samples.misfit(best) > accuracy:
        # Waves of one wavenumber: every isotropic covariance in this many axes is a mix of them.
        phases = np.arange(_PHASE_STEP, max(_LEAST_PHASE, _PHASE_PER_TURN * turns), _PHASE_STEP)
        shells = attrs.evolve(gaussians, order=ndim / 2 - 1, wavenumbers=phases / far)
        best = min(best, _refined(shells, samples), key=samples.misfit)
    return best


def _refined(candidates: Mixture, samples: SampledProfile) -> Mixture:
    """Fit the candidates' weights, then add terms ever closer to those in use while that helps."""
    offered, misfits, values = candidates, [], samples.measure.compared(samples.values)
    fits: list[Mixture] = []
    for round_ in range(1, _REFINEMENTS + 1):
        try:
            terms = samples.measure.compared(offered.terms(samples.r))
            weights, _ = scipy.optimize.nnls(terms, values, maxiter=30 * terms.shape[1])
        except RuntimeError:  # out of iterations
            break
        fits.append(fit := offered.weighted(weights))
        misfits.append(samples.misfit(fit))
        if misfits[-1] <= samples.accuracy or (round_ > 3 and misfits[-1] > _STALLED * misfits[-4]):
            break
        shifts = np.array([-1.0, 0.0, 1.0]) / 2**round_
        rates = np.outer(fit.rates, np.exp(_FIT_STEP * shifts))
        wavenumbers = np.abs(np.add.outer(fit.wavenumbers, shifts * _PHASE_STEP / samples.r[-1]))
        offered = attrs.evolve(
            candidates,
            rates=np.union1d(candidates.rates, rates),
            wavenumbers=np.union1d(candidates.wavenumbers, wavenumbers),
        )
    return min(fits, key=samples.misfit, default=Mixture())
