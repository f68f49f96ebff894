"""The posterior of data whose matrix is factored whole. See "Kriging" in docs/theory.md."""

import functools

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.threads import blocks
from geofield.geometry._support import Support
from geofield.linalg._batched import dot
from geofield.linalg._dense import DenseSolver
from geofield.linalg._roots import INVALID_MODEL, square_root
from geofield.posterior._far_field import Interpolation
from geofield.posterior._posterior import Posterior
from geofield.posterior._predictor import Kriged, Solved
from geofield.posterior._report import EXACT, PredictionReport
from geofield.posterior._targets import Batch, Targets
from geofield.priors._cholesky import distinct_places
from geofield.priors._prior import Prior
from geofield.priors._sampler import DenseSampler

# Covariances per task: enough for matrix products to run at full speed. And per cached block.
_BLOCK, _CACHED = 2**20, 2**17
# From this many data on, a variance costs more than its covariances, and tiles are compressed.
_MANY_DATA, _TILE = 1000, 4096
# The random sums over a tile by which a compression is checked.
_CHECKS = 4
# The norm, over a tile's targets and as a share of the variance, of a negligible misfit.
_NEGLIGIBLE = 3e-10
# The smallest pivot that is not mostly rounding, and the targets at which it is tried.
_FINEST, _PROBES = 1e-14, 256
# The standard deviations within which the shift that dropped data would give the mean should lie.
_LIKELY = 3.0
# Ill-conditioned data magnify rounding, so only a misfit beyond this proves the model invalid.
_INDEFINITE = 1e-6


