"""Coordinate reference systems, which are recorded and never applied."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from geofield._runtime.arguments import show, warn
from geofield._runtime.extras import import_extra
from geofield.domains._grid import geometry_of
from geofield.errors import DataWarning, InvalidValueError, MissingExtraError
from geofield.frames._geographic import warn_if_geographic
from geofield.geometry._crs import (
    LONGITUDE_LATITUDE,
    as_wkt,
    differ,
    horizontal_part,
    is_in_degrees,
    name_of,
)

# The names that UDUNITS has for them, by their size in metres.
_UNITS = {1.0: "m", 1000.0: "km", 0.3048: "ft", 0.3048006: "US_survey_foot"}


def as_crs(crs: Any) -> Any:
    """Return a checked system, or only its text where no library is there to check it."""
    if crs is None:
        return None
    text = f"EPSG:{crs}" if str(crs).isdigit() else crs
    # GDAL would take an address or a path as something to fetch.
    is_location = isinstance(text, str) and text.strip().lower().startswith(("http", "ftp", "/"))
    system = None
    with suppress(ValueError, TypeError, RuntimeError):
        system = None if is_location else _parsed(text)
    if not system:
        raise InvalidValueError(
            f"crs must be a code such as EPSG:28992, a PROJ string or WKT, not {show(crs)}"
        )
    return system


def crs_of(sources: Sequence[Any], given: Any) -> Any:
    """Return the one system that is given, or that the places and the data state."""
    geometries = [geometry_of(source) for source in sources]
    stated = [crs for _, crs in geometries if crs]
    if given is not None and stated and differ(as_wkt(given), stated[0]):
        raise InvalidValueError(
            f"crs is {name_of(str(given))}, but the places are in {name_of(stated[0])}, and "
            "fields are not reprojected on writing; leave it out"
        )
    is_geographic = any(geographic for geographic, _ in geometries)
    if given is None:
        return as_crs(next(iter(stated), LONGITUDE_LATITUDE if is_geographic else None))
    if not is_geographic:
        warn_if_geographic(crs=given)
    elif not is_in_degrees(as_wkt(given)):
        raise InvalidValueError(
            f"crs is {name_of(str(given))}, but the places are longitudes and latitudes; "
            "leave it out"
        )
    return given


def cf_attributes(crs: Any) -> tuple[dict[str, Any], dict[str, dict[str, str]]]:
    """Return the CF conventions' attributes for a system's grid mapping, and for x and y."""
    mapping = dict.fromkeys(("crs_wkt", "spatial_ref"), crs.to_wkt())
    try:
        pyproj = import_extra("pyproj", "xarray", "a full CF grid mapping")
    except MissingExtraError as error:
        warn(f"only the reference system's WKT is recorded: {error}", DataWarning)
        return mapping, {}
    system = pyproj.CRS.from_user_input(crs)
    # It warns of parameters that CF has no name for, which the WKT keeps.
    with warnings.catch_warnings(action="ignore"):
        mapping = system.to_cf() | mapping
    plane = horizontal_part(system)
    if plane.is_geographic and plane.is_derived:  # such as a rotated pole
        return mapping, {
            "x": {"standard_name": "grid_longitude", "units": "degrees"},
            "y": {"standard_name": "grid_latitude", "units": "degrees"},
        }
    if plane.is_geographic:
        return mapping, {
            "x": {"standard_name": "longitude", "units": "degrees_east"},
            "y": {"standard_name": "latitude", "units": "degrees_north"},
        }
    if projection := plane.coordinate_operation:
        # A projection that CF does not list, such as the Dutch grid's, goes by its own name.
        mapping.setdefault("grid_mapping_name", "_".join(projection.method_name.lower().split()))
    metres = system.axis_info[0].unit_conversion_factor
    units = _UNITS.get(round(metres, 7), f"{metres:.15g} m")
    return mapping, {
        name: {"standard_name": f"projection_{name}_coordinate", "units": units} for name in "xy"
    }


def _parsed(text: Any) -> Any:
    with suppress(MissingExtraError):
        rasterio = import_extra("rasterio", "geotiff", "checking a reference system")
        with rasterio.Env():
            return rasterio.crs.CRS.from_user_input(text)
    with suppress(MissingExtraError):
        pyproj = import_extra("pyproj", "xarray", "checking a reference system")
        return pyproj.CRS.from_user_input(text)
    return text
