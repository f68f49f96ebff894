"""Evaluating a costly function on few distances and interpolating to the many."""

import functools
from collections.abc import Callable

import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray

_FIRST_OCTAVE, _OCTAVES = -20, 30
_PIECE_BITS = 5  # 32 polynomial pieces per octave
_DEGREE = 6
_ACCURACY = 2e-14
_WORTHWHILE_SIZE = 4096
_FRACTION_BITS = 52 - _PIECE_BITS


def tabulated(
    function: Callable[..., FloatArray], parameters: tuple[float, ...], r: FloatArray
) -> FloatArray:
    """Return ``function(*parameters, r)``, from a table wherever that is good to rounding."""
    r = np.asarray(r, dtype=np.float64)
    if r.size < _WORTHWHILE_SIZE:
        return function(*parameters, r)
    coefficients, is_unusable = _table(function, parameters)
    # A float's leading bits number its piece, and the rest say where in the piece it lies.
    bits = np.ascontiguousarray(r).view(np.int64)
    piece = (bits >> _FRACTION_BITS) - (((1023 + _FIRST_OCTAVE) << _PIECE_BITS) - 1)
    position = (bits & (2**_FRACTION_BITS - 1)) * 2.0 ** (1 - _FRACTION_BITS) - 1
    values: FloatArray = coefficients[-1].take(piece, mode="clip")
    for row in coefficients[-2::-1]:
        values *= position
        values += row.take(piece, mode="clip")
    direct = is_unusable.take(piece, mode="clip")
    if direct.any():
        values[direct] = function(*parameters, r[direct])
    return values


@functools.lru_cache(maxsize=32)
def _table(
    function: Callable[..., FloatArray], parameters: tuple[float, ...]
) -> tuple[FloatArray, BoolArray]:
    """Return each piece's polynomial, and which pieces failed a check or are out of range."""
    octave, step = np.divmod(np.arange(_OCTAVES << _PIECE_BITS), 1 << _PIECE_BITS)

    def sample(positions: FloatArray) -> FloatArray:
        mantissa = 1 + (step + (positions[:, None] + 1) / 2) / (1 << _PIECE_BITS)
        return function(*parameters, mantissa * 2.0 ** (octave + _FIRST_OCTAVE))

    nodes = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
    coefficients = np.linalg.solve(np.vander(nodes, increasing=True), sample(nodes))
    ends = np.array([-1.0, 1.0])  # where interpolation at these nodes errs most
    misfit = np.vander(ends, _DEGREE + 1, increasing=True) @ coefficients - sample(ends)
    is_unusable = np.abs(misfit).max(axis=0) > _ACCURACY
    return np.pad(coefficients, ((0, 0), (1, 1))), np.pad(is_unusable, 1, constant_values=True)