class DensePosterior(Posterior[DenseSolver]):
    """Its variances and covariances are exact, given the data that the solver kept."""

    method = "cholesky"

    @property
    def tile(self) -> int:
        return _TILE if len(self._kept) >= _MANY_DATA else self._block_size

    def solve(self, batch: Batch) -> Solved:
        if (compressed := self._solve_compressed(batch)) is not None:
            return compressed
        parts = [self._solve_directly(batch[x]) for x in blocks(len(batch), self._block_size)]
        return Solved(np.vstack([x.mean for x in parts]), np.hstack([x.variance for x in parts]))

    def predict(self, targets: Targets) -> Kriged:
        return self.by_tiles(targets).plus_errors(*self.cost_of_dropping(targets))

    def left_out(self, folds: IntArray) -> Kriged | None:
        problem, system = self.problem, self.problem.system
        if len(self.solver.dropped):
            return None
        # Dubrule (1983): a block of the precision is the inverse of its residuals' covariance.
        root, order = self.solver.precision_root(), np.argsort(folds, kind="stable")
        residuals, variance = np.empty(self.weights.shape), np.empty(len(problem))
        sizes = np.bincount(folds)[folds[order]]
        for size in np.unique(sizes):
            sets = order[sizes == size].reshape(-1, size)
            for rows in (sets[x] for x in blocks(len(sets), _BLOCK // len(root))):
                precision = np.einsum("kni,knj->nij", root[:, rows], root[:, rows])
                largest = self.kernel.sill + system.errors[rows].max(axis=1)
                if (np.linalg.eigvalsh(precision)[:, 0] * largest).min() < 1e-10:
                    return None  # without some datum, the drift is undetermined
                covariance = np.linalg.inv(precision)
                residuals[rows] = covariance @ self.weights[rows]
                variance[rows] = covariance.diagonal(axis1=1, axis2=2)
        variance = problem.units**2 * variance - problem.error_variance
        report = PredictionReport(method=self.method)
        return Kriged(problem.values - problem.units[:, None] * residuals, variance, report)

    def cost_of_dropping(self, targets: Targets) -> tuple[float, float]:
        """Krige some targets again, with every datum that rounding lets the factor keep.

        Differences between close data are derivatives of a smooth field, and tell of places far
        away. Where rounding hides some of them too, only the whole variance bounds their worth.
        """
        if not (len(self.solver.dropped) and self.kernel.sill):
            return 0.0, 0.0
        batch, unit = targets[targets.places.sample(_PROBES)], self.kernel.reference_variance
        own, finer = self._solve_directly(batch), self._finest._solve_directly(batch)
        gain = (own.variance - finer.variance) / unit
        is_open = bool(len(self._finest.solver.dropped)) & (gain > EXACT)
        gain = np.where(is_open, own.variance / unit, gain).max(initial=0)
        # Beyond a few of its standard deviations, a shift shows data that contradict the model.
        shift = min(np.abs(own.mean - finer.mean).max() / np.sqrt(unit), _LIKELY * np.sqrt(gain))
        return float(shift), float(gain)

    def errors_by_cholesky(self, targets: Targets) -> Prior:
        """Return kriging errors as SAS PROC SIM2D draws them: by a factor of their covariance."""
        places, rows = distinct_places(
            targets.places, lambda x: np.hstack([targets[x].support.points, targets[x].terms()])
        )
        batch = targets[places]
        explained = self.solver.whiten_kept(batch.covariance(self._kept).T)
        drift = self.solver.drift_errors(batch.terms(), explained)
        matrix = batch.covariance(batch.support)
        matrix -= explained.T @ explained
        matrix += drift.T @ drift
        # An uncertain drift can raise a target's variance far above the model's.
        root = square_root(
            matrix,
            np.sqrt(np.maximum(matrix.diagonal(), self.kernel.sill)),
            name=f"the covariance of {self.kernel!r} given the data",
            advice=INVALID_MODEL,
            limit=_INDEFINITE,
        )
        root.factor[np.isin(places, targets.pinned[0])] = 0
        error = root.error * self.kernel.sill / self.kernel.reference_variance
        return Prior("cholesky", DenseSampler(root.factor, rows), error)

    def _at_data(self, rows: IntArray) -> FloatArray:
        system, weights = self.problem.system, self.weights[self.solver.kept]
        sums = self.kernel.times(system.support[rows], self._kept, weights)
        return np.asarray(sums + system.drift[rows] @ self.coefficients)

    @functools.cached_property
    def _finest(self) -> "DensePosterior":
        system = attrs.evolve(self.problem.system, singular=_FINEST)
        return DensePosterior(self.problem, DenseSolver(system, self.solver.candidates))

    @functools.cached_property
    def _kept(self) -> Support:
        return self.problem.support[self.solver.kept]

    @property
    def _block_size(self) -> int:
        return max(256, _BLOCK // max(len(self._kept), 128))

    def _solve_directly(self, batch: Batch) -> Solved:
        covariance, terms = batch.covariance(self._kept), batch.terms()
        explained = self.solver.whiten_kept(covariance.T)
        variance = _variance(batch, explained, self.solver.drift_errors(terms, explained))
        return Solved(
            covariance @ self.weights[self.solver.kept] + terms @ self.coefficients, variance
        )

    def _solve_compressed(self, batch: Batch) -> Solved | None:
        """Return the same result for a compact tile in fewer operations, if that is possible.

        A variance costs the square of the number of data. But across a tile, the covariance with
        most data is a polynomial to 11 digits, so all targets lie in the span of a few vectors,
        which are whitened once. Which data those are is measured, whatever the model.
        """
        solver, data, size, support = self.solver, self._kept, len(batch), batch.support
        count, nodes = len(data), Interpolation.node_count(support.points)

        def is_worthwhile(near: int) -> bool:
            # In operations; those of a QR factorisation run at about a third of the speed.
            cost = nodes * count**2 + (6 * count + 2 * size) * (nodes + near) ** 2
            return cost < 0.7 * size * count**2

        if count < _MANY_DATA or self.kernel.variables or not is_worthwhile(0):
            return None
        rule, few = Interpolation.over(support.points), slice(None, None, size // 16)
        from_nodes = np.empty((size, nodes))
        for own, piece in support.pieces(_TILE):
            from_nodes[own] = piece.sum(rule.weights(piece.points))
        centred = attrs.evolve(data, points=data.points - rule.centre)
        at_nodes = self.kernel.matrix(Support(rule.offsets), centred)
        misfit = from_nodes[few] @ at_nodes - batch[few].covariance(data)
        tolerance = _NEGLIGIBLE * self.kernel.sill
        if not is_worthwhile(int((np.abs(misfit).max(axis=0) > tolerance / 30).sum())):
            return None

        # Random sums over every target show any datum whose covariance departs at any of them.
        terms, weights = batch.terms(), self.weights[solver.kept]
        mean = terms @ self.coefficients
        checks = np.random.default_rng(0).standard_normal((_CHECKS, size))
        misfit = checks @ from_nodes @ at_nodes
        for rows in blocks(size, _CACHED // count):
            covariance = batch[rows].covariance(data)
            mean[rows] += covariance @ weights
            misfit -= checks[:, rows] @ covariance
        near = np.flatnonzero(np.abs(misfit).max(axis=0) > tolerance)

        at_nodes[:, near] = 0
        span = np.hstack([solver.whitening[:, near], solver.whitening @ at_nodes.T])
        mixtures = np.hstack([batch.covariance(data[near]), from_nodes]).T
        explained = np.asarray(np.linalg.qr(span, mode="r")) @ mixtures
        drift = solver.drift_errors(terms, span, mixtures)
        return Solved(mean, _variance(batch, explained, drift))


def _variance(batch: Batch, explained: FloatArray, drift: FloatArray) -> FloatArray:
    """Return the prior variance, less what the data explain, plus what the drift costs."""
    return batch.variance - dot(explained, explained) + dot(drift, drift)
