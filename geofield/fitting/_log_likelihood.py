"""The Gaussian likelihood of data in blocks, with its derivatives. See "Fitting" in docs/theory.md.

With one block it is exact, and with many it is Vecchia's.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.progress import progress
from geofield._runtime.threads import map_tasks
from geofield.errors import InvalidValueError
from geofield.fitting._blocks import Batch
from geofield.fitting._scoring import Score
from geofield.fitting._search_space import Term
from geofield.variograms._covariance import Covariance
from geofield.variograms._stand_in import stand_in

# Under this share of the variance, a pivot's logarithm is mostly rounding.
_SINGULAR = 1e-12
# A combination of the orthonormal drift terms that is smaller at some data is absent there.
_ABSENT = 1e-7
# The indices of blocks up to this size are kept between calls: a few megabytes each.
_WORTH_KEEPING = 512


@attrs.frozen(eq=False)
class Measurements:
    """Every value of every variable in one list, less its mean."""

    coords: FloatArray
    extent: FloatArray
    variable: IntArray
    residuals: FloatArray
    error_variance: FloatArray
    drift: FloatArray
    """Orthonormal columns, which make the restricted likelihood that of orthonormal contrasts."""

    def __len__(self) -> int:
        return len(self.coords)


@attrs.frozen(eq=False)
class Likelihood:
    """The product of the densities of some blocks, each given its neighbours."""

    data: Measurements
    batches: list[Batch]
    columns: FloatArray
    """The terms of the drift that these blocks determine, then the residuals."""
    freedom: int
    restricted: bool
    workers: int | None

    @classmethod
    def of(
        cls, data: Measurements, batches: list[Batch], restricted: bool, workers: int | None
    ) -> Self:
        """Return the likelihood of the data in the batches, which need not be all."""
        rows, drift = np.concatenate([batch.own for batch in batches]), data.drift
        if len(rows) < len(data) and drift.size:
            _, strengths, directions = np.linalg.svd(drift[rows], full_matrices=False)
            drift = drift @ directions[strengths > _ABSENT].T
        freedom = len(rows) - restricted * drift.shape[1]
        return cls(data, batches, np.c_[drift, data.residuals], freedom, restricted, workers)

    def score(self, model: list[Term], changes: Sequence[list[Term]] = ()) -> Score:
        """Return the negative log-likelihood, with derivatives along changes of the model."""

        @functools.cache
        def bounded(part: Covariance) -> Covariance:
            return Covariance(stand_in(part.model, self.data.extent), part.ndim)

        model, *changes = ([Term(bounded(x), sill) for x, sill in y] for y in (model, *changes))
        with progress(len(self.batches), "batch") as advance:

            def work(batch: Batch) -> tuple[FloatArray, ...]:
                advance(1)
                return self._sums(batch, model, changes)

            sums = map_tasks(work, self.batches, self.workers)
        volume, products, volume_slopes, product_slopes, information = (
            np.sum(part, axis=0) for part in zip(*sums)
        )
        # Scaling to a unit diagonal lets variables differ in size by any factor.
        scale = np.outer(*[products.diagonal()[:-1] ** -0.5] * 2)
        among_drift = products[:-1, :-1] * scale
        drift_covariance = np.linalg.inv(among_drift) * scale
        contrast = np.r_[-drift_covariance @ products[:-1, -1], 1.0]
        squares = float(contrast @ products @ contrast)
        gradient = volume_slopes + product_slopes @ contrast @ contrast
        if self.restricted:
            volume += np.linalg.slogdet(among_drift)[1] - np.log(scale.diagonal()).sum()
            gradient += np.tensordot(product_slopes[:, :-1, :-1], drift_covariance)
        cost = float(volume + squares + self.freedom * math.log(2 * math.pi)) / 2
        return Score(cost, gradient / 2, information, squares / self.freedom)

    def _sums(
        self, batch: Batch, model: list[Term], changes: Sequence[list[Term]]
    ) -> tuple[FloatArray, ...]:
        """Return log det K, ``columns.T inv(K) columns``, their slopes, and the information."""
        given, size = batch.given, batch.members.shape[1]
        matrices = _matrices(self.data, batch.members)
        covariance = matrices(model)
        covariance[:, range(size), range(size)] += self.data.error_variance[batch.members]
        whitening = _whitening(covariance, model)
        whitened = whitening @ self.columns[batch.members]
        own = whitened[:, given:].reshape(-1, whitened.shape[-1])
        volume = -2 * np.log(whitening.diagonal(axis1=1, axis2=2)[:, given:]).sum()

        volume_slopes = np.empty(len(changes))
        product_slopes = np.empty((len(changes), own.shape[1], own.shape[1]))
        ratios = np.empty((len(changes), len(whitening), size - given, size))
        for i, (change, ratio) in enumerate(zip(changes, ratios)):
            np.matmul(whitening[:, given:] @ matrices(change), whitening.swapaxes(1, 2), out=ratio)
            volume_slopes[i] = np.trace(ratio, given, 1, 2).sum()
            # The part among a block's own data appears once, and that with its neighbours twice.
            weights = np.where(np.arange(size) < given, 1.0, 0.5)
            half = own.T @ (ratio @ (weights[:, None] * whitened)).reshape(own.shape)
            product_slopes[i] = -half - half.T
            if self.restricted and not given:
                _project_out(whitened[0, :, :-1], ratio[0])
            ratio *= np.sqrt(weights)
        flat = ratios.reshape(len(changes), len(own) * size)
        return volume, own.T @ own, volume_slopes, product_slopes, flat @ flat.T


def _matrices(data: Measurements, members: IntArray) -> Callable[[list[Term]], FloatArray]:
    """Return the function from a sum of terms to its matrix in each block."""
    first, second, to_square = _pairs(members.shape[1])
    lags = [
        x.take(first, axis=1) - x.take(second, axis=1)
        for x in data.coords[members].T.swapaxes(1, 2)
    ]
    variable = data.variable[members]

    @functools.cache
    def values(structure: Covariance) -> FloatArray:
        with np.errstate(all="ignore"):
            return structure(*lags)

    @functools.cache
    def entries(width: int) -> IntArray:
        return variable.take(first, axis=1) * width + variable.take(second, axis=1)

    def matrices(terms: list[Term]) -> FloatArray:
        total = np.zeros(lags[0].shape)
        for structure, sill in terms:
            total += values(structure) * (sill.take(entries(len(sill))) if sill.size > 1 else sill)
        return total.take(to_square, axis=1)

    return matrices


def _pairs(size: int) -> tuple[IntArray, IntArray, IntArray]:
    """Return the rows and columns of a triangle, and each entry's place in it or its mirror's."""
    return _small_pairs(size) if size <= _WORTH_KEEPING else _small_pairs.__wrapped__(size)


@functools.lru_cache(8)
def _small_pairs(size: int) -> tuple[IntArray, IntArray, IntArray]:
    first, second = np.tril_indices(size)
    to_square = np.empty((size, size), dtype=np.intp)
    to_square[first, second] = to_square[second, first] = np.arange(len(first))
    return first, second, to_square


def _whitening(matrices: FloatArray, model: list[Term]) -> FloatArray:
    """Overwrite matrices with the inverses of their lower Cholesky factors."""
    least = _SINGULAR * matrices.diagonal(axis1=1, axis2=2)
    for matrix, limits in zip(matrices, least):
        upper, failed = scipy.linalg.lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed or not (upper.diagonal() ** 2 > limits).all():
            raise InvalidValueError(
                f"the data's covariance matrix under {' + '.join(repr(x) for x, _ in model)} is "
                "singular or indefinite, so they have no likelihood; add a Nugget or an "
                "error_variance"
            )
        matrix[:] = scipy.linalg.lapack.dtrtri(upper, overwrite_c=True)[0].T
    return matrices


def _project_out(drift: FloatArray, matrix: FloatArray) -> None:
    """Take the span of the drift out of the rows and the columns of a matrix."""
    if drift.size:
        norms = np.linalg.norm(drift, axis=0)
        basis = scipy.linalg.orth(drift / np.where(norms > 0, norms, 1))
        matrix -= basis @ (basis.T @ matrix)
        matrix -= (matrix @ basis) @ basis.T
