"""Points in a sequence from coarse to fine, and each one's nearest predecessors."""

import itertools

import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.threads import blocks, run_tasks

# Each search is among this multiple of the last one's points, so most of them are earlier ones.
_GROWTH = 1.5
_FIRST_LEVEL = 64
# Points per task of a search.
_BLOCK = 4096


def sequence_of(points: FloatArray) -> IntArray:
    """Return an order in which the box is halved again and again, and each new half gets a point.

    Lone points thus come before those of a cluster, and neighbours share the cache.
    """
    codes = _morton_codes(points)
    order = np.argsort(codes)
    # The highest bit in which a code differs from the one before is the halving that parts them.
    heights = np.frexp((codes[order[1:]] ^ codes[order[:-1]]).astype(float))[1]
    return order[np.argsort(-np.append(64, heights).astype(np.int8), kind="stable")]


def earlier_neighbours(
    points: FloatArray, count: int, workers: int | None, radius: float = np.inf, spare: int = 0
) -> tuple[IntArray, FloatArray]:
    """Return each point's nearest earlier ones, and their distances.

    Where there are too few within the radius, a list ends in its own point, infinitely far. So may
    its last ``spare`` places, which are not worth a second search.
    """
    nearest = np.repeat(np.arange(len(points), dtype=np.int32)[:, None], count, axis=1)
    distances = np.full(nearest.shape, np.inf)
    for level in _levels(len(points) if count else 0):
        tree = scipy.spatial.KDTree(points[: level.stop], balanced_tree=False)

        def search(rows: IntArray, tree: scipy.spatial.KDTree = tree) -> None:
            sought = int(_GROWTH * count) + 2
            while len(rows):
                result = tree.query(points[rows], sought, distance_upper_bound=radius)
                far, found = (x.reshape(len(rows), -1) for x in result)
                has_more = np.isfinite(far[:, -1])
                is_later = found >= rows[:, None]
                far[is_later] = np.inf
                found = np.where(is_later, rows[:, None], found)
                best = np.argsort(is_later, axis=1, kind="stable")[:, :count]
                nearest[rows] = np.take_along_axis(found, best, axis=1)
                distances[rows] = np.take_along_axis(far, best, axis=1)
                rows = rows[np.isinf(distances[rows, -1 - spare]) & has_more]
                sought *= 2

        own = np.arange(level.start, level.stop)
        run_tasks(search, [own[block] for block in blocks(len(own), _BLOCK)], workers)
    return nearest, distances


def _levels(count: int) -> list[slice]:
    """Cut a sequence into runs whose ends grow geometrically. Each run gets one search tree."""
    ends = (int(_FIRST_LEVEL * _GROWTH**k) for k in itertools.count())
    starts = [0, *itertools.takewhile(lambda end: end < count, ends), count]
    return [slice(start, stop) for start, stop in itertools.pairwise(starts) if stop]


def _morton_codes(points: FloatArray) -> IntArray:
    """Return integers whose bits are those of the coordinates, taken in turn."""
    ndim, bits = points.shape[1], min(62 // points.shape[1], 52)
    scaled = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    cells, codes = (scaled * (2**bits - 1)).astype(np.int64), np.zeros(len(points), np.int64)
    spread = sum((np.arange(256) >> bit & 1) << bit * ndim for bit in range(8))
    for axis, shift in itertools.product(range(ndim), range(0, bits, 8)):
        codes |= np.take(spread, cells[:, axis] >> shift & 255) << shift * ndim + axis
    return codes
