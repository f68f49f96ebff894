"""Coordinate reference systems, which are held as WKT text."""

import functools
import math
import re
from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, show, warn
from geofield._runtime.extras import import_extra
from geofield.errors import DataWarning, InvalidValueError

LONGITUDE_LATITUDE = "EPSG:4326"
"""The system of geographic places that state none."""

_WKT = re.compile(r"\s*[A-Z_]+\[.*\]\s*", re.DOTALL)
# What GDAL calls the system of a GeoPackage or a GeoTIFF that has none.
_UNDEFINED = re.compile(
    r'\s*(\w+\["(GCS_)?Undefined[ _](\w+[ _])?SRS|(LOCAL_CS|ENGCRS)\["(unnamed|unknown)?)"',
    re.IGNORECASE,
)


def as_wkt(crs: Any) -> str | None:
    """Return a code, a PROJ string, WKT or a library's object as WKT, or None if undefined."""
    if crs is None:
        return None
    is_wkt = isinstance(crs, str) and _WKT.fullmatch(crs)
    text = crs if is_wkt else (crs if hasattr(crs, "to_wkt") else _system(str(crs))).to_wkt()
    return str(text) if text and not _UNDEFINED.match(text) else None


def name_of(crs: str) -> str:
    """Return what messages call a system."""
    return next(iter(re.findall(r'"([^"]*)"', crs)), crs)


def is_in_degrees(crs: str | None) -> bool:
    """Say whether a system's coordinates are angles on the globe, about whichever pole."""
    return crs is not None and bool(_system(crs).is_geographic)


def is_longitude_latitude(crs: str) -> bool:
    """Say whether a system's coordinates are degrees from Greenwich and from the true equator."""
    system = horizontal_part(_system(crs))
    return bool(
        system.is_geographic
        and not system.is_derived
        and not system.prime_meridian.longitude
        and math.isclose(system.axis_info[0].unit_conversion_factor, math.radians(1))
    )


def in_unit(crs: str, unit: str, metres: float) -> str:
    """Return a projected system with its x and y in another unit, of the given size in metres."""
    plane = horizontal_part(_system(crs))
    own = plane.axis_info[0].unit_conversion_factor
    # Files do not tell the survey foot from the international one.
    if not plane.is_projected or math.isclose(own, metres, rel_tol=1e-5):
        return crs
    changed = {key: x for key, x in plane.to_json_dict().items() if key not in ("id", "ids")}
    changed["name"] += f" in {unit}"
    for axis in changed["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": unit, "conversion_factor": metres}
    return str(_system(crs).from_json_dict(changed).to_wkt())


def differ(first: str | None, second: str | None) -> bool:
    """Say whether both systems are known, and give a place different coordinates."""
    if first is None or second is None or first == second:
        return False
    systems = _system(first), _system(second)
    if all(system.is_engineering for system in systems):
        return _local_grid(systems[0]) != _local_grid(systems[1])
    if systems[0].equals(systems[1]):
        return False
    # One system has many spellings, so ask PROJ what it would do.
    return not _transformer(first, second).definition.startswith("proj=noop")


def reprojected(
    name: str, points: FloatArray, source: str | None, to: str | None, *, has_heights: bool = True
) -> FloatArray:
    """Return points of shape (n, d) in another system, and refuse any that it cannot hold.

    Without ``has_heights`` a third axis is something else, such as a date, and stays as it is.
    """
    if source is None or to is None or not differ(source, to):
        return points
    moved, axes = points.copy(), slice(3 if has_heights else 2)
    moved[:, axes] = transformed(points[:, axes], source, to)
    if (np.isfinite(points) & ~np.isfinite(moved))[np.isfinite(points).all(axis=1)].any():
        raise InvalidValueError(
            f"{name} cannot be reprojected from {name_of(source)} to {name_of(to)}: some "
            "coordinates lie outside those systems; check that each layer states the right one"
        )
    return moved


def transformed(points: FloatArray, source: str, to: str) -> FloatArray:
    """Return points of shape (n, d) in another system, with NaN for those that it cannot hold.

    A third axis changes only if both systems have heights, or one is geocentric.
    """
    systems, transformer = (_system(source), _system(to)), _transformer(source, to)
    needed = 3 if any(system.is_geocentric for system in systems) else 2
    if points.shape[1] < needed:
        raise InvalidValueError(
            f"reprojecting from {name_of(source)} to {name_of(to)} needs {needed} coordinates, "
            f"and the points have {points.shape[1]}"
        )
    count = min(points.shape[1], max(needed, min(len(system.axis_info) for system in systems)))
    moved = points.copy()
    moved[:, :count] = np.column_stack(transformer.transform(*points[:, :count].T.tolist()))
    if count == 3 and "ballpark vertical" in transformer.description:
        warn(
            f"heights are not shifted from the datum of {name_of(source)} to that of "
            f"{name_of(to)}, since PROJ lacks the geoid's grid; install it with pyproj sync",
            DataWarning,
        )
    return np.where(np.isinf(moved), np.nan, moved)


def horizontal_part(system: Any) -> Any:
    """Return the system of x and y alone, without that of heights or a shift of datum."""
    plane = (system.sub_crs_list or [system])[0]
    return plane.source_crs if plane.is_bound else plane


def _local_grid(system: Any) -> tuple[str, float]:
    """Return the name and unit of a system like a mine's, which is all that identifies it."""
    name = re.sub(r"[\W_]", "", system.name.casefold())
    return name, round(system.axis_info[0].unit_conversion_factor, 9)


@functools.lru_cache(maxsize=32)
def _system(text: str) -> Any:
    pyproj = import_extra("pyproj", "gis", "a coordinate reference system")
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InvalidValueError(
            f"crs must be a code such as EPSG:28992, a PROJ string or WKT, not {show(text)}"
        ) from None


@functools.lru_cache(maxsize=32)
def _transformer(source: str, to: str) -> Any:
    pyproj = import_extra("pyproj", "gis", "reprojecting")
    try:
        return pyproj.Transformer.from_crs(_system(source), _system(to), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InvalidValueError(
            f"there is no way to reproject from {name_of(source)} to {name_of(to)}"
        ) from None
