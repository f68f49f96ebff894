"""What a model can tell the fast paths. See "Models" in docs/theory.md."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import FloatArray, as_finite


def _as_metric(metric: ArrayLike | None) -> FloatArray | None:
    return None if metric is None else as_finite("metric", metric)


@attrs.frozen(kw_only=True, eq=False)
class Traits:
    """What a model knows of itself in a given number of axes, as `Variogram.traits` returns it.

    Every entry is optional, and only saves time: what a model does not state is found from its
    values, or done without. A subclass's statements are tested before they are used.

    Attributes
    ----------
    metric : ndarray of shape (d, d), optional
        An invertible matrix T such that the covariance depends on the lag h through
        ``r = |T @ h|`` alone.
    profile : callable, optional
        The covariance, or an unbounded model's semivariance, as a function of an array of that r.
    reach : callable, optional
        Takes a level, and returns the lag per axis beyond which the correlation is under it.
    even : bool, default False
        Whether flipping any one axis leaves the covariance unchanged.
    white : bool, default False
        Whether the covariance is zero at every lag but zero.
    gaussian_density : callable, optional
        Takes t and returns log w(t), up to a constant, if the correlation is the mixture of
        Gaussians ``integral of w(t) exp(-exp(t) r**2) dt``.
    bessel_order : float, optional
        nu, if the correlation is that of ``Bessel(nu=nu)``.
    unbounded : bool, default False
        Whether the model has a semivariance and no sill. Its mixture is then of the semivariances
        ``1 - exp(-exp(t) r**2)``. A subclass need not state this.

    Examples
    --------
    >>> import numpy as np
    >>> import geofield as gf
    >>> class Sheared(gf.Variogram):
    ...     def covariance(self, dx, dy):
    ...         return np.exp(-np.hypot(dx - dy, dy))
    ...
    ...     def traits(self, ndim):
    ...         return gf.Traits(metric=[[1, -1], [0, 1]], profile=lambda r: np.exp(-r))
    >>> gf.simulator(Sheared(), gf.Grid((30, 30))).report.exact
    True
    """

    metric: FloatArray | None = attrs.field(default=None, converter=_as_metric)
    profile: Callable[[FloatArray], FloatArray] | None = None
    reach: Callable[[float], FloatArray] | None = None
    even: bool = False
    white: bool = False
    gaussian_density: Callable[[FloatArray], FloatArray] | None = None
    bessel_order: float | None = None
    unbounded: bool = False


def traits_over(own: Traits, axes: tuple[int, ...], ndim: int) -> Traits:
    """Return the traits of a model that is given some of ``ndim`` axes."""

    def reach(level: float) -> FloatArray:
        widths = np.full(ndim, np.inf)
        widths[list(axes)] = _reach_of(own, level)
        return widths

    if len(axes) < ndim:
        return Traits(reach=reach, even=own.even or len(axes) == 1, unbounded=own.unbounded)
    metric = None if own.metric is None else own.metric[:, np.argsort(axes)]
    return attrs.evolve(own, metric=metric, reach=reach)


def traits_of_product(first: Traits, second: Traits, ndim: int) -> Traits:
    """Return the traits of a product, whose correlation is at most that of either factor."""

    def reach(level: float) -> FloatArray:
        return np.zeros(ndim) + np.minimum(_reach_of(first, level), _reach_of(second, level))

    white = first.white or second.white
    return Traits(reach=reach, even=white or (first.even and second.even), white=white)


def _reach_of(traits: Traits, level: float) -> FloatArray | float:
    if traits.white:
        return 0.0
    return np.inf if traits.reach is None else traits.reach(level)
