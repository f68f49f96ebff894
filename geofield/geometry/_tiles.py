"""Cutting a set of points into compact tiles."""

import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray


def tiles_of(points: FloatArray, most: int) -> list[IntArray]:
    """Return the rows in each tile, halving along the longest side until none has more."""
    tiles: list[IntArray] = []
    pending = [(np.arange(len(points)), np.ascontiguousarray(points.T))]
    while pending:
        rows, by_axis = pending.pop()
        if len(rows) <= most:
            tiles.append(rows)
            continue
        # An odd number of tiles is split unevenly, so that all of them end up nearly full.
        count = -(-len(rows) // most)
        middle = len(rows) * (count // 2) // count
        order = np.argpartition(by_axis[np.ptp(by_axis, axis=1).argmax()], middle)
        pending += [(rows[half], by_axis.take(half, axis=1)) for half in np.split(order, [middle])]
    return tiles
