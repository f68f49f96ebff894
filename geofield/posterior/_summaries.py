"""Kriging from some data, and from weighted sums of them all. See "Many data" in docs/theory.md."""

from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.geometry._support import Support
from geofield.linalg._local import SMALLEST_PIVOT
from geofield.linalg._operator import Demand, product_onto_support
from geofield.linalg._roots import pivoted_cholesky, solve_triangle
from geofield.linalg._solver import System

# A sum with less than this share of the largest variance is rounding.
_ROUNDING = 1e-12
# One of whose variance the neighbours leave less than this share adds only the products' errors.
_REDUNDANT = 1e-6


@attrs.frozen(eq=False)
class Summaries:
    """Weighted sums of all the data, which are uncorrelated and have a variance of 1.

    Further columns of weights go with them, each the dual weights a of some values ``K @ a``. The
    kriging of those values from all the data is known, so a local kriging can be compared with it.
    """

    system: System
    count: int
    weights: FloatArray
    """Of shape (data, count + further columns)."""
    with_data: FloatArray
    """K times those."""
    drift_and_values: FloatArray
    """The sums of the drift's terms, and then of the values, with a row for each sum."""
    accuracy: float
    """What a product with the weights may miss."""

    @classmethod
    def of(cls, system: System, span: FloatArray, dual: FloatArray, accuracy: float) -> Self:
        """Return the sums whose weights span some columns, with some dual weights."""
        basis = np.linalg.qr(span)[0]
        count, weights = basis.shape[1], np.hstack([basis, dual])
        with_data = covariances_times(system, system.support, weights, accuracy)
        with_data += system.errors[:, None] * weights
        variances, modes = np.linalg.eigh(weights[:, :count].T @ with_data[:, :count])
        is_kept = variances > _ROUNDING * variances.max(initial=0)
        modes = modes[:, is_kept] / np.sqrt(variances[is_kept])
        own, own_with_data = weights[:, :count] @ modes, with_data[:, :count] @ modes
        return cls(
            system,
            own.shape[1],
            np.hstack([own, dual]),
            np.hstack([own_with_data, with_data[:, count:]]),
            np.hstack([own.T @ system.drift, own_with_data.T @ dual]),
            accuracy,
        )

    @classmethod
    def none(cls, system: System, values: FloatArray) -> Self:
        """Return no sums, for kriging some values from neighbours alone."""
        columns = system.drift.shape[1] + values.shape[1]
        return cls(system, 0, np.zeros(values.shape), values, np.empty((0, columns)), 0.0)

    def with_targets(self, targets: Support) -> FloatArray:
        """Return the targets' covariances with the data times the weights, a row for each."""
        return covariances_times(self.system, targets, self.weights, self.accuracy)


class LocalSystem:
    """The universal kriging equations of some data and the summaries, factored."""

    def __init__(
        self, summaries: Summaries, data: IntArray, singular: float = SMALLEST_PIVOT
    ) -> None:
        system, self.count, near = summaries.system, summaries.count, summaries.system.support[data]
        matrix = system.kernel.matrix(near, near)
        matrix[np.diag_indices(len(data))] += system.errors[data]
        self._lower, kept = _factor(matrix, singular * system.kernel.sill)
        self.data = data[kept]
        with_summaries, values = np.hsplit(summaries.with_data[self.data], [self.count])
        self._overlap = solve_triangle(self._lower, with_summaries, lower=True)
        remainder = np.eye(self.count) - self._overlap.T @ self._overlap
        self._remainder, self._kept = _factor(remainder, _REDUNDANT)
        at_data = np.hstack([system.drift[self.data], values])
        whitened = self._whiten(at_data, summaries.drift_and_values)
        drift, self._values = np.hsplit(whitened, [system.drift.shape[1]])
        self._q, r = np.linalg.qr(drift)
        self._from_terms = np.linalg.pinv(r).T

    def krige(
        self, with_data: FloatArray, products: FloatArray, terms: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return E, D, and how far the estimates of the values depart from those from all data.

        The arguments have a row for each target: its covariances with this system's data, what
        `Summaries.with_targets` gives, and its drift's terms. The data lower the targets'
        covariance by ``E.T @ E``, and estimating the drift raises it by ``D.T @ D``.
        """
        explained = self._whiten(with_data.T, products[:, : self.count].T)
        drift = self._from_terms @ terms.T - self._q.T @ explained
        estimates = explained.T @ self._values + drift.T @ (self._q.T @ self._values)
        return explained, drift, estimates - products[:, self.count :]

    def _whiten(self, by_datum: FloatArray, by_summary: FloatArray) -> FloatArray:
        first = solve_triangle(self._lower, by_datum, lower=True)
        left = (by_summary - self._overlap.T @ first)[self._kept]
        return np.vstack([first, solve_triangle(self._remainder, left, lower=True)])


def covariances_times(
    system: System, targets: Support, weights: FloatArray, accuracy: float
) -> FloatArray:
    """Return the targets' covariances with the data times some weights, the last being typical."""
    demand = Demand(weights[:, -1:], accuracy, weights.shape[1], system.workers)
    product = product_onto_support(system.kernel, system.support, targets, demand)
    sums = np.zeros((weights.shape[1], len(targets)))
    product.add(weights, sums, system.workers)
    return sums.T


def _factor(matrix: FloatArray, smallest: float) -> tuple[FloatArray, IntArray]:
    """Return the Cholesky factor of the rows that are not redundant, and those rows."""
    lower, order = pivoted_cholesky(matrix, smallest)
    return np.asfortranarray(lower[: lower.shape[1]]), order[: lower.shape[1]]
