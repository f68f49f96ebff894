"""Which places lie inside polygons, or in the cells of a raster that hold a value."""

from typing import Any

import numpy as np

from geofield._runtime.arguments import BoolArray, is_sequence, show, warn
from geofield._runtime.extras import import_extra
from geofield.errors import DataWarning, InvalidTypeError, InvalidValueError
from geofield.frames._frames import crs_of
from geofield.gis._files import is_path, located
from geofield.gis._overlay import Extent, Sites
from geofield.gis._raster import Raster
from geofield.gis._raster_formats import open_raster
from geofield.gis._vectors import is_layer, read_layer


def inside(mask: Any, sites: Sites) -> tuple[BoolArray, Extent]:
    """Return a field that is true within polygons, their file, or a raster's file."""
    if is_path(mask) and not is_layer(located(mask)[0]):
        with open_raster(mask, like=sites.domain) as raster:
            values = raster.at(sites, categorical=True)
            has_zeros_outside = (values == 0).any() and _is_binary(raster)
        return values > 0 if has_zeros_outside else ~np.isnan(values), raster.extent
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
        polygons = _enclosed_by(parts, source, shapely)
    if not len(polygons):
        held = f"holds a {parts[0].geom_type}" if len(parts) else "is empty"
        raise InvalidValueError(f"{source} {held}, but a mask needs polygons or closed lines")
    # Outlines drawn by hand cross themselves, which a union refuses.
    area = shapely.union_all(shapely.make_valid(polygons))
    return area, Extent(source, np.reshape(area.bounds, (2, 2)), crs_of(mask))


def _is_binary(raster: Raster) -> bool:
    """Say whether the whole of a raster holds nothing but 0 and 1, or 0 and 255."""
    seen: set[float] = set()
    for strip in raster.strips():
        others = strip[np.abs(strip) > 0]
        seen.update((others.min(), others.max()) if others.size else ())
        if seen not in (set(), {1}, {255}):
            return False
    return True


def _enclosed_by(lines: Any, source: str, shapely: Any) -> Any:
    """Return the polygons that some lines enclose, which is how a CAD drawing gives an outline."""
    polygons = shapely.get_parts(shapely.build_area(shapely.union_all(shapely.force_2d(lines))))
    if shapely.get_num_interior_rings(polygons).any():
        warn(
            f"{source} has a closed line within another, which is taken for a hole; if it is "
            "none, keep only the outline",
            DataWarning,
        )
    return polygons
