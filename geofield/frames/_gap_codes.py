"""Numbers that files hold in place of a missing value, such as -9999."""

from collections.abc import Sequence

import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray

_HUGE = (1e20, 1e21, 1e30, 1e31, 1e32, 9.96921e36, 1.70141e38, 3.4028235e38, 1.797693e308)
_INTEGER_LIMITS = (-32767, -32768, 32767, 65535, 1 - 2**31, -(2**31), 2**31 - 1, 2**32 - 1)

CERTAIN = (-9966699, *_HUGE, *(-code for code in _HUGE))
"""What programs write for a gap, and nobody measures."""
LIKELY = (-999, -9999, -99999, -999.25, -999.9, -999.99, -9999.9, -9999.99)
"""What people write for a gap, and seldom measure."""
POSSIBLE = (-99, -99.9, -99.99, -999999, -9999999, 9999, 99999, 999999, *_INTEGER_LIMITS)
"""What suggests a gap only if it lies far from the other numbers."""


def is_among(numbers: FloatArray, codes: Sequence[float]) -> BoolArray:
    """Say which numbers are codes, perhaps after a passage through float32."""
    found = np.zeros(len(numbers), dtype=bool)
    for code in map(float, codes):
        # A huge code is often printed with six digits, and a whole one is not rounded at all.
        slack = abs(code) * (1e-5 if abs(code) > 1e15 else 0 if code.is_integer() else 1e-7)
        found |= (numbers >= code - slack) & (numbers <= code + slack)
    return found


def is_outlying(numbers: FloatArray, codes: Sequence[float], factor: float) -> BoolArray:
    """Say which numbers are codes, and a factor beyond all other numbers of their sign."""
    is_code = is_among(numbers, codes)
    others, shrunk = numbers[~is_code & ~np.isnan(numbers)], numbers / factor
    is_far: BoolArray = (shrunk < others.min(initial=0)) | (shrunk > others.max(initial=0))
    return is_code & is_far


def is_sole_negative(numbers: FloatArray) -> BoolArray:
    """Say which numbers are a column's only negative value, if that recurs among varied others."""
    negatives = numbers[is_negative := numbers < 0]
    recurs = len(negatives) > 2 and not np.ptp(negatives)
    return is_negative & (recurs and len(np.unique(numbers[numbers >= 0])) > 2)
