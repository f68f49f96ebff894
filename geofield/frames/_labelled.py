"""The spatial axes of an xarray object, without importing xarray."""

from typing import Any

from geofield._runtime.arguments import show
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.frames._columns import as_names
from geofield.frames._geographic import warn_if_geographic
from geofield.frames._labels import axis_of


def spatial_coordinates(labelled: Any, dims: object, geographic: bool = False) -> list[Any]:
    """Return the coordinates of the named dimensions, or else of x, y and z."""
    if not (hasattr(labelled, "coords") and hasattr(labelled, "dims")):
        raise InvalidTypeError(f"data must be an xarray DataArray or Dataset, not {show(labelled)}")
    names = as_names(dims) or _usual_dimensions(labelled)
    for name in names:
        if name not in labelled.dims or name not in labelled.coords:
            raise InvalidValueError(
                f"{show(name)} must be a dimension with coordinates; the data have "
                f"{[dim for dim in labelled.dims if dim in labelled.coords]}"
            )
    if not geographic:
        warn_if_geographic(names, stated_wkt(labelled) or labelled.attrs.get("crs"))
    return [labelled.coords[name] for name in names]


def stated_wkt(labelled: Any) -> str | None:
    """Return the reference system in an xarray object's grid mapping."""
    return next(
        (x.attrs["crs_wkt"] for x in labelled.coords.values() if "crs_wkt" in x.attrs), None
    )


def holds_value(labelled: Any, coordinates: list[Any]) -> Any:
    """Return a field that is true where any variable or realisation is not NaN."""
    axes, held = [axis.name for axis in coordinates], labelled.notnull()
    if hasattr(held, "data_vars"):
        held = held[[name for name in held if set(axes) <= set(held[name].dims)]].to_dataarray()
    return held.any([dim for dim in held.dims if dim not in axes]).transpose(*axes).values


def axis_of_dimension(labelled: Any, dim: object) -> int | None:
    """Return 0, 1 or 2 if a dimension's ``axis`` attribute, or else its name, says x, y or z."""
    marked = axis_of(labelled[dim].attrs.get("axis"))
    return axis_of(dim) if marked is None else marked


def _usual_dimensions(labelled: Any) -> list[Any]:
    by_axis = [[d for d in labelled.dims if axis_of_dimension(labelled, d) == k] for k in range(3)]
    if [len(names) for names in by_axis] not in ([1, 0, 0], [1, 1, 0], [1, 1, 1]):
        raise InvalidValueError(
            f"cannot tell which of the dimensions {list(labelled.dims)} are x, y and z; name "
            "them in that order with dims="
        )
    return [names[0] for names in by_axis if names]
