"""Numbers that stand for a gap."""

from collections.abc import Sequence

import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray, show, warn
from geofield.errors import DataWarning
from geofield.io._tables.numbers import Column

_HUGE = (1e20, 1e21, 1e30, 1e31, 1e32, 9.96921e36, 1.70141e38, 3.4028235e38, 1.797693e308)
# What programs write for a gap, and nobody measures.
_CERTAIN = (-9966699, *_HUGE, *(-code for code in _HUGE))
# What people write for a gap, but might also measure.
_LIKELY = (-999, -9999, -99999, -999.25, -999.9, -999.99, -9999.9, -9999.99)
_POSSIBLE = (-99, -99.9, -99.99, -32767, -32768, -999999, -9999999, 9999, 99999, 999999)


def without_codes(
    column: Column, numbers: FloatArray, declared: Sequence[float], is_axis: bool
) -> FloatArray:
    """Return numbers with NaN for the codes that are declared or certain, and warn of others."""
    # Zero may mark a missing value, but as a coordinate it is a place like any other.
    declared = [code for code in declared if code or not is_axis]
    numbers = np.where(_is_among(numbers, declared), np.nan, numbers)
    is_gap = _is_outlying(numbers, _CERTAIN, factor=100)
    _warn(column, numbers, is_gap, "is taken as a gap ({count:,} in all); to confirm it")
    numbers[is_gap] = np.nan
    is_doubtful = _is_outlying(numbers, _LIKELY + _POSSIBLE, factor=2)
    if not is_axis:
        is_doubtful |= _is_among(numbers, _LIKELY)
    _warn(column, numbers, is_doubtful, "is read as a number ({count:,} in all); if it marks a gap")
    return numbers


def _is_among(numbers: FloatArray, codes: Sequence[float]) -> BoolArray:
    """Say which numbers are codes, perhaps after a passage through float32."""
    found = np.zeros(len(numbers), dtype=bool)
    for code in map(float, codes):
        # A huge code is often printed with six digits, and a whole one is not rounded at all.
        slack = abs(code) * (1e-5 if abs(code) > 1e15 else 0 if code.is_integer() else 1e-7)
        found |= (numbers >= code - slack) & (numbers <= code + slack)
    return found


def _is_outlying(numbers: FloatArray, codes: Sequence[float], factor: float) -> BoolArray:
    """Say which numbers are codes, and a factor beyond all other numbers of their sign."""
    is_code = _is_among(numbers, codes)
    others, shrunk = numbers[~is_code & ~np.isnan(numbers)], numbers / factor
    is_outlying: BoolArray = (shrunk < others.min(initial=0)) | (shrunk > others.max(initial=0))
    return is_code & is_outlying


def _warn(column: Column, numbers: FloatArray, is_code: BoolArray, fate: str) -> None:
    codes, rows, counts = np.unique(numbers[is_code], return_index=True, return_counts=True)
    for code, row, count in zip(codes, np.flatnonzero(is_code)[rows], counts):
        warn(
            f"{column.place(row)}: {code:.7g} in the column "
            f"{show(column.name)} {fate.format(count=count)}, set missing={code:.7g}",
            DataWarning,
        )
