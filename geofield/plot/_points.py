"""Many points in one panel: markers that leave the map visible, and meshes as images."""

from typing import Any

import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.geometry._domain import distinct_rows

# A marker's area and outline in points, for up to this many of them.
_AREA, _OUTLINE, _FEW = 26.0, 0.6, 80
# Beyond that the area falls as this power of their number: at 1 they would soon be invisible.
_SHRINKAGE = 0.7
# Pixels along the longer side of an image of points: about what a panel has on a screen.
_PIXELS = 500
# A point colours pixels as far as this neighbour, which leaves no gap in a graded or random mesh,
_NEIGHBOUR = 8
# but at most this share of the map, so that a lone point stays a dot.
_FURTHEST = 0.025


def marker(count: float, **style: Any) -> dict[str, Any]:
    """Return a style with a size and an outline at which this many dots leave the map visible."""
    share = (_FEW / max(count, _FEW)) ** _SHRINKAGE
    return {"s": _AREA * share, "linewidths": _OUTLINE * np.sqrt(share)} | style


def nearest_pixels(points: FloatArray, box: FloatArray, stretch: float) -> IntArray:
    """Return the point that colours each pixel of a box, or -1. The last at a place hides the rest.

    ``stretch`` is the drawn length of a unit of y over that of a unit of x.
    """
    sides = np.ptp(box, axis=1) * (1, stretch)
    pixel = sides.max() / _PIXELS
    counts = np.ceil(sides / pixel).astype(int)
    places, place_of = distinct_rows((points - box[:, 0]) * (1, stretch))
    uppermost = np.zeros(len(places), dtype=int)
    np.maximum.at(uppermost, place_of, np.arange(len(points)))

    tree = scipy.spatial.KDTree(places, balanced_tree=False)
    reach = np.clip(tree.query(places, [_NEIGHBOUR + 1])[0][:, 0], pixel, _FURTHEST * sides.max())
    centres = (np.moveaxis(np.indices(counts), 0, -1) + 0.5) * sides / counts
    distance, nearest = tree.query(centres, distance_upper_bound=reach.max())
    nearest = nearest.clip(max=len(places) - 1)
    return np.where(distance <= reach[nearest], uppermost[nearest], -1)
