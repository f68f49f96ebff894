"""Coordinate reference systems, which are held as WKT text."""

import functools
import re
from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, show
from geofield._runtime.extras import import_extra
from geofield.errors import InvalidValueError

LONGITUDE_LATITUDE = "EPSG:4326"
"""The system of geographic places that state none."""

_WKT = re.compile(r"\s*[A-Z_]+\[.*\]\s*", re.DOTALL)


def as_wkt(crs: Any) -> str | None:
    """Return a code, a PROJ string, WKT or a library's object as WKT."""
    if hasattr(crs, "to_wkt"):
        return str(crs.to_wkt()) or None
    if crs is None or (isinstance(crs, str) and _WKT.fullmatch(crs)):
        return crs
    return str(_system(str(crs)).to_wkt())


def name_of(crs: str) -> str:
    """Return what messages call a system."""
    return next(iter(re.findall(r'"([^"]*)"', crs)), crs)


def is_in_degrees(crs: str | None) -> bool:
    """Say whether a system's coordinates are longitude and latitude."""
    return crs is not None and bool(_system(crs).is_geographic)


def differ(first: str | None, second: str | None) -> bool:
    """Say whether both systems are known, and give a place different coordinates."""
    if first is None or second is None or first == second:
        return False
    # One system has many spellings, so ask PROJ what it would do.
    return not _transformer(first, second).definition.startswith("proj=noop")


def reprojected(name: str, points: FloatArray, source: str | None, to: str | None) -> FloatArray:
    """Return points in another system. A third axis stays as it is."""
    if source is None or to is None or not differ(source, to):
        return points
    moved = transformed(points, source, to)
    if (np.isfinite(points) & ~np.isfinite(moved))[np.isfinite(points).all(axis=1)].any():
        raise InvalidValueError(
            f"{name} cannot be reprojected from {name_of(source)} to {name_of(to)}: some "
            "coordinates lie outside those systems; check that each layer states the right one"
        )
    return moved


def transformed(points: FloatArray, source: str, to: str) -> FloatArray:
    """Return points in another system, with NaN for those that it cannot hold."""
    if points.shape[1] < 2:
        raise InvalidValueError(f"points on one axis cannot be reprojected to {name_of(to)}")
    moved = points.copy()
    moved[:, :2] = np.column_stack(_transformer(source, to).transform(*points[:, :2].T.tolist()))
    return np.where(np.isinf(moved), np.nan, moved)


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
