"""Noticing degrees where distances are meant."""

import re
import warnings
from collections.abc import Iterable

from geofield._runtime.arguments import warn
from geofield.errors import DataWarning, GeofieldError
from geofield.frames._columns import LATITUDES, LONGITUDES, axis_word
from geofield.geometry._crs import as_wkt, is_in_degrees

# Enough to recognise the usual systems from their text alone, where pyproj is not installed.
_GEOGRAPHIC_TEXT = re.compile(
    r"\s*(GEOG(CS|CRS)\[|EPSG:(4326|4258|4269|4267|4283|4979)\b|OGC:CRS84|\+proj=l(onglat|atlong))",
    re.IGNORECASE,
)


def warn_if_geographic(names: Iterable[object] = (), crs: object = None) -> None:
    """Warn if a reference system, or failing that the coordinates' names, mean degrees."""
    if crs is not None:
        is_geographic = _is_geographic(crs)
        sign = "the coordinate reference system is geographic"
    else:
        angular = [str(name) for name in names if axis_word(name) in (*LONGITUDES, *LATITUDES)]
        is_geographic, sign = bool(angular), f"the coordinates are named {' and '.join(angular)}"
    if is_geographic:
        warn(
            f"{sign}, but distances are measured in the plane, and a degree east is shorter than a "
            "degree north; pass geographic=True (--geographic), or use a projection such as UTM",
            DataWarning,
        )


def _is_geographic(crs: object) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):  # of old spellings, such as +init=
            return is_in_degrees(as_wkt(crs))
    except GeofieldError:
        return bool(_GEOGRAPHIC_TEXT.match(str(crs)))
