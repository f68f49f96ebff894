"""Bessel-function correlations, in forms that neither overflow nor cancel."""

import functools
import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from geofield._runtime.arguments import FloatArray

# From these orders on the plain functions overflow, and Debye's expansion is good to rounding.
_DEBYE_ORDER_K = 25.0
_DEBYE_ORDER_J = 300.0
_DEBYE_TERMS = 11


def matern(nu: float, r: FloatArray) -> FloatArray:
    """Return ``2**(1 - nu) r**nu K_nu(r) / gamma(nu)``."""
    return np.asarray(np.exp(_log_scaled_k(nu, r) - r))


def half_integer_matern(nu: float, r: FloatArray) -> FloatArray:
    """Return the same for nu = 1/2, 3/2, ...: a polynomial times ``exp(-r)``."""
    degree = int(nu)
    r = np.minimum(r, 1000.0)  # zero from here on, and the polynomial stays finite
    polynomial: FloatArray | float = 1.0
    for k in range(degree, 0, -1):
        polynomial = 1 + polynomial * r * (2 * (degree - k + 1) / (k * (2 * degree - k + 1)))
    return np.asarray(polynomial * np.exp(-r))


def generalized_hyperbolic(lam: float, delta: float, kappa: float, r: FloatArray) -> FloatArray:
    """Return ``(s / delta)**lam K_lam(kappa s) / K_lam(kappa delta)`` for s = hypot(delta, r)."""
    s = np.hypot(delta, r)
    excess = r * (r / (s + delta))  # s - delta, without cancellation
    at_zero = _log_scaled_k(abs(lam), np.asarray(kappa * delta))
    log_ratio = _log_scaled_k(abs(lam), kappa * s) - at_zero - kappa * excess
    return np.asarray(np.exp(log_ratio + 2 * min(lam, 0) * np.log1p(excess / delta)))


def bessel_j(nu: float, r: FloatArray) -> FloatArray:
    """Return ``2**nu gamma(nu + 1) J_nu(r) / r**nu``."""
    r = np.asarray(r, dtype=np.float64)
    if nu >= _DEBYE_ORDER_J:
        z = np.minimum(r / nu, 0.75)
        excess = -z * z / (1 + np.sqrt(1 - z * z))
        logarithm = nu * excess + _log_debye(nu, excess, sign=1)
        return np.where(z < 0.75, np.exp(logarithm), 0.0)  # else under 1e-19
    values = np.empty_like(r)
    near = r <= 4 * math.sqrt(nu + 1)
    step = -0.25 * r[near] ** 2
    series = np.ones_like(step)
    for k in range(36, 0, -1):
        series = 1 + series * step / (k * (nu + k))
    values[near] = series
    far = np.minimum(r[~near], 1e15)  # beyond, a float does not hold the phase
    values[~near] = np.exp(math.lgamma(nu + 1) + nu * np.log(2 / far)) * special.jv(nu, far)
    return values


def _log_scaled_k(nu: float, x: FloatArray) -> FloatArray:
    """Return ``log(e**x x**nu K_nu(x))``, less its value at zero where that is finite."""
    if nu >= _DEBYE_ORDER_K:
        z = np.minimum(x / nu, 1e150)
        excess = z * z / (1 + np.sqrt(1 + z * z))
        exponent = nu * (z + excess) / (1 + z + excess)  # x - nu * excess, without cancellation
        return np.asarray(exponent + _log_debye(nu, excess, sign=-1))
    # Under the floor the value is that at zero, to rounding; over 1e8, kve gives up.
    floor = 1e-11 if nu >= 1 else 1e-300
    inside = np.clip(x, floor, 1e8)
    scale = 2 ** (1 - nu) / math.gamma(nu) if nu > 0 else 1.0
    scaled_k = special.k1e(inside) if nu == 1 else special.kve(nu, inside)
    far = np.maximum(x, 1e8)
    tail = (nu - 0.5) * np.log(far / 1e8) + (4 * nu * nu - 1) / 8 * (1 / far - 1e-8)
    logarithm = np.log(scale * inside**nu * scaled_k) + tail
    return np.where(x >= floor, logarithm, x) if nu > 0 else np.asarray(logarithm)


def _log_debye(nu: float, excess: FloatArray, sign: int) -> FloatArray:
    """Return the log of K (sign -1) or J (sign 1) at ``nu z``, by Debye's series for large nu.

    It is normalised at zero. ``excess`` is ``sqrt(1 - sign z**2) - 1``. The caller adds the leading
    term, ``sign nu excess``.
    """
    root = 1 + excess
    terms = (u * (sign / nu) ** k for k, u in enumerate(_debye_polynomials()))
    series = sum(terms, start=Polynomial([0.0]))
    exponent = -sign * nu * np.log1p(excess / 2)
    return np.asarray(exponent + np.log(series(1 / root) / series(1.0) / np.sqrt(root)))


@functools.cache
def _debye_polynomials() -> list[Polynomial]:
    p = Polynomial([0.0, 1.0])
    polynomials = [Polynomial([1.0])]
    while len(polynomials) < _DEBYE_TERMS:
        u = polynomials[-1]
        polynomials.append(p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8)
    return polynomials
