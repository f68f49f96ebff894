"""The result of setting up any method of simulation. See "Priors" in docs/theory.md."""

from collections.abc import Callable
from typing import Any

import attrs

from geofield.priors._sampler import Sampler


@attrs.frozen(eq=False)
class Prior:
    """A sampler of zero-mean fields, the name of its method, and its computed error."""

    method: str
    sampler: Sampler
    error: float
    """The largest difference between the fields' covariance and the model's, over the variance."""
    figures: dict[str, Any] = attrs.Factory(dict)
    """The further attributes of the method's report, by name."""
    builders: tuple[Callable[..., "Prior"] | None, ...] = (None,)
    """For each structure of several variables, or for a whole model of one, what takes another
    covariance and the domain to a prior with the same layout of noise, if the method can."""
