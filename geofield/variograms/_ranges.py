"""Distances at which a correlation falls to a given level, found numerically."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray

Profile: TypeAlias = Callable[[FloatArray], FloatArray]

_DISTANCES = 2.0 ** np.arange(-60, 60, 0.125)
_PRACTICAL_LEVEL = 0.05


def practical_distance(profile: Profile) -> float:
    """Return the end of a compact support, or else the first fall to 5%."""
    with np.errstate(all="ignore"):
        # The value just off zero leaves out a nugget, but (1 - exp(-r)) / r cancels to 0 there.
        values = profile(np.append([0.0, 1e-150], _DISTANCES))
        top = float(values[1] if values[1] > 0 else np.fmin(values[0], np.nanmax(values[1:])))
        if top <= 0:
            return 0.0
        if np.isfinite(end := end_of_support(profile, top)):
            return end
        level = _PRACTICAL_LEVEL * top
        start = _DISTANCES[np.argmax(values[2:] > level)]
        return first_below(lambda r: profile(np.maximum(r, start)), level)


def end_of_support(profile: Profile, top: float) -> float:
    """Return the distance from which a profile is zero, or infinity if only rounding ends it."""
    end = last_above(profile, 0.0)
    if end in (0, np.inf):
        return end
    *before, last = np.abs(profile(np.array([0.9 * end, 0.95 * end, np.nextafter(end, 0)])))
    # Both tails are tiny long before they end. One that cancels then drops by a whole last bit.
    underflows = max(before) <= 1e-100 * top
    cancels = max(before) <= 1e-9 * top and last > 1e-20 * top
    return np.inf if underflows or cancels else end


def first_below(profile: Profile, level: float) -> float:
    """Return the first distance at which the profile is at most ``level``."""
    return _edge(lambda r: np.logical_or.accumulate(profile(r) <= level))


def last_above(profile: Profile, level: float) -> float:
    """Return the distance from which the profile's size stays at most ``level``."""
    return _edge(lambda r: np.logical_and.accumulate(np.abs(profile(r))[::-1] <= level)[::-1])


def _edge(is_past: Callable[[FloatArray], BoolArray]) -> float:
    """Return the distance from which a condition on distances holds, by repeated subdivision."""
    distances = _DISTANCES
    for _ in range(11):
        past = is_past(distances)
        if past[0] or not past[-1]:
            break
        first = int(np.argmax(past))
        distances = np.linspace(distances[first - 1], distances[first], 65)
    if distances is _DISTANCES:
        return 0.0 if past[0] else np.inf
    return float(distances[-1])
