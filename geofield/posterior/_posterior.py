"""A field given all of the data. See "Kriging" in docs/theory.md."""

import functools
import math
from typing import Generic, TypeVar

import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, warn
from geofield._runtime.threads import blocks
from geofield.data._means import known_part
from geofield.errors import ApproximationWarning
from geofield.linalg._solver import Solver
from geofield.posterior._predictor import Kriged, Predictor
from geofield.posterior._problem import Problem
from geofield.posterior._report import EXACT, PredictionReport
from geofield.posterior._targets import Targets

_Solver = TypeVar("_Solver", bound=Solver, covariant=True)

# What a mean that is summed on a mesh may miss, in standard deviations of the field.
MEAN_ACCURACY = 2e-7
# The rounding of a plain sum, per unit of the weights, which ill-conditioned data make large.
_ROUNDING = 1e-14
_BLOCK = 2**16


class Posterior(Predictor, Generic[_Solver]):
    """The residuals' mean is ``covariance @ weights + terms @ coefficients``."""

    def __init__(self, problem: Problem, solver: _Solver) -> None:
        super().__init__(problem)
        self.solver = solver
        self.weights, self.coefficients = solver.solve(problem.residuals)

    def mean(self, targets: Targets) -> Kriged:
        places, footprint, columns = targets.places, targets.footprint, len(self.trend.means)
        mean = np.empty((columns, *places.shape))
        flat = mean.reshape(columns, -1)
        flat[:] = self.coefficients.T @ self.drift_at(targets)
        error = self._add_field(targets, flat)
        mean *= self.trend.factor_on(places)
        for field, known in zip(mean, self.trend.means):
            field += places.evaluate(footprint.averaged(functools.partial(known_part, known)))
        pinned, rows = targets.pinned
        flat[:, pinned] = self.problem.values[rows].T
        report = PredictionReport(method=self.method, mean_error=error + self.misfit)
        return Kriged(flat.T, np.empty(0), report)

    @property
    def misfit(self) -> float:
        """What the weights leave of the data that were kept, in standard deviations."""
        return 0.0

    def drift_at(self, targets: Targets) -> FloatArray:
        """Return the drift's terms by term and place; one column if they are the same at all."""
        if self.trend.is_uniform or not self.trend.size:
            return self.problem.system.drift[:1].T
        places, terms = targets.places.places(), np.zeros((self.trend.size, targets.places.size))
        for block in blocks(len(places), _BLOCK):
            terms[:, places[block]] = targets[places[block]].terms(self.trend).T
        return terms

    @functools.cached_property
    def drift_covariance(self) -> FloatArray:
        """Of the coefficients' errors."""
        count = self.trend.size
        return -self.solver.solve(np.zeros((len(self.problem), count)), np.eye(count))[1]

    def dropped_worth(self, targets: Targets) -> float:
        """Return by how much the dropped data could lower variances, as a share of the model's."""
        return 0.0

    def warn_of_missed_data(self) -> bool:
        problem, dropped = self.problem, self.solver.dropped
        if not len(dropped):
            return False
        misfit = np.abs(self._at_data(dropped) - problem.residuals[dropped]).max(axis=1)
        rounding = 1e-12 * np.abs(problem.residuals).max()
        missed = np.flatnonzero(
            misfit > EXACT * np.sqrt(self.kernel.spatial.reference_variance) + rounding
        )
        if len(missed):
            worst = missed[np.argsort(-misfit[missed])[:5]]
            misfit *= problem.factors[dropped, 0]
            rows = (f"row {problem.rows[dropped[i]]} by {misfit[i]:.3g}" for i in worst)
            more = f" and {len(missed) - len(worst)} more" if len(missed) > len(worst) else ""
            warn(
                f"the data's covariance matrix is singular, so {len(dropped)} of "
                f"{len(problem)} data were dropped, and the result misses {', '.join(rows)}"
                f"{more}; add a Nugget or an error_variance, or lower singular",
                ApproximationWarning,
            )
        return bool(len(missed))

    def _at_data(self, rows: IntArray) -> FloatArray:
        """Return the residuals' mean at some data."""
        fitted = self.solver.multiply(self.weights) + self.problem.system.drift @ self.coefficients
        return fitted[rows]

    def _add_field(self, targets: Targets, out: FloatArray) -> float:
        """Add the weighted covariances, and return their error in standard deviations."""
        footprint, deviation = targets.footprint, math.sqrt(self.kernel.reference_variance)
        # A block's average is the sum over data that are moved by each of its offsets.
        sources = (self.problem.coords - footprint.offsets[:, None]).reshape(
            -1, targets.places.ndim
        )
        weights = np.kron(footprint.weights[:, None], self.weights)
        kernel = self.kernel.continuous if footprint.is_block else self.kernel
        accuracy, workers = mean_accuracy(self.problem, self.weights), self.problem.workers
        product = kernel.product(sources, targets.places, weights, accuracy, len(out), workers)
        product.add(weights, out, workers)
        return product.error / deviation


def mean_accuracy(problem: Problem, weights: FloatArray) -> float:
    """Return what a sum of weighted covariances may miss."""
    rounding = _ROUNDING * problem.kernel.sill * float(np.linalg.norm(weights, axis=0).max())
    return max(MEAN_ACCURACY * math.sqrt(problem.kernel.reference_variance), rounding)
