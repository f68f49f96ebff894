"""Quantiles at every node of a stream of fields, in memory that does not grow with the stream."""

import functools

import numpy as np
from scipy.special import ndtri

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.threads import blocks

# Up to this many fields are kept, and their quantiles are exact.
MAX_HELD = 32
# A node's bins span this many of standard deviations of those fields, either side of their mean.
_BINS, _SPAN = 48, 6.0
_NODES_PER_BLOCK = 2**13


class StreamingQuantiles:
    """A histogram per node, interpolated on the normal scale: right for Gaussian fields.

    The first fields are held, to place the bins. If all are held, the quantiles are exact.
    """

    def __init__(self, total: int, size: int, most_held: int) -> None:
        self.total, self.size, self.most_held = total, size, most_held
        self.held: list[FloatArray] = []
        self.counts = np.empty((0, _BINS), dtype=np.min_scalar_type(total))
        self.first_edge = self.width = np.empty(0)
        self.lowest, self.highest = np.full(size, np.inf), np.full(size, -np.inf)

    @staticmethod
    def bytes_per_node(total: int, most_held: int) -> int:
        """Return the most memory that a node needs."""
        return 8 * (min(total, most_held) + 6) + _BINS * np.min_scalar_type(total).itemsize

    def add(self, fields: FloatArray) -> None:
        """Take in fields of shape (count, size)."""
        if not len(self.counts):
            room = self.most_held - len(self.held)
            self.held.extend(fields[:room])
            fields = fields[room:]
            if not len(fields):
                return
            self._place_bins()
        self._count(fields)

    def at(self, levels: FloatArray) -> FloatArray:
        """Return the quantiles, of shape (levels, size): NaN where any field is."""
        quantiles = np.empty((len(levels), self.size))
        for nodes in blocks(self.size, _NODES_PER_BLOCK):
            if self.held:
                quantiles[:, nodes] = np.quantile([1.0 * f[nodes] for f in self.held], levels, 0)
            else:
                below = np.cumsum(self.counts[nodes], axis=1, dtype=np.int64)
                quantiles[:, nodes] = [self._interpolated(nodes, below, p) for p in levels]
        quantiles[:, np.isnan(self.lowest)] = np.nan
        return quantiles

    def extremes(self) -> FloatArray:
        """Return the lowest and the highest value so far at each node, of shape (2, size)."""
        ends = [self.lowest, self.highest]
        if self.held:
            ends = [functools.reduce(pick, self.held) for pick in (np.minimum, np.maximum)]
        return np.array(ends, dtype=float)

    def _place_bins(self) -> None:
        """Centre each node's bins on the fields that are held, and count those in."""
        mean = sum(self.held, start=np.zeros(self.size)) / MAX_HELD
        spread = np.sqrt(sum(((f - mean) ** 2 for f in self.held), start=0 * mean) / (MAX_HELD - 1))
        self.width = np.maximum(2 * _SPAN * spread / _BINS, 1e-150)
        self.first_edge = mean - self.width * _BINS / 2
        self.counts = np.zeros((self.size, _BINS), dtype=self.counts.dtype)
        while self.held:
            self._count(self.held.pop()[None])

    def _count(self, fields: FloatArray) -> None:
        np.minimum(self.lowest, fields.min(axis=0), out=self.lowest)
        np.maximum(self.highest, fields.max(axis=0), out=self.highest)
        for nodes in blocks(self.size, _NODES_PER_BLOCK):
            position = (fields[:, nodes] - self.first_edge[nodes]) / self.width[nodes]
            index = np.fmax(np.minimum(position, _BINS - 1), 0).astype(np.intp)  # NaN goes to 0.
            index += _BINS * np.arange(nodes.start, nodes.stop)
            np.add.at(self.counts.ravel(), index.ravel(), self.counts.dtype.type(1))

    def _interpolated(self, nodes: slice, below: IntArray, level: float) -> FloatArray:
        """Return a quantile from the counts below each bin's upper edge."""
        lowest, highest = self.lowest[nodes], self.highest[nodes]
        if level in (0, 1):
            return highest if level else lowest
        # As in NumPy, the quantile has this rank, where the k-th value has the rank k - 1/2.
        rank = 0.5 + level * (self.total - 1)
        index = (below < rank).sum(axis=1)
        upper = below[np.arange(len(index)), index]
        lower = upper - self.counts[nodes][np.arange(len(index)), index]
        left = self.first_edge[nodes] + index * self.width[nodes]
        right = np.where(upper == self.total, highest, left + self.width[nodes])
        left = np.where(lower == 0, lowest, left)
        start, stop = (
            ndtri(np.clip(k, 0.5, self.total - 0.5) / self.total) for k in (lower, upper)
        )
        share = (ndtri(rank / self.total) - start) / (stop - start)
        return np.asarray(left + share * (right - left))
