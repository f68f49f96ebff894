"""Which places lie inside polygons, or in the cells of a raster that hold a value."""

from typing import Any

import numpy as np

from geofield._runtime.arguments import BoolArray, is_sequence, show
from geofield._runtime.extras import import_extra
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.frames._frames import crs_of
from geofield.gis._files import is_path, located
from geofield.gis._overlay import Extent, Sites
from geofield.gis._raster_formats import open_raster
from geofield.gis._vectors import is_layer, read_layer

# The two ways in which a raster says no and yes.
_BINARY = ((0, 1), (0, 255))


def inside(mask: Any, sites: Sites) -> tuple[BoolArray, Extent]:
    """Return a field that is true within polygons, their file, or a raster's file."""
    if is_path(mask) and not is_layer(located(mask)[0]):
        with open_raster(mask, like=sites.domain) as raster:
            values = raster.at(sites, categorical=True)
        has_value = ~np.isnan(values)
        is_binary = any(np.isin(values[has_value], pair).all() for pair in _BINARY)
        return values > 0 if is_binary else has_value, raster.extent
    shapely = import_extra("shapely", "gis", "clipping")
    area, extent = area_of(mask)
    shapely.prepare(area)
    return sites.evaluate(extent, lambda points: shapely.intersects_xy(area, points)) > 0, extent


def is_area(value: Any) -> bool:
    """Say whether a value is a file's path, or geometry with polygons in it."""
    kinds = getattr(value, "geom_type", [])
    return is_path(value) or any("Polygon" in str(kind) for kind in set(np.ravel(kinds)))


def area_of(mask: Any) -> tuple[Any, Extent]:
    """Return the union of some polygons, or of those in a file, and where it lies."""
    shapely = import_extra("shapely", "gis", "using polygons")
    source = "the polygon"
    if is_path(mask):
        mask, source = read_layer(*located(mask), kind="Polygon")
    shapes = getattr(mask, "geometry", mask)
    shapes = [x for x in (shapes if is_sequence(shapes) else [shapes]) if x is not None]
    if not all(isinstance(shape, shapely.Geometry) for shape in shapes):
        raise InvalidTypeError(
            f"{source} must be Shapely or GeoPandas geometry, or a file's path, not {show(mask)}"
        )
    parts = shapely.get_parts(shapely.get_parts(np.array(shapes, dtype=object)))
    parts = parts[~shapely.is_empty(parts)]
    polygons = parts[shapely.get_dimensions(parts) == 2]
    if not len(polygons):
        held = f"holds a {parts[0].geom_type}" if len(parts) else "is empty"
        raise InvalidValueError(f"{source} {held}, but a mask needs polygons")
    # Outlines drawn by hand cross themselves, which a union refuses.
    area = shapely.union_all(shapely.make_valid(polygons))
    return area, Extent(source, np.reshape(area.bounds, (2, 2)), crs_of(mask))
