"""What a simulator says of its own accuracy."""

from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import DTypeLike

from geofield._chooser.settings import METHODS, Settings, exact_tolerance
from geofield._runtime.arguments import POSITIVE, as_choice, as_number, show
from geofield._runtime.display import html_table
from geofield._runtime.threads import as_workers
from geofield.errors import InvalidValueError
from geofield.priors._prior import Prior


@attrs.frozen(kw_only=True, repr=False)
class Report:
    """How far the covariance of a simulator's fields is from the model's.

    Attributes
    ----------
    method : str
        What ran.
    covariance_error : float
        The largest difference between the fields' covariance and the model's over the domain, as
        a share of the variance. It is computed, never assumed.
    dtype : str
        The fields' type.
    exact : bool
        Whether that error is at most 1e-8, or 1e-5 in float32.

    Examples
    --------
    >>> import geofield as gf
    >>> report = gf.CholeskySimulator(gf.Exponential(), gf.Grid(3)).report
    >>> report.method, report.exact
    ('cholesky', True)
    """

    method: str
    covariance_error: float = attrs.field(converter=float)
    dtype: str = "float64"

    @classmethod
    def _of(cls, prior: Prior, dtype: np.dtype[Any]) -> Self:
        """Return the report on a prior, with those of its figures that this class shows."""
        figures = {name: x for name, x in prior.figures.items() if name in attrs.fields_dict(cls)}
        return cls(method=prior.method, covariance_error=prior.error, dtype=dtype.name, **figures)

    @property
    def exact(self) -> bool:
        """Whether the error is at most 1e-8, or 1e-5 in float32."""
        return self.covariance_error <= exact_tolerance(np.dtype(self.dtype))

    def _lines(self) -> dict[str, str]:
        verdict = "exact" if self.exact else "approximate"
        error = f"{self.covariance_error:.2g} of the variance ({verdict})"
        return {"method": self.method, "covariance error": error}

    def __str__(self) -> str:
        return "\n".join(f"{name}: {text}" for name, text in self._lines().items())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {'; '.join(str(self).splitlines())}>"

    def _repr_html_(self) -> str:
        return html_table("Report", self._lines().items())


def as_settings(
    tolerance: object, dtype: DTypeLike, workers: object, method: object = "auto"
) -> Settings:
    """Return checked settings, where a tolerance of None stands for the method's default."""
    return Settings(
        method=as_choice("method", method, METHODS),
        tolerance=None if tolerance is None else as_number("tolerance", tolerance, POSITIVE),
        dtype=_as_dtype(dtype),
        workers=as_workers(workers),
    )


def _as_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """Return float32 or float64."""
    for allowed in (np.dtype(np.float64), np.dtype(np.float32)):
        try:
            if np.dtype(dtype) == allowed:
                return allowed
        except TypeError:
            break
    raise InvalidValueError(f"dtype must be float64 or float32, not {show(dtype)}")
