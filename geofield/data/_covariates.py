"""Covariates as numbers: rasters are sampled, and categories become indicator columns.

The first category has no column, since the drift's constant stands for it.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray, as_floats, show, warn
from geofield.data._rows import as_columns, per_row
from geofield.errors import DataWarning, InvalidValueError
from geofield.frames._categories import (
    declared_categorical,
    factorised,
    holds_names,
    positions,
    recoded,
)
from geofield.frames._columns import folded
from geofield.frames._labels import Labels, name_order, names_of
from geofield.frames._matching import columns_at
from geofield.gis._files import is_path
from geofield.gis._overlay import Sites
from geofield.gis._raster_formats import open_raster

# Each category costs a coefficient. Beyond this a column is surely a quantity, or an identifier.
_MAX_CATEGORIES = 200


def covariates_at_data(
    given: Any, categorical: object, sites: Sites, labels: Labels, is_known: BoolArray
) -> tuple[FloatArray, Labels, str | None]:
    """Return the columns, labels that name them, and the system of the data or else of a raster.

    Text is categorical without being declared. Its categories are those of the rows that are kept.
    """
    entries = _entries(given, labels.covariates)
    coded = declared_categorical(categorical, list(entries))
    coded += [name for name, x in entries.items() if not is_path(x) and holds_names(x)]
    changed, categories, sites = _as_numbers(entries, coded, sites)
    matched = columns_at("covariates", _replaced(given, changed), sites.domain, labels, ())
    table = as_columns(per_row("covariates", matched, len(is_known)))
    for name, path in entries.items():
        if is_path(path) and (lost := np.isnan(changed[name][is_known]).sum()):
            warn(
                f"{path} has no value at {lost:,} of the {is_known.sum():,} data, which "
                "are left out",
                DataWarning,
            )
    if not changed:
        return table, labels, sites.crs
    if table.shape[1] != len(entries):
        raise InvalidValueError("covariates with categories must be a mapping or a DataFrame")
    columns, kept = list(table.T), table[is_known & ~np.isnan(table).any(axis=1)]
    levels: dict[Any, list[str]] = {name: [] for name in entries}
    for k, name in enumerate(entries):
        if name in categories:
            levels[name] = _levels(name, kept[:, k], categories[name])
            columns[k] = _indicators(columns[k], categories[name], levels[name])
    names = [x for name, own in levels.items() for x in [f"{name}={y}" for y in own[1:]] or [name]]
    labels = attrs.evolve(labels, covariates=names, levels=levels if categories else {})
    return np.column_stack(columns), labels, sites.crs


def covariates_at_targets(given: Any, sites: Sites, labels: Labels) -> Any:
    """Return the columns that match the data's. A category that the data lack is a gap."""
    if given is None or _are_indicators(given, sites, labels):
        return given
    domain, wanted = sites.domain, list(labels.levels or labels.covariates)
    entries = _entries(given, wanted)
    order = name_order("covariates", list(entries), wanted) if labels.levels else slice(0)
    levels = dict(zip(np.array(list(entries), dtype=object)[order], labels.levels.values()))
    changed, categories, _ = _as_numbers(entries, [key for key in levels if levels[key]], sites)
    matched = columns_at("covariates", _replaced(given, changed), domain, labels, wanted)
    if not levels:
        return matched
    table = as_floats("covariates", matched)
    shapes = [(*shape, len(levels)) for shape in (domain.shape, (domain.size,))]
    if table.shape not in shapes and (*table.shape, 1) not in shapes:
        raise InvalidValueError(f"covariates must have shape {shapes[0]}, not {table.shape}")
    columns = list(table.reshape(-1, len(levels)).T)
    for k, key in enumerate(levels):
        if levels[key]:
            _report_unseen(key, columns[k][domain.places()], categories[key], levels[key])
            columns[k] = _indicators(columns[k], categories[key], levels[key])
    return np.column_stack(columns)


