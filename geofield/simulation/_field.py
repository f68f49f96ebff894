"""A field with no data, as a user states it."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from geofield._problems.model import AnyModel, CheckedModel, per_variable
from geofield._runtime.arguments import FloatArray
from geofield.data._means import KnownMean, as_known_mean, mean_field
from geofield.domains._grid import Where, as_where, domain_of, geometry_of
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

    checked: CheckedModel
    where: Where
    stated: Domain
    """The places in the user's coordinates."""
    domain: Domain
    """The same in the model's."""
    kernel: Kernel
    means: list[KnownMean]

    @classmethod
    def of(cls, model: AnyModel, where: Any, mean: Any, scale: Any) -> Self:
        """Check a user's arguments."""
        stated = domain_of(where := as_where(where))
        checked = CheckedModel.of(model, scale, stated.ndim, geometry_of(where)[0])
        names, domain = checked.names, checked.coordinates.domain(stated)
        means = per_variable(mean, names, len(names)) if names else [mean]
        kernel = checked.kernel(domain.bounds, domain.periods)
        return cls(
            checked, where, stated, domain, kernel, [as_known_mean(x, stated.ndim) for x in means]
        )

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
        return self.checked.by_variable([mean_field(x, self.stated) for x in self.means])

    def variance(self) -> FloatArray:
        """Return the variance by place."""
        model, origin = self.checked.model, np.zeros(self.domain.ndim)
        variances = np.atleast_2d(model.covariance(*origin)).diagonal() * self.scale() ** 2
        return np.asarray((variances + 0 * self.mean() + np.zeros(self.places.shape)).ravel())

    def scale(self) -> FloatArray:
        """Return the factor on departures from it, likewise."""
        return self.checked.by_variable([self.checked.scale_on(self.stated)])
