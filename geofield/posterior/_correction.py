"""Conditioning by kriging (Chilès and Delfiner 2012).

Draw an unconditional field together with its values at the data, krige those values, and subtract
the result from the field. What is left is a draw of the kriging error, which the kriged mean of the
real data then turns into a conditional field. See "Conditioning" in docs/theory.md.
"""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield._runtime.threads import serial_blas
from geofield.linalg._operator import Demand
from geofield.linalg._product import LARGEST_BATCH, Product
from geofield.linalg._solver import LinearSolver, Solver
from geofield.posterior._posterior import Posterior
from geofield.posterior._targets import Targets
from geofield.priors._joint import Joint, covariance_times
from geofield.priors._noise import Noise
from geofield.priors._on_supports import affordable
from geofield.priors._sampler import scatter_add, share_out
from geofield.priors._scaffold.error import CovarianceCheck

# The draws of the weights by which a product is planned.
_DRAWS = 2
# A product is checked at a few places, and its error is taken to be this multiple at the others.
_SAFETY = 2
# Kriging weights are computed for so many targets, or for fewer if they would exceed a total.
_SAMPLED_TARGETS, _MOST_WEIGHTS = 24, 400_000
# A solve for fewer data is over before the threads of BLAS have woken.
_WORTH_THREADS = 1000


@attrs.frozen(eq=False)
class Correction:
    """The kriging of any values at the data onto the targets, as a linear map.

    It is in the dual form: the solver takes the values to weights and to the drift's coefficients,
    and the result is the product with those weights, plus the drift.
    """

    solver: LinearSolver
    product: Product
    drift: FloatArray
    """The drift's terms, of shape (terms, places), or (terms, 1) if they are constant."""
    error: float
    """The variance that the solver's and the product's errors add to the fields.

    An error enters only by its square, since it is uncorrelated with the kriging error.
    """

    @classmethod
    def of(cls, posterior: Posterior[Solver], targets: Targets, allowed: float, uses: int) -> Self:
        """Return the cheapest correction whose solver and product each add at most ``allowed``."""
        problem, (solver, error) = posterior.problem, posterior.solver.for_sampling(allowed)
        weights, accuracy = posterior.solver.typical_weights(_DRAWS), math.sqrt(allowed) / _SAFETY
        product = targets.product(Demand(weights, accuracy, uses, problem.workers))
        return cls(solver, product, targets.drift_terms(), error + (_SAFETY * product.error) ** 2)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        """Apply the transpose of the kriging, which takes shape (n, places) to (data, n)."""
        by_column = fields.reshape(len(fields), self.drift.shape[1], -1).sum(axis=2)
        with serial_blas():
            on_weights = self.product.adjoint(fields, workers)
        # The kriging system is symmetric, so its solver is its own transpose.
        with _blas_for(len(on_weights)):
            return self.solver.solve(on_weights, self.drift @ by_column.T)[0]


