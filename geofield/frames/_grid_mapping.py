"""The reference system of an xarray object, by the CF conventions and as GDAL records it."""

import re
from collections.abc import Mapping
from typing import Any

from geofield._runtime.arguments import show, warn
from geofield._runtime.extras import import_extra
from geofield.errors import DataWarning
from geofield.geometry._crs import as_wkt, in_unit

# Units of an axis, by their size in metres. Some programs write "m" whatever the unit, so that
# overrules no system.
_METRES = {
    r"km|kilomet(er|re)s?": 1000.0,
    r"ft|foot|feet": 0.3048,
    r"us_survey_f(oo|ee)t": 1200 / 3937,
}
_WKT_KEYS = ("crs_wkt", "spatial_ref")


def stated_system(labelled: Any, x: Any) -> str | None:
    """Return the WKT of an object's grid mapping, in the unit of its coordinate ``x``."""
    mapping, unit = _grid_mapping(labelled, x), str(x.attrs.get("units", "")).strip()
    metres = next((size for name, size in _METRES.items() if re.fullmatch(name, unit.lower())), 0)
    crs = next((as_wkt(mapping[key]) for key in _WKT_KEYS if mapping.get(key)), None)
    if crs is None and "grid_mapping_name" in mapping:
        crs = _from_parameters(mapping, metres or 1)
    return in_unit(crs, unit, metres) if crs and metres else crs


def _grid_mapping(labelled: Any, x: Any) -> Mapping[str, Any]:
    """Return the attributes of the grid mapping that the data name, or else of the first."""
    variables = getattr(labelled, "variables", labelled.coords)
    mappings = {
        name: variable.attrs
        for name, variable in variables.items()
        if variable.size == 1 and variable.attrs.keys() & {*_WKT_KEYS, "grid_mapping_name"}
    }
    links = [(v.encoding | v.attrs).get("grid_mapping") for v in (labelled, *variables.values())]
    named = [str(link).partition(":")[0] for link in links if link]
    if not mappings and (named or x.attrs.get("standard_name") == "grid_longitude"):
        warn(
            "the data refer to a grid mapping that they lack, and so have no reference system; "
            'if it is in their file, have xarray open that with decode_coords="all"',
            DataWarning,
        )
    return next((mappings[name] for name in [*named, *mappings] if name in mappings), {})


def _from_parameters(mapping: Mapping[str, Any], metres: float) -> str | None:
    """Return the WKT of a projection that is given by its name and parameters alone."""
    pyproj = import_extra("pyproj", "xarray", "a grid mapping")
    # The conventions give these in the unit of the axes, and pyproj takes them for metres.
    shifts = mapping.keys() & {"false_easting", "false_northing"}
    try:
        return as_wkt(pyproj.CRS.from_cf({**mapping, **{k: mapping[k] * metres for k in shifts}}))
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        warn(
            f"the grid mapping {show(mapping['grid_mapping_name'])} is unknown or incomplete "
            f"({error}), so the data have no reference system; give it the attribute crs_wkt",
            DataWarning,
        )
    return None
