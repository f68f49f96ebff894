"""What is to be predicted: places, their covariates, and the data that they lie on."""

import functools
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Domain, Places
from geofield.posterior._footprint import Footprint
from geofield.posterior._problem import Problem
from geofield.posterior._trend import Trend


@attrs.frozen(eq=False)
class Batch:
    """Centres, their covariates if the drift has any, and the footprint that they share."""

    points: FloatArray
    covariates: FloatArray | None
    footprint: Footprint
    labels: IntArray | None = None
    """In cross-validation, the label of the data that each must do without."""

    @classmethod
    def at_data(cls, problem: Problem, labels: IntArray | None = None) -> Self:
        """Return the data themselves as targets."""
        return cls(problem.coords, problem.covariates, Footprint.point(problem.kernel), labels)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: slice | IntArray) -> Self:
        covariates = None if self.covariates is None else self.covariates[index]
        labels = None if self.labels is None else self.labels[index]
        return type(self)(self.points[index], covariates, self.footprint, labels)

    def terms(self, trend: Trend, about: FloatArray | None = None) -> FloatArray:
        """Return the drift's terms, averaged over the footprint."""
        at_points = functools.partial(trend.terms, covariates=self.covariates, about=about)
        return self.footprint.average(at_points, self.points)

    def covariance(self, coords: FloatArray) -> FloatArray:
        """Return the covariance with some data, of shape (targets, data)."""
        return self.footprint.matrix(self.points, coords)

    @property
    def variance(self) -> FloatArray:
        """Of what is predicted, before any data are known."""
        return self.footprint.variances[self.footprint.kernel.variables_of(self.points)]


@attrs.frozen(eq=False)
class Targets:
    """Places as some data see them. One with a gap in its covariates is not active."""

    places: Places
    covariates: FloatArray | None
    """By place in space."""
    footprint: Footprint
    problem: Problem
    on_data: IntArray
    """The active places that lie on a datum, in order."""
    rows: IntArray
    """The datum of each: an exact one, where noisy ones share its place."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        domain: Domain,
        covariates: object,
        footprint: Footprint | None = None,
    ) -> Self:
        """Check the covariates, and find their gaps and the places that are those of data."""
        footprint = footprint or Footprint.point(problem.kernel)
        checked = problem.trend.target_covariates(covariates, domain.shape)
        if checked is not None:
            domain = domain.only(~np.isnan(checked.sum(axis=1)))
            if not domain.count:
                raise InvalidValueError("covariates are NaN at every target, so none is left")
        every = problem.kernel.on(domain)
        rows = places = np.empty(0, dtype=int)
        if footprint.is_point:
            rows, places = every.coinciding(problem.coords).nonzero()
        order = np.argsort(problem.error_variance[rows], kind="stable")
        on_data = every.among_active(np.unique(places))
        by_place = order[np.argsort(places[order], kind="stable")]
        first = by_place[np.searchsorted(places[by_place], on_data)]
        return cls(every, checked, footprint, problem, on_data, rows[first])

    @property
    def pinned(self) -> tuple[IntArray, IntArray]:
        """The places that lie on a datum with no measurement error, and those data."""
        is_exact = (self.problem.error_variance[self.rows] == 0) & self.footprint.is_point
        return self.on_data[is_exact], self.rows[is_exact]

    def __getitem__(self, places: IntArray) -> Batch:
        """Return some places; one that lies on a datum takes its coordinates to the last bit."""
        points = self.places.points_at(places)
        if len(self.on_data):
            found = np.searchsorted(self.on_data, places).clip(max=len(self.on_data) - 1)
            lies_on = self.on_data[found] == places
            points[lies_on] = self.problem.coords[self.rows[found[lies_on]]]
        if self.covariates is None:
            return Batch(points, None, self.footprint)
        layers = self.places.size // len(self.covariates)
        return Batch(points, self.covariates[places // layers], self.footprint)
