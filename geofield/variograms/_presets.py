"""The preset models."""

import attrs
import numpy as np

from geofield._runtime.arguments import POSITIVE, FloatArray
from geofield.variograms import _bessel
from geofield.variograms._base import BuiltinVariogram, Range, Variogram
from geofield.variograms._parameters import bounded_field, parameter
from geofield.variograms._radial import RadialVariogram, scaled_distance
from geofield.variograms._ranges import practical_distance
from geofield.variograms._tables import tabulated
from geofield.variograms._traits import Traits


@attrs.frozen(kw_only=True, slots=False, repr=False)
class SymmetricStable(RadialVariogram):
    """Correlation ``exp(-r**nu)``: from very rough to the Gaussian.

    Parameters
    ----------
    nu : float
        Above 0 and at most 2.
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.SymmetricStable(nu=1.2).covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.647, 0.368])
    """

    nu: float = parameter(above=0, at_most=2)

    def correlation(self, r: FloatArray) -> FloatArray:
        return np.asarray(np.exp(-(np.asarray(r) ** self.nu)))


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Cauchy(RadialVariogram):
    """Correlation ``(1 + r**2) ** -nu``: smooth, with a tail that decays as a power.

    Parameters
    ----------
    nu : float
        Above 0. The smaller, the heavier the tail.
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Cauchy(nu=1).covariance([0, 0.5, 1]).round(3)
    array([1. , 0.8, 0.5])
    """

    nu: float = parameter(above=0)

    def correlation(self, r: FloatArray) -> FloatArray:
        return np.exp(-self.nu * np.log1p(np.square(r, dtype=float)))

    def traits(self, ndim: int) -> Traits:
        return _with_hyperbolic_density(super().traits(ndim), lam=-self.nu, delta=1.0, kappa=0.0)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Differential(RadialVariogram):
    """Correlation ``(1 + 8r + 25r**2 + 32r**3) (1 - r)**8`` up to 1: smooth and compact.

    Parameters
    ----------
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Differential().covariance([0, 0.5, 1]).round(3)
    array([1.  , 0.06, 0.  ])
    """

    def correlation(self, r: FloatArray) -> FloatArray:
        return _differential(r)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Exponential(RadialVariogram):
    """Correlation ``exp(-r)``: continuous and rough.

    Parameters
    ----------
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Exponential().covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.607, 0.368])
    """

    def correlation(self, r: FloatArray) -> FloatArray:
        return np.exp(np.negative(r, dtype=float))

    def traits(self, ndim: int) -> Traits:
        return _with_hyperbolic_density(super().traits(ndim), lam=0.5, delta=0.0, kappa=1.0)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Gaussian(RadialVariogram):
    """Correlation ``exp(-r**2)``: infinitely smooth.

    Parameters
    ----------
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Gaussian().covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.779, 0.368])
    """

    def correlation(self, r: FloatArray) -> FloatArray:
        return np.exp(-np.square(r, dtype=float))


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Nugget(BuiltinVariogram):
    """White noise: ``variance`` at lag zero, and nothing elsewhere.

    A nugget is part of the field, so it is honoured at a datum and present in realisations. For
    noise that should be filtered out, give the observations an ``error_variance``.

    Parameters
    ----------
    variance : float, default 1

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Nugget(variance=0.5).covariance([0, 1e-9])
    array([0.5, 0. ])
    """

    variance: float = parameter(default=1.0, at_least=0)

    def _formula(self, *lags: FloatArray) -> FloatArray:
        at_zero = lags[0] == 0
        for lag in lags[1:]:
            at_zero = at_zero & (lag == 0)
        return np.asarray(self.variance * at_zero)

    def traits(self, ndim: int) -> Traits:
        return Traits() if self._is_overridden() else Traits(white=True, even=True)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Spherical(RadialVariogram):
    """Correlation ``1 - 1.5r + 0.5r**3`` up to 1: rough and compact.

    Parameters
    ----------
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Spherical().covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.312, 0.   ])
    """

    def correlation(self, r: FloatArray) -> FloatArray:
        r = np.minimum(r, 1.0)
        values = 1 - r
        values *= values
        r *= 0.5
        r += 1
        values *= r
        return values


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Bessel(RadialVariogram):
    """Correlation ``2**nu gamma(nu + 1) J_nu(r) / r**nu``: a damped oscillation.

    Parameters
    ----------
    nu : float
        At least 0. In three axes the model is positive definite from 0.5.
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Bessel(nu=0).covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.938, 0.765])
    """

    nu: float = parameter(at_least=0)

    def correlation(self, r: FloatArray) -> FloatArray:
        return tabulated(_bessel.bessel_j, (self.nu,), r)

    def traits(self, ndim: int) -> Traits:
        return attrs.evolve(super().traits(ndim), bessel_order=self.nu)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class HoleEffect(RadialVariogram):
    """Correlation ``sin(r) / r``: the Bessel model of order one half.

    Parameters
    ----------
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.HoleEffect().covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.959, 0.841])
    """

    def correlation(self, r: FloatArray) -> FloatArray:
        r = np.maximum(r, 1e-100)
        return np.sin(r) / r

    def traits(self, ndim: int) -> Traits:
        return attrs.evolve(super().traits(ndim), bessel_order=0.5)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class WhittleMatern(RadialVariogram):
    """Correlation ``2**(1 - nu) r**nu K_nu(r) / gamma(nu)``, of any smoothness.

    Parameters
    ----------
    nu : float
        Above 0. The field has ``ceil(nu) - 1`` derivatives; 0.5 gives the exponential.
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.WhittleMatern(nu=1.5).covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.91 , 0.736])
    """

    nu: float = parameter(above=0)

    def correlation(self, r: FloatArray) -> FloatArray:
        return _matern(self.nu, r)

    def traits(self, ndim: int) -> Traits:
        return _with_hyperbolic_density(super().traits(ndim), lam=self.nu, delta=0.0, kappa=1.0)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class CompactMatern(RadialVariogram):
    """The Whittle-Matérn correlation times the differential one, which makes it compact.

    Parameters
    ----------
    nu : float
        Above 0: the smoothness.
    taper : float or tuple of float
        Above 0: where the correlation reaches zero, in lengths; or one such number per axis.
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.CompactMatern(nu=1.5, taper=4).covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.767, 0.373])
    """

    nu: float = parameter(above=0)
    taper: float | tuple[float, ...] = bounded_field(attrs.NOTHING, POSITIVE, counts=(1, 2, 3))

    def correlation(self, r: FloatArray) -> FloatArray:
        # With a taper per axis there is no one correlation: this is the first axis's.
        return _matern(self.nu, r) * _differential(r / np.ravel(self.taper)[0])

    def practical_range(self) -> Range:
        if not isinstance(self.taper, tuple):
            return super().practical_range()
        lengths = np.broadcast_to(self.length, len(self.taper)).tolist()
        along_axes = (attrs.evolve(self, taper=taper) for taper in self.taper)
        return tuple(x * practical_distance(m._profile) for x, m in zip(lengths, along_axes))

    practical_range.__doc__ = Variogram.practical_range.__doc__

    def _formula(self, *lags: FloatArray) -> FloatArray:
        if self._has_one_taper():
            return super()._formula(*lags)
        r = scaled_distance(lags, self._scaling(len(lags)), self.norm)
        tapered = scaled_distance(lags, self._taper_scaling(len(lags)), self.norm)
        return np.asarray(self.variance * _matern(self.nu, r) * _differential(tapered))

    def _has_one_taper(self) -> bool:
        return not isinstance(self.taper, tuple) or len(set(self.taper)) == 1

    def _taper_scaling(self, ndim: int) -> FloatArray:
        return np.asarray(self._scaling(ndim) / np.reshape(self.taper, (-1, 1)))

    def _axes(self) -> frozenset[int]:
        axes = super()._axes()
        return axes & {len(self.taper)} if isinstance(self.taper, tuple) else axes

    def traits(self, ndim: int) -> Traits:
        traits = super().traits(ndim)
        if self._has_one_taper() or self._is_overridden():
            return traits
        widest = attrs.evolve(self, taper=float(np.max(self.taper))).traits(ndim).reach
        support = self._half_widths(ndim, self.taper)
        assert widest is not None
        return Traits(even=traits.even, reach=lambda level: np.minimum(widest(level), support))


