"""What a user says of the method, and what counts as exact."""

from typing import Any

import attrs
import numpy as np

METHODS = ("auto", "cholesky", "circulant", "split", "separable", "globe", "scaffold", "embedding")
# A matrix of this many places takes a gigabyte and some seconds: the most that is factored unasked.
LARGEST_DENSE = 10_000


@attrs.frozen(kw_only=True)
class Settings:
    """The checked arguments that choose and tune a method."""

    method: str = "auto"
    tolerance: float | None = None
    dtype: np.dtype[Any] = np.dtype(np.float64)
    workers: int | None = None

    @property
    def strict(self) -> float:
        """The tolerance for a method that should be exact."""
        return self.tolerance or exact_tolerance(self.dtype)

    @property
    def for_quadrature(self) -> float | None:
        """The share of a given tolerance at which the integration of supports aims."""
        return self.tolerance and self.tolerance / 2

    def less(self, error: float) -> "Settings":
        """Return the settings for what an error leaves of a given tolerance: at least half."""
        limit = self.tolerance
        return attrs.evolve(self, tolerance=limit and max(limit - error, limit / 2))


def exact_tolerance(dtype: np.dtype[Any]) -> float:
    """Return the largest covariance error that counts as exact."""
    return 1e-5 if dtype == np.float32 else 1e-8
