"""Data and a model as kriging sees them. See "Kriging" in docs/theory.md."""

import functools
from typing import Any, Self

import attrs
import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray, IntArray
from geofield.linalg._kernel import Kernel
from geofield.linalg._solver import System
from geofield.posterior._trend import Trend


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Problem:
    """A row for each measured value, with no gaps. Columns of values share all else."""

    trend: Trend
    coords: FloatArray
    values: FloatArray
    error_variance: FloatArray
    covariates: FloatArray | None
    groups: IntArray | None
    rows: IntArray
    """The number by which messages call each."""
    cells: IntArray
    """Where each stands in the user's values, flattened."""
    singular: float
    workers: int | None

    def __len__(self) -> int:
        return len(self.coords)

    def __getitem__(self, keep: BoolArray) -> Self:
        fields = attrs.asdict(self, recurse=False).items()
        rows: dict[str, Any] = {k: x[keep] for k, x in fields if isinstance(x, np.ndarray)}
        return attrs.evolve(self, **rows)

    @property
    def kernel(self) -> Kernel:
        """The covariance of the residuals."""
        return self.trend.kernel

    @functools.cached_property
    def factors(self) -> FloatArray:
        """What each value's departure from its known mean is divided by, as a column."""
        return self.trend.factors(self.coords)

    @functools.cached_property
    def residuals(self) -> FloatArray:
        """The drift and the field at the data, with any measurement error."""
        return (self.values - self.trend.known(self.coords)) / self.factors

    @functools.cached_property
    def system(self) -> System:
        """The equations for the weights."""
        errors = self.error_variance / self.factors[:, 0] ** 2
        drift = self.trend.terms(self.coords, self.covariates)
        return System(self.kernel, self.coords, errors, drift, self.singular, self.workers)
