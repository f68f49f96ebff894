"""The mean of a function of a normal variable. See "Transforms" in docs/theory.md."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, special

from geofield._runtime.arguments import FloatArray

# So many standard deviations each way hold all but 1e-15 of the probability.
_WIDTH = 8.0
# Gauss-Legendre nodes across that width: 1e-5 where the integrand ends in a square root.
_NODES = 64
# In standard deviations. They reach further, for functions that grow like the exponential.
_NORMAL_NODES = np.linspace(-12, 12, 241)
# A table of this many scores places a jump to within 1e-4 of the probability.
_SCORES = 2**15
# Between variances in this ratio, the mean is linear in the variance to as much.
_RATIO = 1.1
# A smaller variance is finer than the table, and counts as none.
_LEAST_VARIANCE = 1e-9


def box_cox_mean(power: float, mean: FloatArray, variance: FloatArray) -> FloatArray:
    """Return the mean of ``(1 + power * x) ** (1 / power)``, where a negative base counts as 0."""
    deviation, base = np.sqrt(variance), 1 + power * mean
    with np.errstate(divide="ignore", invalid="ignore"):
        # The nodes are centred on the integrand's peak, and start where the base passes zero.
        divisor = base + np.sqrt((base**2 + 4 * power * variance).clip(0))
        peak = np.where(divisor > 0, 2 * deviation / divisor, 0)
        zero = -base / (power * deviation) if power > 0 else -np.inf
    low = np.fmax(peak - _WIDTH, np.minimum(zero, peak))
    half, total = (peak + _WIDTH - low) / 2, np.zeros(mean.shape)
    for node, weight in zip(*special.roots_legendre(_NODES)):
        z = low + half * (node + 1)
        scores = mean + deviation * z
        values = special.inv_boxcox(scores, power)
        values = np.where(power * scores < -1, 0 if power > 0 else np.inf, values)
        total += weight * np.exp(-z * z / 2) * values
    return np.asarray(total * half / math.sqrt(2 * math.pi))


def smooth_mean(
    function: Callable[[FloatArray], FloatArray], mean: FloatArray, variance: FloatArray
) -> FloatArray:
    """Return the mean of a smooth function of normal variables, by the trapezoidal rule."""
    deviation, density = np.sqrt(variance), np.exp(-(_NORMAL_NODES**2) / 2)
    terms = (weight * function(mean + deviation * z) for z, weight in zip(_NORMAL_NODES, density))
    return np.asarray(sum(terms) / density.sum())


def tabulated_mean(
    function: Callable[[FloatArray], FloatArray], mean: FloatArray, variance: FloatArray
) -> FloatArray:
    """Return the mean of a function that may have kinks and jumps, by smoothing a table of it."""
    means, variances = np.where(np.isnan(variance), np.nan, mean).ravel(), variance.ravel()
    result = function(means)
    places = np.flatnonzero((variances > _LEAST_VARIANCE) & ~np.isnan(means))
    levels = np.floor(np.log(variances[places]) / math.log(_RATIO))
    for level in np.unique(levels):
        own, ends = places[levels == level], _RATIO ** np.array([level, level + 1])
        margin = _WIDTH * math.sqrt(ends[1])
        scores = np.linspace(means[own].min() - margin, means[own].max() + margin, _SCORES)
        waves = 2 * np.pi * fft.rfftfreq(_SCORES, scores[1] - scores[0])
        tables = fft.irfft(fft.rfft(function(scores)) * np.exp(-np.outer(ends / 2, waves**2)))
        first, second = (np.interp(means[own], scores, table) for table in tables)
        result[own] = first + (second - first) * (variances[own] - ends[0]) / (ends[1] - ends[0])
    return result.reshape(mean.shape)
