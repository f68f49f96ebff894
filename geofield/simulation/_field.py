"""A field with no data, as a user states it."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from geofield._chooser.posing import AnyModel, Statement, per_variable
from geofield._runtime.arguments import FloatArray
from geofield.data._means import KnownMean, as_known_mean, mean_field, scale_at
from geofield.domains._grid import Where, as_where, domain_of, geometry_of
from geofield.domains._space import space_of
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Domain, Nodes, Places
from geofield.linalg._kernel import Kernel
from geofield.priors._mixed import prior_of
from geofield.priors._prior import Prior
from geofield.priors._sampler import AnchoredSampler
from geofield.variograms._covariance import Covariance


@attrs.frozen(eq=False)
class Field:
    """A model, where it is wanted, its mean and its scale, all checked."""

    statement: Statement
    where: Where
    domain: Domain
    kernel: Kernel
    known: KnownMean

    @classmethod
    def of(cls, model: AnyModel, where: Any, mean: Any, scale: Any) -> Self:
        """Check a user's arguments."""
        stated, domain = domain_of(where := as_where(where)), space_of(where)
        statement = Statement.of(model, scale, stated.bounds, geometry_of(where)[0])
        names = statement.names
        means = per_variable(mean, names, len(names)) if names else [mean]
        known = statement.function([as_known_mean(x, stated.ndim) for x in means])
        return cls(statement, where, domain, statement.kernel(domain.bounds, domain.periods), known)

    @property
    def places(self) -> Places:
        """Each variable at each place."""
        return self.kernel.on(self.domain)

    @property
    def nodes(self) -> Nodes:
        """The domain, which must be a flat grid."""
        if not isinstance(self.domain, Nodes):
            raise InvalidValueError("a geographic grid has no even lags to embed; use gf.simulator")
        return self.domain

    def prior(self, build: Callable[[Covariance], Prior]) -> Prior:
        """Return the field's prior, given a way to draw a model of one variable."""
        prior = prior_of(self.kernel, build)
        if not self.kernel.spatial.unbounded:
            return prior
        first = 0 if self.domain.active is None else int(self.domain.active.argmax())
        return attrs.evolve(prior, sampler=AnchoredSampler(prior.sampler, self.domain.size, first))

    def mean(self) -> FloatArray:
        """Return the mean, as an array that broadcasts to a field."""
        return mean_field(self.known, self.places)

    def variance(self) -> FloatArray:
        """Return the variance by place."""
        model, origin = self.statement.model, np.zeros(self.domain.ndim)
        variances = np.atleast_2d(model.covariance(*origin)).diagonal() * self.scale() ** 2
        return np.asarray((variances + 0 * self.mean() + np.zeros(self.places.shape)).ravel())

    def scale(self) -> FloatArray:
        """Return the factor on departures from it, likewise."""
        scale = self.statement.function([self.statement.scale] * (len(self.statement.names) or 1))
        return (
            self.places.evaluate(lambda x: scale_at(scale, x))
            if callable(scale)
            else scale_at(scale, ())
        )
