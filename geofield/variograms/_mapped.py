"""A model as it looks in other coordinates. See "Models" in docs/theory.md."""

import functools

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.variograms._base import BuiltinVariogram, Variogram, traits_of
from geofield.variograms._radial import half_widths, scaled_distance
from geofield.variograms._traits import Traits

# Smaller entries of a metric, beside its largest, are what rounding leaves of a rotation undone.
_ROUNDING = 1e-13


@attrs.frozen(kw_only=True, slots=False, repr=False, eq=False)
class MappedVariogram(BuiltinVariogram):
    """A model at the lags ``mapping @ lag``, plus a constant; the mapping has full column rank."""

    model: Variogram
    mapping: FloatArray
    constant: float = 0.0

    def __repr__(self) -> str:
        return repr(self.model)

    def traits(self, ndim: int) -> Traits:
        own, metric = traits_of(self.model, len(self.mapping)), self._metric

        def reach(level: float) -> FloatArray:
            widths = np.full(len(self.mapping), np.inf) if own.reach is None else own.reach(level)
            if metric is not None and own.metric is not None:
                return np.asarray(half_widths(metric) * widths[0] / half_widths(own.metric)[0])
            inverse = np.abs(np.linalg.pinv(self.mapping))
            return np.array([row[row > 0] @ widths[row > 0] for row in inverse])

        is_even = own.even and np.count_nonzero(self.mapping) == ndim
        is_even |= metric is not None and np.count_nonzero(metric) == ndim
        if self.constant and (profile := own.profile):
            own = attrs.evolve(own, profile=lambda r: profile(r) + self.constant)
        return attrs.evolve(own, metric=metric, reach=reach, even=bool(is_even))

    @functools.cached_property
    def _metric(self) -> FloatArray | None:
        if (metric := traits_of(self.model, len(self.mapping)).metric) is None:
            return None
        triangle = np.linalg.qr(metric @ self.mapping).R
        return np.where(np.abs(triangle) > _ROUNDING * np.abs(triangle).max(), triangle, 0.0)

    def _formula(self, *lags: FloatArray) -> FloatArray:
        return self._plain(*lags) + self.constant if self.constant else self._plain(*lags)

    def _plain(self, *lags: FloatArray) -> FloatArray:
        profile = traits_of(self.model, len(self.mapping)).profile
        if self._metric is not None and profile is not None:
            return profile(scaled_distance(lags, self._metric))
        return self.model._evaluate(*np.tensordot(self.mapping, np.broadcast_arrays(*lags), 1))

    def _axes(self) -> frozenset[int]:
        return frozenset(self.mapping.shape[1:])
