"""A coordinate for each parameter, in which the units of data and template do not matter."""

import math

import attrs

from geofield.fitting._parameters import Parameter

# The search for a range goes this factor beyond the distances that the data cover.
_BEYOND = 100.0
# Variances are searched on a logarithmic scale down to this share of the data's, then linearly.
SMALL_VARIANCE = 1e-3


@attrs.frozen
class Axis:
    """Values within ends, as ``origin + unit * exp(x)``, or as ``unit * x`` with no origin."""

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


def amplitude_axis(p: Parameter, typical: float) -> Axis:
    """Return an axis that is logarithmic about a typical value, and reaches zero."""
    low, high = _allowed(p, 0.0, typical * 1e8 ** (1 / p.power))
    if 0 not in p.bounds and p.bounds.lower == 0:
        low = min(1e-12 * typical, high / 2)
    small = SMALL_VARIANCE * typical
    return Axis(low, high, unit=small, origin=-small)


def length_axis(p: Parameter, typical: float, reach: float, span: tuple[float, float]) -> Axis:
    """Return an axis at whose zero the covariance halves at the longest distance."""

    def halving_at(distance: float) -> float:
        return float(typical * (distance / reach) ** p.power)

    ends = sorted(map(halving_at, (span[0] / _BEYOND, span[1] * _BEYOND)))
    return Axis(*_allowed(p, *ends), unit=halving_at(span[1]), origin=0.0)


def other_axis(p: Parameter) -> Axis:
    """Return an axis about the value in the template."""
    lower = p.bounds.lower
    if math.isinf(lower):
        unit = math.degrees(1) if p.role == "angle" else abs(p.value) or 1.0
        reach = 100 * max(unit, abs(p.value))
        return Axis(*_allowed(p, p.value - reach, p.value + reach), unit=unit)
    unit = p.value - lower or min(1.0, p.bounds.upper - lower)
    top = lower + 50 * max(unit, 1.0) if math.isinf(p.bounds.upper) else p.bounds.upper
    if lower in p.bounds:
        return Axis(*_allowed(p, lower, top), unit=unit, origin=lower - unit)
    return Axis(*_allowed(p, lower + min(unit, 1.0) / 1000, top), unit=unit, origin=lower)
