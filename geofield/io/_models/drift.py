"""The drift whose residuals a model describes, as a model file holds it."""

from typing import Any, Self

import attrs

from geofield._runtime.arguments import show
from geofield.errors import InvalidValueError

MAX_DEGREE = 20


@attrs.frozen
class DriftSpec:
    """The terms of an unknown mean. Their coefficients are estimated anew from the data at hand."""

    degree: tuple[int, ...] = (0,)
    """That of the polynomial in the coordinates: one for all variables, or one for each."""
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    """Those of the covariates that are classes."""

    @classmethod
    def read(cls, entry: Any) -> Self:
        """Return the drift in a file's entry."""
        kinds = {"degree": int, "covariates": str, "categorical": str}
        if isinstance(entry, dict) and all(
            isinstance(items, list) and all(type(x) is kinds.get(key) for x in items)
            for key, items in entry.items()
        ):
            drift = cls(**{key: tuple(entry[key]) for key in kinds if entry.get(key)})
            is_known = set(drift.categorical) <= set(drift.covariates)
            if is_known and min(drift.degree) >= 0 and max(drift.degree) <= MAX_DEGREE:
                return drift
        raise InvalidValueError(
            f'"drift" may have only the lists "degree", of 0 to {MAX_DEGREE}, "covariates", of '
            f'names, and "categorical", of some of those, unlike {show(entry)}'
        )

    @property
    def entry(self) -> dict[str, Any]:
        """The drift as a file holds it."""
        return attrs.asdict(self, filter=lambda _, items: bool(items))

    @property
    def instructions(self) -> str:
        """How to give the drift in Python, as the end of a message."""
        means = ", ".join(f"gf.Drift({degree})" for degree in self.degree)
        text = f"pass mean=[{means}]" if self.degree[1:] else f"pass mean={means}"
        if self.covariates:
            text += f", and read the data with covariates={list(self.covariates)}"
        return text + f" and categorical={list(self.categorical)}" * bool(self.categorical)

    @property
    def is_constant(self) -> bool:
        """Whether the mean is one number, so that the model is that of the values themselves."""
        return not (any(self.degree) or self.covariates)
