"""Noticing totals and means among the rows of data."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from geofield._runtime.arguments import FloatArray

_SUBTOTAL = r"(?:grand|sub)[ -]?total[es]?|zwischensumme|sous-total"
_WORDS = (
    rf"{_SUBTOTAL}|total[es]?|totaal|sum|summe|somme|suma|gesamt|mean|average|avg|median"
    r"|mittelwert|moyenne|promedio|min|minimum|max|maximum|sd|count|variance"
    r"|(?:std?|standard)\.? ?dev(?:iation)?|std"
)
_IS_SUMMARY = re.compile(rf"\s*(?:{_WORDS})[:.]?\s*", re.IGNORECASE).fullmatch
_HAS_WORD = re.compile(rf"\b(?:{_WORDS})\b", re.IGNORECASE).search
_HAS_SUBTOTAL = re.compile(rf"\b(?:{_SUBTOTAL})\b", re.IGNORECASE).search


def summary_row(labels: Sequence[str], columns: Sequence[FloatArray]) -> int | None:
    """Return the first row that seems to sum up others.

    A label is seldom enough, as Max may be a well and Total a fraction. So the row must also be
    the last, or hold the sums or means of the rows just above it or of the whole table.
    """
    with_word = {label for label in set(labels) if _HAS_WORD(label)}
    if not with_word or len(labels) < 2:
        return None
    rows = [row for row, label in enumerate(labels) if label in with_word]
    table = np.column_stack(columns)
    whole = _summaries(np.delete(table, rows, axis=0))
    for previous, row in zip([-1, *rows], rows):
        above = _summaries(table[previous + 1 : row])
        if _HAS_SUBTOTAL(labels[row]) or above(table[row]) or whole(table[row]):
            return row
    return len(labels) - 1 if _IS_SUMMARY(labels[-1]) and labels.count(labels[-1]) == 1 else None


def _summaries(block: FloatArray) -> Callable[[FloatArray], bool]:
    """Return a test of whether a row holds a block's sums or means, give or take rounding."""
    if len(block) < 2:
        return lambda row: False
    with np.errstate(all="ignore"):
        sums, counts = np.nansum(block, axis=0), np.isfinite(block).sum(axis=0)
        means = sums / counts
        slack = np.sqrt(np.nansum((block - means) ** 2, axis=0) / counts) / 50
    return lambda row: bool((np.minimum(abs(row - sums), abs(row - means)) <= slack).all())
