"""The covariance between values of a field. See "Kriging" in docs/theory.md."""

import functools
from collections.abc import Callable, Sequence
from typing import Self, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield.geometry._domain import Domain, Places, PointSet
from geofield.geometry._tiles import tiles_of
from geofield.linalg._batched import covariances_below
from geofield.linalg._product import Product
from geofield.variograms._covariance import Covariance, stretch
from geofield.variograms._geometry import JUST_OFF_ZERO, metric_of

ByAxis: TypeAlias = Sequence[FloatArray] | FloatArray

# Points per tile of a domain that is made of data: neighbours then share the cache.
_TILE = 256


@attrs.frozen(eq=False, slots=False, repr=False)
class Kernel:
    """Of one variable, where a value's coordinates are those of its place."""

    spatial: Covariance

    def __repr__(self) -> str:
        return repr(self.spatial)

    @property
    def variables(self) -> Shape:
        """What the variables add to the shape of a field."""
        return ()

    @property
    def sill(self) -> float:
        """The variance of a value."""
        return self.spatial.sill

    @property
    def reference_variance(self) -> float:
        """What errors are shares of."""
        return self.spatial.reference_variance or 1.0

    @property
    def continuous(self) -> Self:
        """The kernel without its nugget."""
        return attrs.evolve(self, spatial=self.spatial.continuous)

    @functools.cached_property
    def metric(self) -> FloatArray:
        """T such that ``|T h|`` ranks lags as the model does."""
        return metric_of(self.spatial)

    @property
    def origins(self) -> FloatArray:
        """The coordinates of each variable at one place."""
        return np.zeros((1, self.spatial.ndim))

    def on(self, domain: Domain) -> Places:
        """Return the values of a field on a domain."""
        return domain

    def variables_of(self, coords: FloatArray) -> IntArray:
        """Return the variable of each value."""
        return np.zeros(len(coords), dtype=int)

    def places_of(self, coords: FloatArray) -> FloatArray:
        """Return the place of each value."""
        return coords[..., : self.spatial.ndim]

    def stretched(self, coords: FloatArray, origin: FloatArray) -> FloatArray:
        """Return the values' places in the metric, where the nearest is the most correlated."""
        return stretch(self.places_of(coords - origin), self.metric)

    def among(self, coords: FloatArray) -> tuple[Places, IntArray]:
        """Return places that hold some values, and which of them each value is."""
        order = np.concatenate(tiles_of(coords, _TILE))
        return PointSet.of(coords[order]), np.argsort(order)

    def matrix(self, rows: FloatArray, columns: FloatArray) -> FloatArray:
        """Return the covariance between two sets of values."""
        return self.spatial.matrix(rows, columns)

    def between(self, first: ByAxis, second: ByAxis, apart: bool = False) -> FloatArray:
        """Return covariances pair by pair, from coordinates by axis; with no nugget if apart."""
        return self.spatial(*lags_between(first, second, apart))

    def diagonal(self, coords: FloatArray) -> FloatArray | float:
        """Return the variances, from coordinates by axis."""
        return self.sill

    def below(self, coords: FloatArray) -> Callable[[int, FloatArray], None]:
        """Return the function that adds to an array the covariances of value j with later ones.

        The coordinates are by axis, value and system.
        """
        parts = [covariances_below(part, coords) for part in self.spatial.structures]

        def add(j: int, out: FloatArray) -> None:
            for covariances in parts if len(out) else ():
                out += covariances(j)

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
        """Return the cheapest product that is within the accuracy for weights like these."""
        return Product.of(self.spatial, sources, places.base, weights, accuracy, uses, workers)


def lags_between(first: ByAxis, second: ByAxis, apart: bool) -> list[FloatArray]:
    """Return lags by axis, of which none is zero if the points are to count as apart."""
    lags: list[FloatArray] = [x - y for x, y in zip(first, second)]
    if apart:
        lags[0] = np.where(lags[0] == 0, JUST_OFF_ZERO, lags[0])
    return lags
