"""The dual weights of simulated data, without a solve. See "Many data" in docs/theory.md."""

import math

import numpy as np
from numpy.polynomial import Chebyshev

from geofield._runtime.arguments import FloatArray
from geofield.linalg._iterative import _MOST_STEPS, _Matrix, _spectrum
from geofield.linalg._vecchia import VecchiaFactor


def draw_weights(factor: VecchiaFactor, count: int, accuracy: float) -> FloatArray:
    """Return the kriging weights of fixed draws of data from the model, of shape (data, count).

    Their covariance is ``inv(K)``, less the drift's part. The factor's typical weights have that
    covariance only as far as ``M = W @ K @ W.T`` is the identity, so a polynomial in M that is
    near its inverse square root corrects them. The products with K may miss by ``accuracy``.
    """
    weights = factor.typical_weights(count)
    matrix = _Matrix.of(factor, weights[:, :1], accuracy, 4 * count)
    low, high = _spectrum(factor, matrix, weights[:, :1])
    rate = math.acosh((high + low) / (high - low))
    degree = min(round((1 + math.log(high / low) / 2) / rate), _MOST_STEPS)
    first, *others = Chebyshev.interpolate(lambda x: x**-0.5, degree, (low, high)).coef

    total, last = first * weights, None
    for coefficient in others:
        image = factor.solve(matrix(weights, factor.system.workers))[0]
        image = (2 * image - (high + low) * weights) / (high - low)
        last, weights = weights, image if last is None else 2 * image - last
        total += coefficient * weights
    return np.asarray(total)
