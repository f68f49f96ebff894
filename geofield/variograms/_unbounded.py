"""Radial models with a semivariance and no sill."""

import attrs
import numpy as np

from geofield._runtime.arguments import ANY_NUMBER, POSITIVE, FloatArray
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.variograms._base import Variogram, no_covariance
from geofield.variograms._mistakes import call_formula
from geofield.variograms._parameters import bounded_field, parameter
from geofield.variograms._radial import EllipticVariogram, scaled_distance
from geofield.variograms._traits import Traits


@attrs.frozen(kw_only=True, slots=False, repr=False)
class UnboundedVariogram(EllipticVariogram):
    """The semivariance ``slope * growth(r)``, with no sill. Subclass it and define ``growth``.

    Only the field's differences are stationary, so it has no variance, covariance or range.

    Parameters
    ----------
    slope : float, default 1
        The factor on the growth.
    length, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import numpy as np
    >>> import geofield as gf
    >>> class Logarithmic(gf.UnboundedVariogram):
    ...     def growth(self, r):
    ...         return np.log1p(r)
    >>> Logarithmic(slope=2, length=10).semivariance([0, 10, 1000]).round(3)
    array([0.   , 1.386, 9.23 ])
    """

    slope: float = parameter(default=1.0, at_least=0)
    length: float | tuple[float, ...] = bounded_field(1.0, POSITIVE, counts=(1, 2, 3), zonal=True)
    angle: float | tuple[float, ...] = bounded_field(0.0, ANY_NUMBER, counts=(3,))

    def growth(self, r: FloatArray) -> FloatArray:
        """Return the semivariance for a slope of 1, at scaled distances: 0 at ``r = 0``.

        Parameters
        ----------
        r : ndarray
            Non-negative distances, in units of the length.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import numpy as np
        >>> import geofield as gf
        >>> gf.Power(nu=0.5).growth(np.array([0.0, 1.0, 9.0]))
        array([0., 1., 3.])
        """
        raise InvalidTypeError(f"{type(self).__name__} must define growth(self, r)")

    def traits(self, ndim: int) -> Traits:
        return attrs.evolve(self._geometry(ndim), profile=self._profile, unbounded=True)

    def _profile(self, r: FloatArray) -> FloatArray:
        is_ours = type(self).growth is Power.growth
        return self.slope * (self.growth(r) if is_ours else call_formula(self.growth, r))

    def _unbounded_formula(self, *lags: FloatArray) -> FloatArray:
        return np.asarray(self._profile(scaled_distance(lags, self._scaling(len(lags)))))

    def _formula(self, *lags: FloatArray) -> FloatArray:
        raise no_covariance(self)

    def _is_unbounded(self) -> bool:
        return True

    def _scaled(self, factor: float) -> Variogram:
        return self._with("slope", factor * self.slope) or Variogram._scaled(self, factor)

    def _check(self, ndim: int) -> None:
        if self._is_overridden() or type(self).semivariance is not Variogram.semivariance:
            raise InvalidValueError(
                f"{type(self).__name__} must be defined by growth(self, r) alone; for a function "
                "of the lags, subclass gf.Variogram"
            )
        super()._check(ndim)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Power(UnboundedVariogram):
    """Semivariance ``slope * r**nu``: fractional Brownian motion with Hurst exponent ``nu / 2``.

    With data it needs a `Drift`. Without, its fields are zero at the first node or point.

    Parameters
    ----------
    nu : float, default 1
        Above 0 and below 2. The default is the linear model.
    slope, length, angle
        As for `UnboundedVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Power(slope=2, nu=1.5).semivariance([0, 1, 4])
    array([ 0.,  2., 16.])
    """

    nu: float = parameter(default=1.0, above=0, below=2)

    def growth(self, r: FloatArray) -> FloatArray:
        return np.asarray(np.asarray(r) ** self.nu)

    def traits(self, ndim: int) -> Traits:
        return attrs.evolve(super().traits(ndim), gaussian_density=lambda t: -self.nu / 2 * t)
