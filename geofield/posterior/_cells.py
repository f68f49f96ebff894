"""Data in compact cells, whose boxes let a search for neighbours pass over most of them."""

import itertools
import math
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray, IntArray
from geofield.geometry._tiles import tiles_of

# A group of fewer data has no cells of its own.
_SMALL_GROUP = 16


@attrs.frozen(eq=False)
class DataCells:
    """Compact sets of data, each within one group unless the groups are small."""

    members: IntArray
    """The data by cell, and then -1."""
    labels: IntArray
    """The groups that have cells of their own."""
    group_of: IntArray
    """Which of those each datum is in, or -1."""
    boxes: FloatArray
    """The lower and upper corners in the metric's coordinates, of shape (2, axes, cells)."""
    turned_boxes: FloatArray
    """The same along the model's axes, which part the sectors."""

    @classmethod
    def of(cls, stretched: FloatArray, turned: FloatArray, groups: IntArray) -> Self:
        """Return the cells of data, given in both of those coordinates."""
        labels = np.flatnonzero((sizes := np.bincount(groups)) >= _SMALL_GROUP)
        group_of = np.where(sizes[groups] >= _SMALL_GROUP, np.searchsorted(labels, groups), -1)
        order = np.argsort(group_of)
        # Comparing a target with every cell then costs about as much as visiting a few.
        size = max(math.isqrt(len(groups)) // 3, _SMALL_GROUP)
        by_group = np.split(order, np.flatnonzero(np.diff(group_of[order])) + 1)
        cells = [own[x] for own in by_group for x in tiles_of(stretched[own], size)]
        members = np.full((len(cells), max(map(len, cells))), -1)
        for row, cell in zip(members, cells):
            row[: len(cell)] = cell
        padded = np.where(members < 0, members[:, :1], members)
        boxes = [np.array([x[padded].min(1).T, x[padded].max(1).T]) for x in (stretched, turned)]
        # A datum on the border between two sectors may be rounded into either.
        rounding = 1e-9 * np.abs(turned).max() * np.array([-1, 1])[:, None, None]
        return cls(members, labels, group_of, boxes[0], boxes[1] + rounding)

    def distances(self, points: FloatArray) -> FloatArray:
        """Return the distances from stretched points to the boxes, by point and cell."""
        sides = zip(points.T[..., None], *self.boxes)
        return np.asarray(np.sqrt(sum((x - x.clip(low, high)) ** 2 for x, low, high in sides)))

    def meet_sectors(self, turned: FloatArray) -> list[tuple[int, BoolArray]]:
        """Return each sector's number, and whether the boxes meet it, by point and cell."""
        sides = zip(turned.T[..., None], *self.turned_boxes)
        halves = [(low < x, high >= x) for x, low, high in sides]
        return list(enumerate(map(np.logical_and.reduce, itertools.product(*halves[::-1]))))
