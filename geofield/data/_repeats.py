"""Merging the rows of data that lie at one place."""

from collections.abc import Iterable, Sequence

import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray, IntArray, show_point
from geofield.data._rows import Rows
from geofield.errors import InvalidValueError


def merge_repeats(
    rows: Rows, places: FloatArray, average: bool, categories: Sequence[str]
) -> BoolArray:
    """Return the rows to keep, after writing each merged group to its first row.

    ``categories`` names the values if they are codes, which have no mean.
    """
    kept = np.ones(len(places), dtype=bool)
    parts = (rows.values, rows.lower, rows.upper, rows.covariates, rows.errors)
    for group in _groups_at_one_place(places):
        if categories:
            _require_one_category(rows, group, categories)
        seen = set()
        for row in group:
            # Adding zero makes -0.0 and 0.0 the same bytes.
            content = (np.concatenate([part[row] for part in parts]) + 0.0).tobytes()
            kept[row] = content not in seen
            seen.add(content)
        distinct = group[kept[group]]
        for errors in np.unique(rows.errors[distinct], axis=0):
            alike = distinct[(rows.errors[distinct] == errors).all(axis=1)]
            if len(alike) > 1 and (not errors.any() or _complement_each_other(rows, alike)):
                _merge(rows, alike, average, range(len(errors)))
                kept[alike[1:]] = False
        # Rows that stay apart for one variable's errors may still be exact in another.
        distinct = group[kept[group]]
        for k, is_exact in enumerate((rows.is_known(distinct) & (rows.errors[distinct] == 0)).T):
            if len(exact := distinct[is_exact]) > 1:
                _merge(rows, exact, average, [k])
                rest = (exact[1:], k)
                rows.values[rest], rows.lower[rest], rows.upper[rest] = np.nan, -np.inf, np.inf
        kept[distinct] = rows.is_known(distinct).any(axis=1)
    return kept


def _groups_at_one_place(places: FloatArray) -> list[IntArray]:
    """Return the rows at each place that has more than one."""
    order = np.lexsort(places.T)
    repeats = np.pad((places[order[1:]] == places[order[:-1]]).all(axis=1), 1)
    edges = np.flatnonzero(repeats[1:] != repeats[:-1])
    return [order[start : stop + 1] for start, stop in edges.reshape(-1, 2)]


def _require_one_category(rows: Rows, group: IntArray, categories: Sequence[str]) -> None:
    """Refuse rows at one place that hold different categories."""
    for codes, errors in zip(rows.values[group].T, rows.errors[group].T):
        exact = np.flatnonzero(~np.isnan(codes) & (errors == 0))
        for other in exact[codes[exact] != codes[exact[:1]]]:
            first, second = (categories[int(codes[k])] for k in (exact[0], other))
            raise InvalidValueError(
                f"{_both_at(rows, group[exact[0]], group[other])} but hold {first!r} and "
                f"{second!r}, and categories have no mean; correct or remove one"
            )


def _complement_each_other(rows: Rows, group: IntArray) -> bool:
    """Say whether rows measure different variables, under the same covariates."""
    is_once = rows.is_known(group).sum(axis=0) <= 1
    return bool(is_once.all() and (rows.covariates[group] == rows.covariates[group[0]]).all())


def _merge(rows: Rows, group: IntArray, average: bool, variables: Iterable[int]) -> None:
    """Write to a group's first row its common value, and the intersection of its intervals."""
    for column in rows.covariates.T:
        column[group[0]] = _common_value(rows, column, group, average)
    for k in variables:
        values, lower, upper = rows.values[:, k], rows.lower[:, k], rows.upper[:, k]
        value = _common_value(rows, values, group, average)
        # A measured row is the interval that holds only the merged value.
        is_interval = np.isnan(values[group])
        low, high = (np.where(is_interval, bound[group], value) for bound in (lower, upper))
        if low.max() > high.min():
            first, second = sorted([low.argmax(), high.argmin()])
            held = [f"[{a}, {b}]" if a < b else str(a) for a, b in zip(low, high)]
            raise InvalidValueError(
                f"{_both_at(rows, group[first], group[second])} but hold {held[first]} and "
                f"{held[second]}, which contradict each other; correct or remove one"
            )
        values[group[0]] = value
        lower[group[0]] = low[is_interval].max(initial=-np.inf)
        upper[group[0]] = high[is_interval].min(initial=np.inf)


def _common_value(rows: Rows, column: FloatArray, group: IntArray, average: bool) -> float:
    """Return the value that a group's rows share, or their mean if that is allowed."""
    known = group[~np.isnan(column[group])]
    differing = known[column[known] != column[known[:1]]]
    if not len(differing):
        return float(column[known[0]]) if len(known) else np.nan
    if not average:
        first, second = known[0], differing[0]
        raise InvalidValueError(
            f"{_both_at(rows, first, second)} but hold {column[first]} and {column[second]}; "
            'pass duplicates="mean", or an error_variance if the measurements are noisy'
        )
    return float(column[known].mean())


def _both_at(rows: Rows, first: int, second: int) -> str:
    place = show_point(rows.points[first])
    return f"rows {rows.numbers[first]} and {rows.numbers[second]} are both at {place}"