@attrs.frozen(kw_only=True, slots=False, repr=False)
class GeneralizedHyperbolic(RadialVariogram):
    """Correlation ``(s / delta)**lam K_lam(kappa s) / K_lam(kappa delta)``.

    Here ``s = sqrt(delta**2 + r**2)``. Its limits are the Whittle-Matérn and Cauchy models.

    Parameters
    ----------
    lam : float
        Any number.
    delta, kappa : float
        Above 0.
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.GeneralizedHyperbolic(lam=1, delta=1, kappa=1).covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.92 , 0.738])
    """

    lam: float = parameter()
    delta: float = parameter(above=0)
    kappa: float = parameter(above=0)

    def correlation(self, r: FloatArray) -> FloatArray:
        return tabulated(_bessel.generalized_hyperbolic, (self.lam, self.delta, self.kappa), r)

    def traits(self, ndim: int) -> Traits:
        return _with_hyperbolic_density(super().traits(ndim), self.lam, self.delta, self.kappa)


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Cubic(RadialVariogram):
    """Correlation ``1 - 7r**2 + 8.75r**3 - 3.5r**5 + 0.75r**7`` up to 1.

    Parameters
    ----------
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Cubic().covariance([0, 0.5, 1]).round(3)
    array([1.  , 0.24, 0.  ])
    """

    def correlation(self, r: FloatArray) -> FloatArray:
        r = np.minimum(r, 1.0)
        return (1 - r) ** 4 * (1 + r * (4 + r * (3 + 0.75 * r)))


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Pentaspherical(RadialVariogram):
    """Correlation ``1 - 1.875r + 1.25r**3 - 0.375r**5`` up to 1.

    Parameters
    ----------
    variance, length, norm, angle
        As for `RadialVariogram`.

    Examples
    --------
    >>> import geofield as gf
    >>> gf.Pentaspherical().covariance([0, 0.5, 1]).round(3)
    array([1.   , 0.207, 0.   ])
    """

    def correlation(self, r: FloatArray) -> FloatArray:
        r = np.minimum(r, 1.0)
        return (1 - r) ** 3 * (1 + r * (1.125 + 0.375 * r))


PRESETS: tuple[type[Variogram], ...] = (
    SymmetricStable,
    Cauchy,
    Differential,
    Exponential,
    Gaussian,
    Nugget,
    Spherical,
    Bessel,
    HoleEffect,
    WhittleMatern,
    CompactMatern,
    GeneralizedHyperbolic,
    Cubic,
    Pentaspherical,
)


def _differential(r: FloatArray) -> FloatArray:
    r = np.minimum(r, 1.0)
    return np.asarray((1 + r * (8 + r * (25 + 32 * r))) * (((1 - r) ** 2) ** 2) ** 2)


def _matern(nu: float, r: FloatArray) -> FloatArray:
    if nu % 1 == 0.5 and nu < 100:
        return _bessel.half_integer_matern(nu, r)
    return tabulated(_bessel.matern, (nu,), r)


def _with_hyperbolic_density(traits: Traits, lam: float, delta: float, kappa: float) -> Traits:
    """Add the log density of the Gaussians that the generalised hyperbolic model mixes."""

    def density(log_rate: FloatArray) -> FloatArray:
        rate = np.exp(log_rate)
        return np.asarray(-lam * log_rate - delta**2 * rate - kappa**2 / (4 * rate))

    return attrs.evolve(traits, gaussian_density=density)
