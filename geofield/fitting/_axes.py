"""The search coordinate of each parameter, scaled so that the data's units do not matter."""

import functools
import math
from collections.abc import Callable

import attrs

from geofield._runtime.arguments import FloatArray
from geofield.fitting._parameters import Parameter
from geofield.fitting._template import Template
from geofield.variograms._geometry import even_directions

# The search for a range goes this factor beyond the distances that the data cover.
_BEYOND = 100.0
# Variances are searched on a logarithmic scale down to this share of the data's, then linearly.
SMALL_VARIANCE = 1e-3


@attrs.frozen
class ParameterAxis:
    """The map from a search coordinate x to a parameter's value, between ``low`` and ``high``.

    The value is ``origin + unit * exp(x)``, or ``unit * x`` if there is no origin.
    """

    low: float
    high: float
    unit: float
    origin: float | None = None

    def value(self, x: float) -> float:
        """Return the value at a coordinate, exactly an end at the coordinate of one."""
        if x <= self.coordinate(self.low):
            return self.low
        if x >= self.coordinate(self.high):
            return self.high
        value = self.unit * x if self.origin is None else self.origin + self.unit * math.exp(x)
        return min(max(value, self.low), self.high)

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a value, or of the nearer end."""
        value = min(max(value, self.low), self.high)
        if self.origin is None:
            return value / self.unit
        return math.log((value - self.origin) / self.unit)

    def argument(self, p: Parameter, template: Template, values: dict[Parameter, float]) -> float:
        """Return what the model is given for this axis's parameter, from the values on all axes."""
        return values[p]


@attrs.frozen(eq=False)
class SlopeAxis(ParameterAxis):
    """The amplitude of an unbounded structure, measured by its mean semivariance at some lags.

    The units of a slope change with the exponent, so a search could not move one without the other.
    """

    lags: FloatArray = attrs.field(kw_only=True)
    """Of shape (count, axes)."""

    def argument(self, p: Parameter, template: Template, values: dict[Parameter, float]) -> float:
        slope = p.value or 1.0
        structure = template.structure_with(p.structure, values | {p: slope})
        level = float(structure.semivariance(*self.lags.T).mean() or 1.0)
        return float(values[p] * slope / level ** (1 / p.power))


def _allowed(p: Parameter, low: float, high: float) -> tuple[float, float]:
    """Return a range cut to the declared bounds, and kept just off those that are excluded."""
    bounds = p.bounds
    width = min(bounds.upper - bounds.lower, max(abs(p.value), high - low))
    least = bounds.lower + (0 if bounds.lower in bounds else 1e-12 * max(abs(bounds.lower), width))
    most = bounds.upper - (0 if bounds.upper in bounds else 1e-12 * max(abs(bounds.upper), width))
    least = least if math.isfinite(bounds.lower) else -math.inf
    most = most if math.isfinite(bounds.upper) else math.inf
    if max(low, least) < min(high, most):
        return max(low, least), min(high, most)
    # The declared bounds lie wholly outside what the data suggest.
    return (least, min(most, 100 * least)) if least >= high else (max(least, most / 100), most)


def amplitude_axis(
    p: Parameter, template: Template, variance: float, extent: FloatArray
) -> ParameterAxis:
    """Return an axis that reaches zero, and is logarithmic where the data's variance is met."""
    structure = template.nonzero_structure(p.structure)
    if structure.unbounded:
        typical = variance ** (1 / p.power)
        lags = even_directions(structure.ndim) * extent / 3
        make: Callable[..., ParameterAxis] = functools.partial(SlopeAxis, lags=lags)
    else:
        typical = (p.value or 1.0) * (variance / (structure.sill or 1.0)) ** (1 / p.power)
        make = ParameterAxis
    low, high = _allowed(p, 0.0, typical * 1e8 ** (1 / p.power))
    if 0 not in p.bounds and p.bounds.lower == 0:
        low = min(1e-12 * typical, high / 2)
    small = SMALL_VARIANCE * typical
    return make(low, high, unit=small, origin=-small)


def length_axis(
    p: Parameter, typical: float, reach: float, span: tuple[float, float]
) -> ParameterAxis:
    """Return a logarithmic axis, at whose zero the covariance halves at the longest distance.

    ``reach`` is where it halves when the lengths are ``typical``, and ``span`` holds a short and
    the longest distance between data.
    """

    def halving_at(distance: float) -> float:
        return float(typical * (distance / reach) ** p.power)

    ends = sorted(map(halving_at, (span[0] / _BEYOND, span[1] * _BEYOND)))
    return ParameterAxis(*_allowed(p, *ends), unit=halving_at(span[1]), origin=0.0)


def other_axis(p: Parameter) -> ParameterAxis:
    """Return an axis for an angle or a shape parameter, centred on its value in the template."""
    lower = p.bounds.lower
    if math.isinf(lower):
        unit = math.degrees(1) if p.role == "angle" else abs(p.value) or 1.0
        reach = 100 * max(unit, abs(p.value))
        return ParameterAxis(*_allowed(p, p.value - reach, p.value + reach), unit=unit)
    unit = p.value - lower or min(1.0, p.bounds.upper - lower)
    top = lower + 50 * max(unit, 1.0) if math.isinf(p.bounds.upper) else p.bounds.upper
    if lower in p.bounds:
        return ParameterAxis(*_allowed(p, lower, top), unit=unit, origin=lower - unit)
    return ParameterAxis(*_allowed(p, lower + min(unit, 1.0) / 1000, top), unit=unit, origin=lower)