@attrs.frozen(eq=False)
class KrigingErrorSampler:
    """A `Sampler` of kriging errors: a prior's field, less its kriging from the data's places."""

    prior: Joint
    correction: Correction
    deviations: FloatArray
    """The standard deviation of each datum's measurement error."""
    pinned: IntArray
    """The places that lie on an exact datum, where the error is set to exactly zero."""
    size: int
    """The number of places."""

    @property
    def segments(self) -> Shape:
        """The prior's segments, and one for the measurement errors."""
        return (*self.prior.segments, len(self.deviations) if self.deviations.any() else 0)

    @property
    def batch(self) -> int:
        # Each batch reads the data's whole factor, and a direct sum evaluates every covariance.
        shared = max(self.correction.solver.shared // self.size, self.correction.product.batch)
        return max(self.prior.batch, min(shared, LARGEST_BATCH // self.size))

    def fill(
        self, noise: Noise, out: FloatArray, workers: int | None, values: FloatArray | float = 0.0
    ) -> None:
        """Write the errors, plus the kriging of any further ``values``, of shape (data, n)."""
        # Large weights would magnify the rounding of single precision.
        work = out if out.dtype == np.float64 else np.empty(out.shape)
        flat, correction = work.reshape(len(out), -1), self.correction
        at_data = np.full((len(self.deviations), len(out)), values)
        if self.deviations.any():
            at_data -= (noise.real(len(self.segments) - 1) * self.deviations).T

        def draw(fields: slice, threads: int | None) -> None:
            own = noise.select(fields, slice(-1))
            flat[fields] = 0
            at_data[:, fields] -= self.prior.add(own, flat[fields], threads)

        def correct(fields: slice, threads: int | None) -> None:
            correction.product.add(weights[:, fields], flat[fields], threads)
            if len(correction.drift):
                flat[fields] += coefficients[:, fields].T @ correction.drift

        share_out(draw, len(out), self.prior.batch, self.size, workers)
        with _blas_for(len(at_data)):
            weights, coefficients = correction.solver.solve(at_data)
        with serial_blas():
            batch = max(correction.product.batch, self.prior.batch)
            share_out(correct, len(out), batch, self.size, workers)
        flat[:, self.pinned] = 0
        if work is not out:
            out[...] = work

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        on_places = fields.copy()
        on_places[:, self.pinned] = 0
        on_data = -self.correction.adjoint(on_places, workers)
        normals, count = np.empty((len(fields), sum(self.segments))), sum(self.prior.segments)
        if self.deviations.any():
            normals[:, count:] = on_data.T * self.deviations

        def transpose(batch: slice, threads: int | None) -> None:
            normals[batch, :count] = self.prior.adjoint(
                on_places[batch], on_data[:, batch], threads
            )

        share_out(transpose, len(fields), self.prior.batch, self.size, workers)
        return normals


def largest_weights(targets: Targets, solver: LinearSolver) -> tuple[IntArray, float]:
    """Return a sample of targets by falling sum of absolute kriging weights, and the largest sum.

    The weights multiply any error in the prior's values at the data.
    """
    problem = targets.problem
    places = targets.places.sample(_SAMPLED_TARGETS)
    places = places[:: -(-len(places) * len(problem) // _MOST_WEIGHTS)]
    batch = targets[places]
    weights, _ = solver.solve(batch.covariance(problem.support).T, batch.terms().T)
    sizes = np.abs(weights).sum(axis=0)
    return places[np.argsort(-sizes)], float(sizes.max())


def conditional_check(
    posterior: Posterior[Solver],
    targets: Targets,
    solver: LinearSolver,
    prior: Joint,
    heavily_weighted: IntArray,
) -> CovarianceCheck:
    """Return the check of the error that a prior's errors cause in the conditional covariance.

    A kriging error is a weighted sum of the field at a target and at the data. With T the matrix of
    those weights, and E the prior's covariance less the model's, the error is ``T @ E @ T.T``.
    """
    system, places, pinned = posterior.problem.system, targets.places, targets.pinned[0]
    kernel, data = system.kernel, system.support

    def product(rows: IntArray, columns: IntArray, weights: FloatArray) -> FloatArray:
        weights = weights * ~np.isin(columns, pinned)[:, None]
        here, there = targets[rows], targets[columns]
        # T.T keeps the weights on the targets, and subtracts their kriging weights on the data.
        with_data = kernel.times(data, there.support, weights)
        kriging, _ = solver.solve(with_data, there.terms().T @ weights)
        # E multiplies those by the prior's covariance, less the model's.
        on_places = scatter_add(weights.T, columns, places.size)
        at_places, at_data = covariance_times(prior, on_places, -kriging, system.workers)
        at_data -= with_data - posterior.solver.multiply(kriging) + system.errors[:, None] * kriging
        at_rows = at_places[:, rows].T - kernel.times(here.support, there.support, weights)
        # T subtracts the kriging of the result at the data. One sum serves that and E's last term.
        dual, coefficients = solver.solve(at_data)
        at_rows += kernel.times(here.support, data, kriging - dual) - here.terms() @ coefficients
        return np.asarray(at_rows * ~np.isin(rows, pinned)[:, None])

    # A place on a datum has no error, so the search also starts half a step from each point.
    probes = prior.error_probes()
    shifts = [0.0, *(0.51 * cell.sum(axis=0) for cell in probes.cells[:1])]
    near = [places.nearest(points + shift) for points in probes.points for shift in shifts]
    starts = [heavily_weighted, *(found[~np.isin(found, pinned)] for found in near)]
    checked = affordable(places, targets.points_per_target)
    return CovarianceCheck(product, checked, probes, starts, len(data.points))


def _blas_for(count: int) -> AbstractContextManager[object]:
    """Return the context for a solve with so many data: on one thread if they are few."""
    return serial_blas() if count < _WORTH_THREADS else nullcontext()
