"""The values at data of which only bounds are known, and the fields that follow from them.

See "Intervals and categories" in docs/theory.md.
"""

import math
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import BoolArray, FloatArray, IntArray, Shape
from geofield._runtime.memory import require_memory
from geofield._runtime.progress import progress
from geofield._runtime.threads import blocks
from geofield.data._observations import Observations
from geofield.errors import InvalidValueError, TooLargeError
from geofield.linalg._product import LARGEST_BATCH
from geofield.linalg._roots import nearest_root
from geofield.linalg._solver import Solver
from geofield.linalg._truncated import BoundedNormal, Chains, central_point
from geofield.posterior._correction import Correction, KrigingErrorSampler
from geofield.posterior._posterior import Posterior
from geofield.posterior._problem import Problem
from geofield.posterior._targets import DomainTargets
from geofield.priors._costs import TYPICAL_FIELDS
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._sampler import Sampler

# A draw costs the square of their number: at this many half a second, and the set-up a minute.
MOST_INTERVALS = 5000
# The bounces in a step, per interval and besides, past which the chains would all but stand still.
_MOST_BOUNCES, _SPARE_BOUNCES = 30, 5000
# In standard deviations. An interval so narrow has a variance under 1e-8, and is its middle.
_NARROWEST = 3e-4
# A tether's variance stays well above the errors of a solve, and a looser one would save nothing.
_LEAST_SLACK, _MOST_SLACK = 3e-3, 2.0
# The most numbers in the sides of one solve.
_BLOCK = 2**22
# The share of the tolerance that the kriging of the draws may miss, in its solver and its product.
_FOR_DRAWS = 1 / 8
# The normals whose bits seed a chain.
_SEED_SIZE = 2


@attrs.frozen(eq=False)
class Intervals:
    """Some rows of a problem, whose residuals are drawn as departures from a central point."""

    rows: IntArray
    chains: Chains
    centre: FloatArray

    @classmethod
    def of(
        cls, problem: Problem, bounds: FloatArray, solve: Callable[[Problem], Posterior[Solver]]
    ) -> tuple[Problem, Self | None]:
        """Return the problem with central values, and its intervals if it has any.

        The bounds are by side and cell. The problem's own values count only where they are equal.
        """
        if not (bounds[0] < bounds[1]).any():
            return problem, None
        low, high = (
            attrs.evolve(problem, values=x[problem.cells, None]).residuals[:, 0] for x in bounds
        )
        problem = _within(problem, low, high)
        rows = np.flatnonzero(
            high - low > _NARROWEST * math.sqrt(problem.kernel.reference_variance)
        )
        if not len(rows):
            return problem, None
        if len(rows) > MOST_INTERVALS:
            raise TooLargeError(
                f"{len(rows):,} data are intervals or categories, and at most {MOST_INTERVALS:,} "
                "can be drawn together; thin or composite them, or simulate the region in parts"
            )
        require_memory(
            len(rows) * (100 * len(rows) + 8 * len(problem)),
            f"drawing {len(rows):,} intervals among {len(problem):,} data",
            "thin the data, or simulate the region in parts",
        )
        law = _law(problem, rows, low[rows], high[rows], solve)
        centre, bounces = central_point(law)
        if not bounces.sum() <= _MOST_BOUNCES * len(rows) + _SPARE_BOUNCES:
            worst = np.argsort(-bounces)[:5]
            worst = np.unique(problem.rows[rows[worst[bounces[worst] >= bounces.max() / 10]]])
            raise InvalidValueError(
                f"under the model {problem.kernel!r}, a field can hardly honour row"
                f"{'s' * (len(worst) > 1)} {', '.join(map(str, worst))} and the data nearby "
                "together; correct them, or take a model that is rougher, shorter or has a Nugget"
            )
        values = problem.values.copy()
        values[rows] += (problem.units[rows] * centre)[:, None]
        chains = Chains.of(law, centre, bounces.sum(), problem.workers)
        return attrs.evolve(problem, values=values), cls(rows, chains, centre)

    def added_to(
        self, errors: Prior, posterior: Posterior[Solver], targets: DomainTargets, tolerance: float
    ) -> Prior:
        """Return the kriging errors of the central values, plus the kriging of the draws."""
        scale, count = posterior.kernel.reference_variance, len(posterior.problem)
        allowed = (_FOR_DRAWS * tolerance) ** 2 * scale
        correction = Correction.of(posterior, targets, allowed, TYPICAL_FIELDS)
        sampler = IntervalSampler(
            errors.sampler, self, correction, count, targets.pinned, targets.places.size
        )
        # Unlike a kriging error, the draws are correlated with what the correction misses.
        error = errors.error + 2 * math.sqrt(correction.error / scale)
        figures = {
            "interval_count": len(self.rows),
            "chain_steps": self.chains.steps,
            "autocorrelation": self.chains.autocorrelation,
        }
        return Prior(errors.method, sampler, error, figures)


def bounds_of(data: Observations) -> FloatArray:
    """Return bounds by side, row and variable: both the value if it is measured, or NaN."""
    is_interval = data.is_interval
    sides = (np.nan if x is None else x for x in (data.lower, data.upper))
    return np.atleast_3d([np.where(is_interval, x, data.values) for x in sides])


