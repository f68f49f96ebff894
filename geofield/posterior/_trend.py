"""A value is ``known + factor * (terms @ coefficients + field)``.

See "Kriging" in docs/theory.md.
"""

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, as_floats, show
from geofield.data._means import DriftBasis, KnownMean, known_part, scale_at
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Places
from geofield.linalg._kernel import Kernel


@attrs.frozen(eq=False)
class Trend:
    """All that a value is besides the kernel's field."""

    kernel: Kernel
    means: list[KnownMean]
    """One for each column of values."""
    scale: KnownMean
    bases: list[DriftBasis]
    """One for each of the kernel's variables."""

    @property
    def size(self) -> int:
        """The number of unknown coefficients."""
        return sum(basis.size for basis in self.bases)

    @property
    def covariate_count(self) -> int:
        """The number of covariates that each target needs."""
        return max(basis.covariate_count for basis in self.bases)

    @property
    def is_uniform(self) -> bool:
        """Whether the terms are the same at every place."""
        return all(len(basis.exponents) <= 1 for basis in self.bases) and not callable(self.scale)

    @property
    def ranks(self) -> IntArray:
        """By local term: 0 for a constant, 1 for a covariate, and else its degree plus 1."""
        powers = [(x.sum(), x[: basis.ndim].sum()) for basis in self.bases for x in basis.exponents]
        return np.array([total + (degree > 0) for total, degree in powers], dtype=int)

    def known(self, points: FloatArray) -> FloatArray:
        """Return the known means by point and column."""
        each = (np.broadcast_to(known_part(x, tuple(points.T)), len(points)) for x in self.means)
        return np.column_stack(list(each))

    def factor(self, coordinates: tuple[FloatArray, ...]) -> FloatArray:
        """Return the factor, as an array that broadcasts against the coordinates."""
        if not (factor := scale_at(self.scale, coordinates)).all():
            raise InvalidValueError("with data, scale must be above 0 at every datum and target")
        return factor

    def factor_on(self, places: Places) -> FloatArray:
        """Return the factor as an array that broadcasts to a field."""
        return places.evaluate(self.factor) if callable(self.scale) else self.factor(())

    def factors(self, points: FloatArray) -> FloatArray:
        """Return the factor at points, as a column."""
        return np.broadcast_to(self.factor(tuple(points.T)), len(points))[:, None]

    def terms(
        self, points: FloatArray, covariates: FloatArray | None, about: FloatArray | None = None
    ) -> FloatArray:
        """Return the terms by point. With an origin ``about`` for each, they are the local ones."""
        variables, places = self.kernel.variables_of(points), self.kernel.places_of(points)
        blocks = []
        for variable, basis in enumerate(self.bases):
            rows = slice(None) if len(self.bases) == 1 else variables == variable
            own = places[rows], None if covariates is None else covariates[rows]
            values = basis(*own) if about is None else basis.terms(*own, about[rows])
            blocks.append(np.zeros((len(points), values.shape[1])))
            blocks[-1][rows] = values
        return np.asarray(np.hstack(blocks) / self.factors(points))

    def target_covariates(self, covariates: object, shape: tuple[int, ...]) -> FloatArray | None:
        """Return the targets' covariates, checked, with one row per place."""
        count, size = self.covariate_count, int(np.prod(shape))
        if covariates is None and count == 0:
            return None
        if covariates is None:
            raise InvalidValueError(
                f"the data have {count} covariates, so the targets need them too: pass covariates="
            )
        if count == 0:
            raise InvalidValueError(
                "covariates were given for the targets, but they are used only when the data "
                "have covariates and the mean is a Drift"
            )
        array = as_floats("covariates", covariates)
        if np.isinf(array).any():
            raise InvalidValueError("covariates must be finite, or NaN if missing, not infinite")
        allowed = [(size, count), (*shape, count), *([(size,), shape] if count == 1 else [])]
        if array.shape not in allowed:
            raise InvalidValueError(
                f"covariates must have shape {(*shape, count)}, not {show(array.shape)}"
            )
        return array.reshape(size, count)
