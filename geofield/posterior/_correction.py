"""Kriging errors from a prior: its draw, less the kriging of that draw's own values at the data.

See "Conditioning" in docs/theory.md.
"""

import math
from contextlib import nullcontext
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield._runtime.threads import serial_blas
from geofield.linalg._operator import Demand, product_onto_domain
from geofield.linalg._product import LARGEST_BATCH, Product
from geofield.linalg._solver import LinearSolver, Solver
from geofield.posterior._posterior import Posterior
from geofield.posterior._targets import DomainTargets
from geofield.priors._joint import Joint
from geofield.priors._noise import Noise
from geofield.priors._sampler import share_out
from geofield.priors._scaffold.error import largest_error, on_places

# The draws of the weights by which a product is planned, and the targets whose weights are seen.
_DRAWS, _PROBES = 2, 24
# A product is checked at a few places, and taken to miss by this multiple at the others.
_UNSEEN = 2
# Of very many data, fewer are seen: so many weights in all.
_MOST_WEIGHTS = 400_000
# A solve for fewer data is over before the threads of BLAS have woken.
_WORTH_THREADS = 1000


@attrs.frozen(eq=False)
class Correction:
    """The kriging of any values at the data, onto the targets."""

    solver: LinearSolver
    product: Product
    drift: FloatArray
    error: float
    """The variance that its misses add: only their square, as kriging minimises the variance."""

    @classmethod
    def of(
        cls, posterior: Posterior[Solver], targets: DomainTargets, allowed: float, uses: int
    ) -> Self:
        """Return the cheapest correction whose solver and product each add at most ``allowed``."""
        problem, (solver, error) = posterior.problem, posterior.solver.for_sampling(allowed)
        weights, accuracy = posterior.solver.typical_weights(_DRAWS), math.sqrt(allowed) / _UNSEEN
        demand = Demand(weights, accuracy, uses, problem.workers)
        product = product_onto_domain(problem.kernel, problem.support, targets.places.base, demand)
        return cls(solver, product, targets.drift_terms(), error + (_UNSEEN * product.error) ** 2)


@attrs.frozen(eq=False)
class KrigingErrorSampler:
    """Zero-mean fields with the conditional covariance."""

    prior: Joint
    correction: Correction
    deviations: FloatArray
    """Of the measurement errors."""
    pinned: IntArray
    size: int

    @property
    def segments(self) -> Shape:
        """The prior's, and one for the measurement errors."""
        return (*self.prior.segments, len(self.deviations) if self.deviations.any() else 0)

    @property
    def batch(self) -> int:
        # Each batch reads the data's whole factor, and a direct sum evaluates every covariance.
        shared = max(self.correction.solver.shared // self.size, self.correction.product.batch)
        return max(self.prior.batch, min(shared, LARGEST_BATCH // self.size))

    def fill(
        self, noise: Noise, out: FloatArray, workers: int | None, values: FloatArray | float = 0.0
    ) -> None:
        """Write the errors, plus the kriging of any further values at the data."""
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
        with serial_blas() if len(at_data) < _WORTH_THREADS else nullcontext():
            weights, coefficients = correction.solver.solve(at_data)
        with serial_blas():
            batch = max(correction.product.batch, self.prior.batch)
            share_out(correct, len(out), batch, self.size, workers)
        flat[:, self.pinned] = 0
        if work is not out:
            out[...] = work


def magnification(targets: DomainTargets, solver: LinearSolver) -> tuple[IntArray, float]:
    """Return some targets by falling size of their kriging weights, and the largest sum of them."""
    problem = targets.problem
    places = targets.places.sample(_PROBES)
    places = places[:: -(-len(places) * len(problem) // _MOST_WEIGHTS)]
    batch = targets[places]
    weights, _ = solver.solve(batch.covariance(problem.support).T, batch.terms().T)
    sizes = np.abs(weights).sum(axis=0)
    return places[np.argsort(-sizes)], float(sizes.max())


def conditional_error(
    posterior: Posterior[Solver],
    targets: DomainTargets,
    solver: LinearSolver,
    prior: Joint,
    magnifying: IntArray,
) -> float:
    """Return the largest error in the conditional covariance that a prior's errors cause.

    A kriging error is a weighted sum of the field at a target and at the data. Its covariances
    under the prior, less those under the model, are kriged in their turn.
    """
    system, places = posterior.problem.system, targets.places
    kernel, implied, pinned = system.kernel, prior.implied(system.workers), targets.pinned[0]

    def errors(rows: IntArray, columns: IntArray, mixtures: FloatArray) -> FloatArray:
        mixtures = mixtures * ~np.isin(columns, pinned)[:, None]
        here, there = targets[rows], targets[columns]
        wanted = kernel.times(system.support, there.support, mixtures)
        weights, _ = solver.solve(wanted, there.terms().T @ mixtures)
        at_places, at_data, slack = implied(on_places(columns, mixtures, places), -weights)
        at_data += posterior.solver.multiply(weights) - system.errors[:, None] * weights - wanted
        dual, coefficients = solver.solve(at_data)
        at_rows = at_places[:, rows] - kernel.times(here.support, there.support, mixtures).T
        at_rows += kernel.times(here.support, system.support, weights - dual).T
        sizes = np.abs(at_rows.T - here.terms() @ coefficients) + slack
        return np.asarray(sizes * ~np.isin(rows, pinned)[:, None])

    # A datum on a place pins it, so the places half a step on are suspects too.
    weak = prior.weaknesses()
    shifts = [0.0, *(0.51 * cell.sum(axis=0) for cell in weak.cells[:1])]
    near = [places.nearest(points + shift) for points in weak.suspects for shift in shifts]
    suspects = [found[~np.isin(found, pinned)] for found in near]
    return largest_error(errors, places, weak, [magnifying, *suspects], len(system))
