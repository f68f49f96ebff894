"""The covariance between values of several variables. See "Several variables" in docs/theory.md."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield.geometry._domain import Domain, Places, distinct_rows
from geofield.geometry._layers import Layers
from geofield.linalg._batched import covariances_below
from geofield.linalg._kernel import ByAxis, Kernel, lags_between
from geofield.linalg._product import Product, Sum
from geofield.variograms._covariance import Covariance


@attrs.frozen(eq=False, slots=False, repr=False)
class CrossKernel(Kernel):
    """A value's last coordinate numbers its variable, and each variable has a variance of 1.

    ``spatial`` is the variables' average model, which says what is near.
    """

    parts: list[Covariance]
    loadings: list[FloatArray]
    """For each part, by variable and independent field."""
    deviations: FloatArray
    """What each variable was divided by."""

    @classmethod
    def of(
        cls,
        parts: list[Covariance],
        loadings: list[FloatArray],
        average: Callable[[FloatArray], Covariance],
    ) -> Self:
        """Scale the variables. ``average`` takes a weight for each part to their sum."""
        variances = sum(part.sill * (a * a).sum(axis=1) for part, a in zip(parts, loadings))
        deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
        scaled = [a / deviations[:, None] for a in loadings]
        spatial = average(np.array([(a * a).sum() / len(a) for a in scaled]))
        kept = [k for k, a in enumerate(scaled) if a.size] or [0]
        return cls(spatial, [parts[k] for k in kept], [scaled[k] for k in kept], deviations)

    def __repr__(self) -> str:
        return f"Coregionalization({', '.join(map(repr, self.parts))})"

    @property
    def variables(self) -> Shape:
        return self.deviations.shape

    @property
    def sill(self) -> float:
        return 1.0

    @property
    def continuous(self) -> Self:
        return attrs.evolve(self, parts=[part.continuous for part in self.parts])

    @property
    def origins(self) -> FloatArray:
        return np.pad(np.arange(len(self.deviations))[:, None] * 1.0, ((0, 0), (self._ndim, 0)))

    def on(self, domain: Domain) -> Places:
        return Layers.of(domain, len(self.deviations))

    def variables_of(self, coords: FloatArray) -> IntArray:
        return self._numbers(coords[:, -1])

    def among(self, coords: FloatArray) -> tuple[Places, IntArray]:
        sites, rows = distinct_rows(coords[:, :-1])
        places, order = super().among(sites)
        return self.on(places.base), order[rows] * len(self.deviations) + self.variables_of(coords)

    def matrix(self, rows: FloatArray, columns: FloatArray) -> FloatArray:
        matrix = np.zeros((len(rows), len(columns)))
        for part, sills in zip(self.parts, self._sills):
            factors = sills[:, self.variables_of(columns)][self.variables_of(rows)]
            matrix += factors * part.matrix(rows[:, :-1], columns[:, :-1])
        return matrix

    def between(self, first: ByAxis, second: ByAxis, apart: bool = False) -> FloatArray:
        lags = lags_between(first[:-1], second[:-1], apart)
        sills = self._sills[:, self._numbers(first[-1]), self._numbers(second[-1])]
        return np.asarray(sum(sill * part(*lags) for sill, part in zip(sills, self.parts)))

    def diagonal(self, coords: FloatArray) -> FloatArray:
        variances = np.einsum("k,kii->i", [part.sill for part in self.parts], self._sills)
        return np.asarray(variances[self._numbers(coords[-1])])

    def below(self, coords: FloatArray) -> Callable[[int, FloatArray], None]:
        parts = [covariances_below(part, coords[:-1]) for part in self.parts]
        numbers = self._numbers(coords[-1])

        def add(j: int, out: FloatArray) -> None:
            pairs = numbers[j] * len(self.deviations) + numbers[j + 1 :]
            for covariances, sills in zip(parts, self._sills) if len(out) else ():
                out += sills.take(pairs) * covariances(j)

        return add

    def product(
        self,
        sources: FloatArray,
        places: Places,
        weights: FloatArray,
        accuracy: float,
        uses: float,
        workers: int | None,
    ) -> Product:
        sites, gathers = self.gathers(sources)
        terms: list[tuple[IntArray, Sum]] = []
        error = 0.0
        for part, loadings, gather in zip(self.parts, self.loadings, gathers):
            gain, own = np.abs(loadings).sum(axis=1).max(), (gather @ weights)
            if gain:
                share, count = accuracy / len(self.parts) / gain, uses * loadings.shape[1]
                own = own.reshape(len(sites), -1)
                product = Product.of(part, sites, places.base, own, share, count, workers)
                terms.append((np.arange(len(sources)), _MixedSum(product, gather, loadings)))
                error += gain * product.error
        return Product(terms, error)

    def gathers(self, coords: FloatArray) -> tuple[FloatArray, list[scipy.sparse.csr_array]]:
        """Return some values' places, and each part's loadings by (place, field) and value."""
        sites, rows = distinct_rows(coords[:, :-1])
        variables = self.variables_of(coords)
        return sites, [gather_of(rows, loadings[variables]) for loadings in self.loadings]

    @property
    def _ndim(self) -> int:
        return self.spatial.ndim

    @functools.cached_property
    def _sills(self) -> FloatArray:
        return np.array([a @ a.T for a in self.loadings])

    def _numbers(self, variables: FloatArray) -> IntArray:
        return np.asarray(variables).astype(int).clip(0, len(self.deviations) - 1)


def gather_of(sites: IntArray, loadings: FloatArray) -> scipy.sparse.csr_array:
    """Return the loadings of values at some sites, by (site, field) and value."""
    count, rank = loadings.shape
    columns = rank * sites[:, None] + np.arange(rank)
    entries = (loadings.ravel(), columns.ravel(), rank * np.arange(count + 1))
    return scipy.sparse.csr_array(entries, (count, rank * (sites.max() + 1))).T.tocsr()


@attrs.frozen(eq=False)
class _MixedSum:
    """The product of one structure, for each of its independent fields."""

    product: Product
    gather: scipy.sparse.csr_array
    loadings: FloatArray

    @property
    def batch(self) -> int:
        return -(-self.product.batch // len(self.loadings.T))

    def add(self, weights: FloatArray, out: FloatArray, workers: int | None) -> None:
        count, rank = self.loadings.shape
        sums = np.zeros((rank, len(out), out.shape[1] // count))
        own = (self.gather @ weights).reshape(-1, rank * len(out))
        self.product.add(own, sums.reshape(rank * len(out), -1), workers)
        out += (sums.reshape(rank, -1).T @ self.loadings.T).reshape(out.shape)
