"""NAG's preset numbers and callbacks, as models."""

import math
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from geofield._runtime.arguments import POSITIVE, Bounds, FloatArray, as_floats, as_number, show
from geofield._runtime.functions import accepted_axes
from geofield.compat._nag_errors import coded
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.variograms import _presets
from geofield.variograms._base import Variogram
from geofield.variograms._custom import CustomVariogram


def _cosine(*, variance: float, length: tuple[float], norm: int) -> Variogram:
    scale = as_number("length", length[0], POSITIVE)
    return CustomVariogram(lambda dx: np.cos(dx / scale), variance=variance)


def _brownian_increments(*, variance: float, hurst: float, delta: float, norm: int) -> Variogram:
    power = 2 * as_number("H", hurst, Bounds(above=0, below=1))
    step = as_number("delta", delta, POSITIVE)

    def increments(dx: FloatArray) -> FloatArray:
        x = np.abs(dx) / step
        near = np.abs(x - 1) ** power + (x + 1) ** power - 2 * x**power
        # Far off, those three terms cancel to a few digits.
        far = sum(np.expm1(power * np.log1p(sign / np.maximum(x, 2))) for sign in (1, -1))
        return np.where(x < 2, near, x**power * far) / 2

    return CustomVariogram(increments, variance=variance)


def _nugget(*, variance: float, norm: int) -> Variogram:
    return _presets.Nugget(variance=variance)


# Each preset's constructor, and the fields that ``params`` fills, in order.
_PRESETS: dict[int, tuple[Callable[..., Variogram], tuple[str, ...]]] = {
    1: (_presets.SymmetricStable, ("length", "nu")),
    2: (_presets.Cauchy, ("length", "nu")),
    3: (_presets.Differential, ("length",)),
    4: (_presets.Exponential, ("length",)),
    5: (_presets.Gaussian, ("length",)),
    6: (_nugget, ()),
    7: (_presets.Spherical, ("length",)),
    8: (_presets.Bessel, ("length", "nu")),
    9: (_presets.HoleEffect, ("length",)),
    10: (_presets.WhittleMatern, ("length", "nu")),
    11: (_presets.CompactMatern, ("length", "taper", "nu")),
    12: (_presets.GeneralizedHyperbolic, ("length", "lam", "delta", "kappa")),
    13: (_cosine, ("length",)),
    14: (_brownian_increments, ("hurst", "delta")),
}
_PER_AXIS = ("length", "taper")


def preset_model(
    number: int, params: Any, variance: float, norm: int, ndim: int, count_errno: int
) -> Variogram:
    """Return a preset. The code for a bad value in ``params`` follows that for a bad count."""
    build, names = _PRESETS[number]
    entries = [name for name in names for _ in range(ndim if name in _PER_AXIS else 1)]
    with coded(count_errno):
        values = as_floats("params", [] if params is None else params).ravel().tolist()
        if len(values) != len(entries):
            raise InvalidValueError(
                f"params must hold {len(entries)} values for preset {number} "
                f"({', '.join(entries)}), not {show(params)}"
            )
    rest = iter(values)
    arguments = {x: tuple(islice(rest, ndim)) if x in _PER_AXIS else next(rest) for x in names}
    with coded(count_errno + 1, f"in params={values}, "):
        return build(variance=variance, norm=norm, **arguments)


def callback_model(
    name: str, function: Any, data: object, variance: float, ndim: int, even: bool
) -> Variogram:
    """Return the model of a function of scalars. An even one never sees a negative lag."""
    counts = accepted_axes(function) if callable(function) else frozenset()
    extra = () if data is None and ndim in counts else (data,)
    if ndim + len(extra) not in counts:
        arguments = ", ".join([*"xy"[:ndim], *([] if data is None else ["data"])])
        raise InvalidTypeError(f"{name} must be a function of ({arguments}), not {show(function)}")

    def at(*lag: float) -> float:
        value = function(*(map(math.fabs, lag) if even else lag), *extra)
        return as_number(f"the result of {name} at {lag}", value)

    def correlation(*lags: Any) -> Any:
        rows = zip(*(np.ravel(lag).tolist() for lag in lags))
        return np.reshape([at(*row) for row in rows], np.shape(lags[0]))

    correlation.__name__ = name
    return CustomVariogram(correlation, variance=variance)
