"""Finding each target's neighbours. See "Kriging" in docs/theory.md."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from geofield._runtime.arguments import BoolArray, IntArray, per_axis
from geofield._runtime.threads import blocks
from geofield.data._neighbourhood import Neighbourhood
from geofield.errors import InvalidValueError
from geofield.posterior._problem import Problem
from geofield.posterior._targets import Batch

# A sector that is empty would be sought among all data, so the search stops at this many.
_MOST_CANDIDATES = 4096
# Candidates that are held at a time, and the first that are tried where there is no count.
_BLOCK, _FIRST_TRY = 2**20, 32


class Search:
    """The nearest of some data, by the kernel's metric, that a rule lets through."""

    def __init__(self, problem: Problem, rule: Neighbourhood, data: IntArray) -> None:
        self.kernel, self.rule, self.data = problem.kernel, rule, data
        self.origin, ndim = problem.support.centres[0], problem.kernel.spatial.ndim
        self.places = self.kernel.in_space(problem.support.centres[data])
        stretched = self.kernel.stretched(problem.support.centres[data], self.origin)
        self.tree = scipy.spatial.KDTree(stretched, 32, balanced_tree=False)
        self.groups = None if problem.groups is None else problem.groups[data]
        limits = [len(data), rule.count, rule.per_sector and rule.per_sector * 2**ndim]
        if rule.per_group:
            if self.groups is None:
                raise InvalidValueError(
                    "per_group needs data that have groups: pass groups= (--group), with a label "
                    "such as the drillhole for each row"
                )
            limits.append(int(np.bincount(self.groups).clip(max=rule.per_group).sum()))
        self.most = min(filter(None, limits))
        self.axes, self.bound = self.kernel.spatial.own_axes, math.inf
        if rule.radius is not None:
            self.radii = np.array(per_axis("radius", rule.radius, ndim))
            # The ellipse of the radii lies within this distance, in the metric.
            self.bound = 1.000001 * np.linalg.norm(self.kernel.metric @ self.axes.T * self.radii, 2)

    def __call__(self, batch: Batch) -> IntArray:
        """Return the neighbours by target, nearest first, and then -1."""
        rule, nearest = self.rule, np.full((len(batch), 0), -1)
        is_limited = rule.per_group or rule.per_sector
        last = min(len(self.data), max(_MOST_CANDIDATES, self.most) if is_limited else math.inf)
        sought = (self.most if rule.count else min(self.most, _FIRST_TRY)) + (
            batch.folds is not None
        )
        pending = np.arange(len(batch))
        while len(pending):
            sought, unfinished = int(min(sought, last)), []
            for rows in (pending[x] for x in blocks(len(pending), _BLOCK // sought)):
                found, is_done = self._among(sought, batch[rows])
                if (extra := found.shape[1] - nearest.shape[1]) > 0:
                    nearest = np.pad(nearest, ((0, 0), (0, extra)), constant_values=-1)
                nearest[rows, : found.shape[1]] = found
                unfinished.append(rows[~is_done & (sought < last)])
            pending, sought = np.concatenate(unfinished), 4 * sought
        return nearest

    def _among(self, count: int, batch: Batch) -> tuple[IntArray, BoolArray]:
        """Return the neighbours among so many candidates, and whether more would add none."""
        rule, stretched = self.rule, self.kernel.stretched(batch.support.centres, self.origin)
        found = self.tree.query(stretched, count, distance_upper_bound=self.bound)[1]
        found = found.reshape(len(batch), count)
        keep = found < len(self.data)
        is_exhausted, found = ~keep[:, -1], np.where(keep, found, 0)
        keep &= batch.may_use(self.data[found])
        if rule.radius is not None or rule.per_sector:
            lags = (
                self.places[found] - self.kernel.in_space(batch.support.centres)[:, None]
            ) @ self.axes.T
        if rule.radius is not None:
            keep &= np.linalg.norm(lags / self.radii, axis=-1) <= 1
        if rule.per_group and self.groups is not None:
            keep &= _turns(self.groups[found], keep) < rule.per_group
        if rule.per_sector:
            keep &= _turns((lags >= 0) @ 2 ** np.arange(lags.shape[-1]), keep) < rule.per_sector
        if count == self.most and keep.all():
            return self.data[found], ~is_exhausted
        counts = keep.sum(axis=1)
        first = np.argsort(~keep, axis=1, kind="stable")[:, : min(counts.max(), self.most)]
        nearest = np.take_along_axis(np.where(keep, self.data[found], -1), first, axis=1)
        return nearest, is_exhausted | (counts >= self.most)


def neighbours_of(batch: Batch, searches: Sequence[Search]) -> IntArray:
    """Return the neighbours that some searches find together, by rank and target."""
    return np.ascontiguousarray(np.hstack([search(batch) for search in searches]).T)


def _turns(keys: Any, keep: BoolArray) -> IntArray:
    """Return how many kept candidates of the same key come before each one."""
    keys = np.where(keep, keys, -1)
    order = np.argsort(keys, axis=1, kind="stable")
    ordered, position = np.take_along_axis(keys, order, axis=1), np.arange(keys.shape[1])
    is_first = np.diff(ordered, axis=1, prepend=-2) != 0
    turns = np.empty(keys.shape, dtype=int)
    np.put_along_axis(turns, order, position - np.maximum.accumulate(is_first * position, 1), 1)
    return turns
