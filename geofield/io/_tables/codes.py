"""Taking the codes for gaps out of a column, and warning of numbers that may be such codes."""

from collections.abc import Sequence

import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray, show, warn
from geofield.errors import DataWarning
from geofield.frames._gap_codes import (
    CERTAIN,
    LIKELY,
    POSSIBLE,
    is_among,
    is_outlying,
    is_sole_negative,
)
from geofield.io._tables.numbers import Column


def without_codes(
    column: Column, numbers: FloatArray, declared: Sequence[float], is_axis: bool
) -> FloatArray:
    """Return numbers with NaN for the codes that are declared or certain, and warn of others."""
    # Zero may mark a missing value, but as a coordinate it is a place like any other.
    declared = [code for code in declared if code or not is_axis]
    numbers = np.where(is_among(numbers, declared), np.nan, numbers)
    is_gap = is_outlying(numbers, CERTAIN, factor=100)
    _warn(column, numbers, is_gap, "is taken as a gap ({count:,} in all); to confirm it")
    numbers[is_gap] = np.nan
    is_doubtful = is_outlying(numbers, LIKELY + POSSIBLE, factor=2)
    if not is_axis:
        is_doubtful |= is_among(numbers, LIKELY) | is_sole_negative(numbers)
    _warn(column, numbers, is_doubtful, "is read as a number ({count:,} in all); if it marks a gap")
    return numbers


def _warn(column: Column, numbers: FloatArray, is_code: BoolArray, fate: str) -> None:
    codes, rows, counts = np.unique(numbers[is_code], return_index=True, return_counts=True)
    for code, row, count in zip(codes, np.flatnonzero(is_code)[rows], counts):
        shown = f"{code:.0f}" if code.is_integer() and abs(code) < 1e15 else f"{code:.7g}"
        warn(
            f"{column.place(row)}: {shown} in the column "
            f"{show(column.name)} {fate.format(count=count)}, set missing={shown}",
            DataWarning,
        )
