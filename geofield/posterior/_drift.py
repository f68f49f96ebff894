"""The terms of the unknown drift, for every variable. See "Kriging" in docs/theory.md."""

import functools

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.data._means import DriftBasis
from geofield.geometry._coordinates import Chart, CoordinateMap
from geofield.geometry._support import Support


@attrs.frozen(eq=False, slots=False)
class DriftTerms:
    """The matrix F of universal kriging: a block of columns for each variable.

    A variable with a known mean has none.
    """

    bases: list[DriftBasis]
    coordinates: CoordinateMap
    chart: Chart
    ndim: int
    """The number of the model's axes. A further coordinate numbers the variable."""

    @property
    def size(self) -> int:
        """The number of unknown coefficients."""
        return sum(basis.size for basis in self.bases)

    @property
    def covariate_count(self) -> int:
        """The number of covariates that each target needs."""
        return max(basis.covariate_count for basis in self.bases)

    @property
    def is_constant(self) -> bool:
        """Whether the terms are the same at every point."""
        return not self.size or (len(self.bases) == 1 and len(self.bases[0].exponents) == 1)

    def at(
        self, support: Support, covariates: FloatArray | None, origins: FloatArray | None = None
    ) -> FloatArray:
        """Return the terms of some values, with a row for each.

        A neighbourhood estimates a drift of its own. For that, give each value the point of its
        target as an origin: the terms are then all those of `ranks`, in the offsets from it.
        """

        def at_points(points: FloatArray, values: IntArray | slice) -> FloatArray:
            own = None if covariates is None else covariates[values]
            return self._at_points(points, own, None if origins is None else origins[values])

        return support.of_trend(at_points)

    @functools.cached_property
    def ranks(self) -> IntArray:
        """The order in which a neighbourhood takes up its terms, if its data determine them.

        It is 0 for a constant, 1 for a covariate, and otherwise the term's degree plus 1.
        """
        powers = [(x.sum(), x[: own.ndim].sum()) for own in self._local for x in own.exponents]
        return np.array([total + (degree > 0) for total, degree in powers], dtype=int)

    @functools.cached_property
    def _local(self) -> list[DriftBasis]:
        somewhere = np.ones((1, self.ndim))
        ndim = self.coordinates.offsets(somewhere, somewhere).shape[1]
        return [basis.local(ndim) for basis in self.bases]

    def _at_points(
        self, points: FloatArray, covariates: FloatArray | None, origins: FloatArray | None
    ) -> FloatArray:
        if origins is None:
            inputs, functions = self.chart(points[:, : self.ndim]), self.bases
        else:
            inputs = self.coordinates.offsets(points[:, : self.ndim], origins[:, : self.ndim])
            functions = [basis.terms for basis in self._local]  # type: ignore[misc]
        if len(functions) == 1:
            return functions[0](inputs, covariates)
        blocks = []
        for variable, function in enumerate(functions):
            rows = points[:, -1] == variable
            terms = function(inputs[rows], None if covariates is None else covariates[rows])
            blocks.append(np.zeros((len(points), terms.shape[1])))
            blocks[-1][rows] = terms
        return np.hstack(blocks)