def _as_numbers(
    entries: Mapping[Any, Any], coded: Sequence[Any], sites: Sites
) -> tuple[dict[Any, Any], dict[Any, list[str]], Sites]:
    """Return the rasters' values and the categories' codes, and what the codes stand for."""
    changed, categories = {}, {}
    for name, entry in entries.items():
        if is_path(entry):
            with open_raster(entry, default=name, like=sites.domain) as raster:
                entry = changed[name] = raster.at(sites, name in coded or None)
            sites = sites.beside(raster.extent)
        if name in coded:
            categories[name], codes = factorised(entry)
            changed[name] = _labelled_like(entry, codes)
    return changed, categories, sites


def _replaced(given: Any, changed: Mapping[Any, Any]) -> Any:
    """Return the covariates in the form given, with some entries replaced."""
    if not (changed and _is_table(given)):
        return next(iter(changed.values()), given)
    table = given.copy() if hasattr(given, "iloc") else dict(given)
    for name, column in changed.items():
        table[name] = column
    return table


def _levels(name: object, codes: FloatArray, names: Sequence[str]) -> list[str]:
    """Return the categories that occur among the data, after checking their count and spelling."""
    levels = [names[code] for code in np.unique(codes).astype(int)]
    if not 2 <= len(levels) <= _MAX_CATEGORIES:
        raise InvalidValueError(
            f"the covariate {show(name)} needs 2 to {_MAX_CATEGORIES} categories among the data, "
            f"but has {len(levels):,}: {show(levels)}"
        )
    spellings = [folded(level).rstrip(".") for level in levels]
    if alike := [level for level, x in zip(levels, spellings) if spellings.count(x) > 1]:
        warn(
            f"the covariate {show(name)} has the categories {show(alike)}, which are kept apart; "
            "if they are one, spell them alike",
            DataWarning,
        )
    return levels


def _is_table(given: Any) -> bool:
    return isinstance(given, Mapping) or (hasattr(given, "columns") and bool(names_of(given)))


def _entries(given: Any, names: Sequence[Any]) -> dict[Any, Any]:
    """Return covariates by name. Anything that is not a table is a single covariate."""
    if _is_table(given):
        return dict(given.items())
    if len(names) == 1:
        return {names[0]: given}
    return {Path(given).stem if is_path(given) else "covariate": given}


def _labelled_like(entry: Any, codes: FloatArray) -> Any:
    """Return codes with the pandas or xarray labels of the entry that they stand for."""
    if hasattr(entry, "dims"):
        return entry.copy(data=codes)
    if hasattr(entry, "columns"):
        return type(entry)(codes, entry.index, entry.columns)
    return type(entry)(codes, entry.index) if hasattr(entry, "iloc") else codes


def _are_indicators(given: Any, sites: Sites, labels: Labels) -> bool:
    """Say whether an array already holds indicator columns like the data's, and not codes."""
    if not (labels.levels and isinstance(given, np.ndarray) and given.dtype.kind == "f"):
        return False
    count = len(labels.covariates)
    names = [name for levels in labels.levels.values() for name in levels]
    fits = given.shape in ((sites.domain.size, count), (*sites.domain.shape, count))
    return fits and (count > len(labels.levels) or holds_names(names))


def _indicators(codes: FloatArray, names: Sequence[str], levels: Sequence[str]) -> FloatArray:
    """Return 0 or 1 for each level but the first, of shape (n, levels - 1); NaN if unknown."""
    level = recoded(codes, positions(names, levels))[:, None]
    return np.where(np.isnan(level), np.nan, level == np.arange(1, len(levels)))


def _report_unseen(
    name: object, codes: FloatArray, names: Sequence[str], levels: Sequence[str]
) -> None:
    """Warn of categories at the targets that no datum has, and refuse if all are such."""
    used = codes[~np.isnan(codes)].astype(int)
    unseen = used[np.isnan(positions(names, levels))[used]]
    if len(unseen):
        problem = (
            f"the covariate {show(name)} has the categories "
            f"{show([names[k] for k in np.unique(unseen)])} at {len(unseen):,} targets, and the "
            f"data have only {show(list(levels))}"
        )
        if len(unseen) == len(used):
            raise InvalidValueError(f"{problem}; name or number them alike")
        warn(f"{problem}, so the result is NaN there", DataWarning)
