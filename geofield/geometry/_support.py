"""Supports: what a datum measures, or a target stands for. See "Supports" in docs/theory.md.

A value is a weighted sum of the field at some points, so m values are ``H @ Z(points)`` for a
matrix H of shape (m, n). A block has the weights of a quadrature, a variable of a coregionalisation
those of its loadings, and a standard deviation that varies multiplies them. For point values H is
the identity, and is neither stored nor applied.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import BoolArray, FloatArray, IntArray


@attrs.frozen(eq=False, slots=False)
class Support:
    """The supports of m values: the points of shape (n, d), and the weights H on them."""

    points: FloatArray
    weights: scipy.sparse.csr_array | None = None
    """H, or None if value i is the field at point i."""
    is_mean: BoolArray = attrs.field(default=False, converter=np.asarray)
    """Whether each value, or all, is a mean over a continuum, out of which a nugget averages."""
    scale: FloatArray = attrs.field(default=1.0, converter=np.asarray)
    """By point, or for all: what the stationary field is multiplied by, as `scaled` records it."""

    @classmethod
    def around(
        cls, centres: FloatArray, offsets: FloatArray, weights: FloatArray, is_mean: bool
    ) -> Self:
        """Return one shape, given as weighted offsets, moved to each of some centres."""
        count, size = len(centres), len(centres) * len(weights)
        points = (centres[:, None] + offsets).reshape(size, -1)
        entries = (np.tile(weights, count), np.arange(size), len(weights) * np.arange(count + 1))
        return cls(points, scipy.sparse.csr_array(entries, (count, size)), is_mean)

    def __len__(self) -> int:
        return len(self.points) if self.weights is None else int(self.weights.shape[0])

    def __getitem__(self, rows: slice | IntArray | BoolArray) -> Self:
        """Return the supports of some of the values, with only the points that they use."""
        used, weights = rows, None
        if self.weights is not None:
            weights = self.weights[rows]
            used, columns = np.unique(weights.indices, return_inverse=True)
            shape = (weights.shape[0], len(used))
            weights = scipy.sparse.csr_array((weights.data, columns, weights.indptr), shape)
        is_mean = self.is_mean[rows] if self.is_mean.ndim else self.is_mean
        scale = self.scale[used] if self.scale.ndim else self.scale
        return type(self)(self.points[used], weights, is_mean, scale)

    @property
    def are_points(self) -> bool:
        """Whether each value is the field at one point."""
        return self.weights is None

    @property
    def matrix(self) -> scipy.sparse.csr_array:
        """H, written out even if it is the identity."""
        if self.weights is None:
            return scipy.sparse.eye_array(len(self), format="csr")
        return self.weights

    @functools.cached_property
    def centres(self) -> FloatArray:
        """A point for each value, by which its neighbours are sought."""
        if self.weights is None:
            return self.points
        sizes = abs(self.weights)
        return np.asarray(sizes @ self.points / sizes.sum(axis=1)[:, None])

    def sum(self, at_points: FloatArray) -> FloatArray:
        """Return ``H @ at_points``."""
        return at_points if self.weights is None else np.asarray(self.weights @ at_points)

    def spread(self, by_value: FloatArray) -> FloatArray:
        """Return ``H.T @ by_value``: weights on the values, as weights on the points."""
        return by_value if self.weights is None else np.asarray(self.weights.T @ by_value)

    def scaled(self, scale: FloatArray) -> tuple[Self, FloatArray]:
        """Return the same values of the field ``scale * Z`` as supports on Z, and their units.

        Each value is its unit times a sum whose absolute weights add up to 1. So all values have
        variances like the model's, whatever their size, and a point remains a point.
        """
        if self.weights is None:
            return attrs.evolve(self, scale=scale), scale
        weights = self.weights * scale
        units = np.asarray(abs(weights).sum(axis=1))
        return attrs.evolve(self, weights=(weights / units[:, None]).tocsr(), scale=scale), units

    def of_mean(self, function: Callable[[FloatArray, IntArray | slice], FloatArray]) -> FloatArray:
        """Return what terms of the mean, which the scale does not multiply, add to the values.

        The function takes points, and the value that each belongs to, to a row of terms for each.
        """
        if self.weights is None:
            return function(self.points, slice(None)) / self.scale[..., None]
        values, points = (entries := self.weights.tocoo()).coords
        factors = entries.data / np.broadcast_to(self.scale, len(self.points))[points]
        terms = function(self.points[points], values) * factors[:, None]
        return np.add.reduceat(terms, self.weights.indptr[:-1])

    def without_means(self) -> Self:
        """Return the supports as a nugget sees them: the means have no weight."""
        keep = np.broadcast_to(~self.is_mean, len(self))
        return type(self)(self.points, (self.matrix * keep[:, None]).tocsr())

    def pieces(self, most_points: int) -> Iterator[tuple[IntArray, Self]]:
        """Yield the values in groups of about so many points: all of them means, or none."""
        sizes, is_mean = np.diff(self.matrix.indptr), np.broadcast_to(self.is_mean, len(self))
        for rows in map(np.flatnonzero, (is_mean, ~is_mean)):
            cuts = np.flatnonzero(np.diff((np.cumsum(sizes[rows]) - 1) // most_points)) + 1
            for piece in np.split(rows, cuts) if len(rows) else ():
                yield piece, self if len(piece) == len(self) else self[piece]

    def entries(self, values: IntArray) -> tuple[IntArray, FloatArray]:
        """Return the points and the weights of some values, along a new first axis.

        Values with fewer points than the others are padded with weights of zero.
        """
        if self.weights is None:
            return values[None], np.ones((1,) * (values.ndim + 1))
        starts, stops = self.weights.indptr[:-1][values], self.weights.indptr[1:][values]
        positions = np.add.outer(np.arange((stops - starts).max(initial=0)), starts)
        is_real, positions = positions < stops, positions.clip(max=self.weights.nnz - 1)
        return self.weights.indices[positions], self.weights.data[positions] * is_real
