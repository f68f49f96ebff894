"""The posterior of any number of data. See "Many data" in docs/theory.md."""

import functools
import math

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.data._neighbourhood import Neighbourhood
from geofield.geometry._domain import distinct_rows
from geofield.linalg._batched import dot
from geofield.linalg._iterative import IterativeSolver
from geofield.linalg._local import factor_near
from geofield.linalg._solver import LinearSolver
from geofield.posterior._neighbourhoods import ENTRIES_PER_BATCH
from geofield.posterior._posterior import Posterior
from geofield.posterior._predictor import Kriged, Solved
from geofield.posterior._search import Search, neighbours_of
from geofield.posterior._targets import Batch, ListedTargets, Targets

# The data are dealt into classes with these shares, and so many neighbours come from each. The
# sparser classes reach past a cluster or a line.
_CLASSES = ((0.8, 20), (0.17, 10), (0.027, 8), (0.003, 6))
# Variances are checked by full solves: at the fewest and the most targets, for so many weights.
_FEWEST, _MOST, _WEIGHTS = 12, 48, 400_000
# The share of the model's variance that those solves may miss.
_ROUGH = 1e-4
# The largest error among so few is raised by this factor.
_SAFETY = 4.0


class LargePosterior(Posterior[IterativeSolver]):
    """The mean is from all data. Variances are from neighbourhoods, and checked at some targets."""

    method = "iterative"

    @property
    def tile(self) -> int:
        return max(ENTRIES_PER_BATCH // sum(search.most for search in self._searches) ** 2, 1)

    def solve(self, batch: Batch) -> Solved:
        """Krige from neighbours, under the global drift."""
        nearest = neighbours_of(batch, self._searches)
        sides = [*self._sides.take(nearest, axis=1), batch.with_neighbours(nearest)]
        factor, _ = factor_near(self.problem.system, nearest, np.array(sides))
        whitened, terms = factor[:, len(nearest) :], batch.terms()
        kriged = np.einsum("ktm,km->mt", whitened, whitened[:, -1])
        misfits, mean, explained = np.split(kriged, [terms.shape[1], -1], axis=1)
        misfits = terms - misfits
        variance = (
            batch.variance - explained[:, 0] + dot(misfits.T, self.drift_covariance @ misfits.T)
        )
        return Solved(mean + terms @ self.coefficients, variance)

    def predict(self, targets: Targets) -> Kriged:
        local, kriged, places = self.by_tiles(targets), self.mean(targets), targets.places
        active = places.places()
        factors = np.broadcast_to(targets.units, places.shape).flat[active]
        variance = local.variance[active] / factors**2
        probes = self._suspects(variance, (local.mean - kriged.mean)[active, 0] / factors)
        gap = np.abs(variance[probes] - self._variance_from_all(targets[active[probes]])).max()
        kriged = attrs.evolve(kriged, variance=local.variance)
        return kriged.plus_errors(
            variance=self._found(gap, len(active)) / self.kernel.reference_variance
        )

    def left_out(self, folds: IntArray) -> Kriged:
        problem, kept = self.problem, self.solver.factor.kept
        kriged = self.by_tiles(ListedTargets.held_out(problem, problem, folds))
        factors = problem.units[:, None]
        variance = (kriged.variance + problem.error_variance) / factors[:, 0] ** 2
        residuals = local = (problem.values - kriged.mean) / factors
        if len(np.unique(folds)) == len(folds):
            # Dubrule (1983): a residual is the datum's weight times its variance.
            residuals = local.copy()
            residuals[kept] = (self.weights * variance[:, None])[kept]

        probes = kept[self._suspects(variance[kept], (local - residuals)[kept, 0])]
        probes = kept[np.isin(folds[kept], folds[probes])]
        covariance = np.linalg.pinv(
            self._precision(probes) * (folds[probes, None] == folds[probes])
        )
        miss = np.abs(residuals[probes] - covariance @ self.weights[probes]).max()
        gap = np.abs(variance[probes] - covariance.diagonal()).max()
        return attrs.evolve(kriged, mean=problem.values - factors * residuals).plus_errors(
            mean=self._found(miss, len(problem)) / math.sqrt(self.kernel.reference_variance),
            variance=self._found(gap, len(problem)) / self.kernel.reference_variance,
        )

    @functools.cached_property
    def drift_covariance(self) -> FloatArray:
        nothing = np.zeros((len(self.problem), self.problem.drift.size))
        return -self.solver.solve_quickly(nothing, np.eye(self.problem.drift.size))[1]

    @functools.cached_property
    def misfit(self) -> float:
        kept = self.solver.factor.kept
        left = np.abs(self._at_data(kept) - self.problem.residuals[kept]).max(initial=0)
        return float(left + self.solver.error) / math.sqrt(self.kernel.reference_variance)

    @functools.cached_property
    def _searches(self) -> list[Search]:
        """One for each class and variable. The values at one site go together."""
        problem, kept = self.problem, self.solver.factor.kept
        variables = self.kernel.variables_of(problem.support.centres[kept])
        sites = distinct_rows(self.kernel.in_space(problem.support.centres[kept]))[1]
        # A sparse variable is best read against the others at its own sites, so they are set apart.
        rarest = np.full(len(kept), len(kept))
        np.minimum.at(rarest, sites, np.bincount(variables)[variables])
        kinds = np.unique(
            rarest[sites] * len(self.kernel.origins) + variables, return_inverse=True
        )[1]
        shares, counts = zip(*_CLASSES)
        classes = np.random.default_rng(0).choice(len(shares), len(kept), p=shares)[sites]
        rules = [Neighbourhood(math.ceil(x / math.sqrt(kinds.max() + 1))) for x in counts]
        keys = kinds * len(shares) + classes
        return [Search(problem, rules[k % len(rules)], kept[keys == k]) for k in np.unique(keys)]

    @functools.cached_property
    def _sides(self) -> FloatArray:
        drift = self.problem.system.drift
        return np.vstack([drift.T, (self.problem.residuals - drift @ self.coefficients).T])

    @functools.cached_property
    def _rough(self) -> LinearSolver:
        return self.solver.for_sampling(_ROUGH * self.kernel.reference_variance)[0]

    def _variance_from_all(self, batch: Batch) -> FloatArray:
        """Return the variance that rough weights leave, which their errors raise only squared."""
        wanted = batch.covariance(self.problem.support).T
        weights, _ = self._rough.solve(wanted, batch.terms().T)
        return batch.variance - dot(weights, 2 * wanted - self.solver.multiply(weights))

    def _precision(self, rows: IntArray) -> FloatArray:
        """Return the precision between some data, likewise from rough solves."""
        units = np.zeros((len(self.problem), len(rows)))
        units[rows, range(len(rows))] = 1
        columns = self._rough.solve(units)[0]
        return np.asarray(
            columns[rows] + columns[rows].T - columns.T @ self.solver.multiply(columns)
        )

    def by_tiles(self, targets: Targets) -> Kriged:
        _ = self.drift_covariance  # solved before the threads start
        return super().by_tiles(targets)

    def _found(self, error: float, count: int) -> float:
        return (
            error * (_SAFETY if count > self._probes else 1)
            + _ROUGH * self.kernel.reference_variance
        )

    @property
    def _probes(self) -> int:
        return min(max(_WEIGHTS // len(self.problem), _FEWEST), _MOST)

    def _suspects(self, variances: FloatArray, departures: FloatArray) -> IntArray:
        """Return targets at which the local variance is likeliest to be too large.

        The excess is the expected square of the local mean's departure from the global one.
        """
        if len(variances) <= self._probes:
            return np.arange(len(variances))
        half = self._probes // 2
        ranks = np.geomspace(1, len(variances) / 20 + 1, half).astype(int) - 1
        ranks = np.maximum(ranks, np.arange(half))
        return np.union1d(np.argsort(-variances)[ranks], np.argsort(-np.abs(departures))[ranks])