def _within(problem: Problem, low: FloatArray, high: FloatArray) -> Problem:
    """Return the problem with a value in each interval: near the others, whatever its far end."""
    ends = np.where(np.abs(low) < np.abs(high), low, high)
    usual = ends[np.argsort(np.abs(ends))[(len(ends) - 1) // 2]]
    margin = np.minimum((high - low) / 2, math.sqrt(problem.kernel.reference_variance))
    residuals = np.clip(usual, low + margin, high - margin)[:, None]
    values = problem.known + problem.units[:, None] * residuals
    return attrs.evolve(problem, values=np.where((low < high)[:, None], values, problem.values))


def _law(
    problem: Problem,
    rows: IntArray,
    low: FloatArray,
    high: FloatArray,
    solve: Callable[[Problem], Posterior[Solver]],
) -> BoundedNormal:
    """Return the law of the rows' departures from their present values, given the other data."""
    system, deviation = problem.system, math.sqrt(problem.kernel.reference_variance)
    is_exact, present = np.bincount(rows, minlength=len(problem)) == 0, problem.residuals[rows, 0]
    # A narrow interval's tether slows it down, or it would bounce without end.
    slack = np.full(len(problem), np.inf)
    slack[rows] = np.maximum(high - low, _LEAST_SLACK * deviation)
    slack[slack > _MOST_SLACK * deviation] = np.inf
    anchors = _anchors(system.drift, is_exact | np.isfinite(slack), rows, low, high)
    slack[anchors] = _MOST_SLACK * deviation
    is_given, tethered = is_exact | np.isfinite(slack), np.flatnonzero(np.isfinite(slack[rows]))

    support, drift = system.support[rows], system.drift[rows]
    covariance = system.kernel.matrix(support, support) + np.diag(system.errors[rows])
    mean, pulls = -present, np.empty((len(tethered), len(rows)))
    if is_given.any():
        noise = np.where(is_exact, 0, slack * problem.units) ** 2
        given = attrs.evolve(problem, error_variance=problem.error_variance + noise)[is_given]
        solver, own = solve(given).solver, (np.cumsum(is_given) - 1)[rows[tethered]]
        wanted = system.kernel.matrix(given.support, support)
        wanted[own, tethered] += system.errors[rows[tethered]]
        with progress(len(rows), "interval") as advance:
            for block in blocks(len(rows), _BLOCK // len(given)):
                weights, multipliers = solver.solve(wanted[:, block], drift[block].T)
                covariance[:, block] -= wanted.T @ weights + drift @ multipliers
                mean[block] += given.residuals[:, 0] @ weights
                pulls[:, block] = weights[own]
                advance(block.stop - block.start)
    return BoundedNormal(
        mean=mean,
        root=nearest_root((covariance + covariance.T) / 2, deviation).factor,
        lower=low - present,
        upper=high - present,
        tethered=tethered,
        slack=slack[rows[tethered]],
        pulls=pulls,
        unit=deviation,
    )


def _anchors(
    drift: FloatArray, is_given: BoolArray, rows: IntArray, low: FloatArray, high: FloatArray
) -> IntArray:
    """Return a few intervals that, with the given data, would determine the drift."""
    known = drift[is_given]
    if not drift.size or not (free := scipy.linalg.null_space(known.T @ known, 1e-10)).size:
        return rows[:0]
    free = drift[rows] @ free
    free /= np.abs(free).max()
    inward = np.vstack([free[np.isfinite(low)], -free[np.isfinite(high)]])
    escape = scipy.optimize.linprog(-inward.sum(axis=0), -inward, 0 * inward[:, 0], bounds=(-1, 1))
    if escape.fun < -1e-6:
        raise InvalidValueError(
            "the data leave the mean free to run off, as when all are under a detection limit and "
            "none is measured; give a known mean, or a Drift of a lower degree"
        )
    return np.asarray(rows[scipy.linalg.qr(free.T, mode="r", pivoting=True)[1][: free.shape[1]]])


@attrs.frozen(eq=False)
class IntervalSampler:
    """Kriging errors, plus the kriging of a draw at the intervals. Not linear in its noise."""

    errors: Sampler
    intervals: Intervals
    correction: Correction
    count: int
    """Of all the data."""
    pinned: tuple[IntArray, IntArray]
    size: int

    @property
    def segments(self) -> Shape:
        """Those of the errors, and the chain's seed."""
        return (*self.errors.segments, _SEED_SIZE)

    @property
    def batch(self) -> int:
        wanted = max(self.intervals.chains.batch, self.correction.product.batch)
        return max(self.errors.batch, min(wanted, LARGEST_BATCH // self.size))

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        intervals, correction = self.intervals, self.correction
        seeds = np.ascontiguousarray(noise.real(len(self.segments) - 1)).view(np.uint64)
        at_data = np.zeros((self.count, len(out)))
        at_data[intervals.rows] = (intervals.chains.draw(seeds, workers) - intervals.centre).T

        work = out if out.dtype == np.float64 else np.empty(out.shape)
        flat, own = work.reshape(len(out), -1), noise.select(segments=slice(-1))
        if isinstance(self.errors, KrigingErrorSampler):
            # It kriges a prior's values already, and the same sum can carry the draws.
            attrs.evolve(self.errors, correction=correction).fill(own, work, workers, at_data)
        else:
            self.errors.fill(own, work, workers)
            weights, coefficients = correction.solver.solve(at_data)
            correction.product.add(weights, flat, workers)
            flat += coefficients.T @ correction.drift
        flat[:, self.pinned[0]] = at_data[self.pinned[1]].T
        if work is not out:
            out[...] = work
