"""Columns of data frames and mappings, named in any case as SAS names them."""

from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, as_floats, show
from geofield._runtime.extras import import_extra
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.frames._columns import as_names


def find_column(argument: str, table: Any, name: object) -> Any:
    """Return a table's own spelling of a column's name, or None if it has no such column."""
    if not hasattr(table, "keys"):
        raise InvalidTypeError(
            f"{argument} must be a data frame or a mapping of columns, not {show(table)}"
        )
    alike = [key for key in table if str(key).upper() == str(name).upper()]
    return name if name in alike else next(iter(alike), None)


def require_column(argument: str, table: Any, option: str, name: object) -> Any:
    """Return a table's own spelling of the column that an option names."""
    key = find_column(argument, table, name)
    if name is None or key is None:
        raise InvalidValueError(
            f"{option} must name one of the columns of {argument}, {list(table)}, not {show(name)}"
        )
    return key


def numeric_columns(argument: str, table: Any, **names: object) -> FloatArray:
    """Return the columns that some options name, side by side, with NaN where one is missing."""
    keys = [require_column(argument, table, option, name) for option, name in names.items()]
    columns = [
        np.atleast_1d(as_floats(f"column {key!r} of {argument}", table[key])) for key in keys
    ]
    shapes = [column.shape for column in columns]
    if len(set(shapes)) > 1 or columns[0].ndim > 1:
        raise InvalidValueError(
            f"the columns {keys} of {argument} must be flat and equally long, not of {shapes}"
        )
    return np.column_stack(columns)


def by_groups(data: Any, by: Any) -> list[tuple[dict[str, Any], Any]]:
    """Return each BY group's values and row numbers, in rising order with missing values first."""
    if not (names := as_names(by)):
        return [({}, slice(None))]
    keys = [require_column("data", data, "by", name) for name in names]
    frame = import_extra("pandas", "pandas", "sim2d").DataFrame(data).reset_index(drop=True)
    if frame.empty:
        raise InvalidValueError("by needs at least one row of data, not none")
    ordered = frame.sort_values(keys, na_position="first")
    groups = ordered.groupby(keys, sort=False, dropna=False, observed=True)
    return [(dict(zip(keys, values)), rows.index.to_numpy()) for values, rows in groups]
