"""The outlines of supports that are drawn as shapes: polygons, flat elements and segments."""

from typing import Any

import numpy as np

from geofield._runtime.extras import import_extra
from geofield.domains._supports import Supports
from geofield.io._fields.layout import ElementLayout, PolygonLayout, layout_of


def outlines_of(where: object) -> list[Any]:
    """Return a Matplotlib path for each support, or none for places drawn at their centres."""
    if not isinstance(where, Supports):
        return []
    layout, path = layout_of(where), import_extra("matplotlib.path", "plot", "plotting").Path
    if isinstance(layout, PolygonLayout):
        return [
            path.make_compound_path(*(path(ring, closed=True) for ring in _rings(shape)))
            for shape in layout.multipolygons()
        ]
    if isinstance(layout, ElementLayout) and layout.domain.ndim == 2:
        return [path(x) for rows in layout.cells.values() for x in layout.nodes[rows]]
    return []


def _rings(multipolygon: Any) -> list[Any]:
    """Return the vertices of each ring. Holes run clockwise, so that Matplotlib leaves them out."""
    return [
        np.array(ring.coords)[:: 1 if ring.is_ccw == (k == 0) else -1]
        for polygon in multipolygon.geoms
        for k, ring in enumerate([polygon.exterior, *polygon.interiors])
    ]
