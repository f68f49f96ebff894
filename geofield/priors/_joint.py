"""A field on a domain, jointly with its values at other points. See "Priors" in docs/theory.md."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Protocol, Self, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield.geometry._domain import Domain, distinct_rows
from geofield.priors._noise import Noise
from geofield.priors._sampler import Segmented, WhiteSampler, segment_slices

Implied: TypeAlias = Callable[[FloatArray, FloatArray], tuple[FloatArray, FloatArray, float]]
"""Takes sums, as weights of shape (sums, places) and (points, sums), to their covariances with the
places and the points. The third result bounds what the lattice's own error adds among the sums."""


@attrs.frozen(eq=False)
class Weaknesses:
    """Where a search for the largest error should look."""

    suspects: list[FloatArray] = attrs.Factory(list)
    """Points of several kinds, the likeliest of each first."""
    cells: list[FloatArray] = attrs.Factory(list)
    """For each lattice, its steps as rows: errors lie within some of them."""
    known: float = 0.0
    """The error that is known without a search."""
    cost: int = 0
    """Of one implied sum, in nodes transformed."""

    def __add__(self, other: Self) -> Self:
        mine, theirs = (attrs.astuple(x, recurse=False) for x in (self, other))
        return type(self)(*(a + b for a, b in zip(mine, theirs)))


class Joint(Segmented, Protocol):
    """A linear map from standard normals to fields and their values at the points."""

    @property
    def batch(self) -> int:
        """How many fields are best made together."""

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        """Add fields to ``out``, of (fields, places), and return values of (points, fields)."""

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        """Apply the transpose of `add`, from shapes (n, places) and (points, n) to (n, normals)."""

    def implied(self, workers: int | None) -> Implied:
        """Return the product with the covariance that the draws really have."""

    def weaknesses(self) -> Weaknesses:
        """Return where that covariance is likeliest to miss the model's."""


@attrs.frozen(eq=False)
class JointSampler:
    """A `Sampler` of the fields alone."""

    joint: Joint

    @property
    def segments(self) -> Shape:
        return self.joint.segments

    @property
    def batch(self) -> int:
        return self.joint.batch

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        out[...] = 0
        self.joint.add(noise, out.reshape(len(out), -1), workers)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        return self.joint.adjoint(fields, np.empty((0, len(fields))), workers)


@attrs.frozen(eq=False)
class JointSum:
    """The sum of independent structures."""

    parts: list[Joint]

    @property
    def segments(self) -> Shape:
        return tuple(size for part in self.parts for size in part.segments)

    @property
    def batch(self) -> int:
        return self.parts[0].batch

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        shares = zip(self.parts, segment_slices(self.parts))
        return np.asarray(sum(x.add(noise.select(segments=own), out, workers) for x, own in shares))

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        return np.hstack([part.adjoint(on_places, on_points, workers) for part in self.parts])

    def implied(self, workers: int | None) -> Implied:
        products = [part.implied(workers) for part in self.parts]

        def multiply(
            on_places: FloatArray, on_points: FloatArray
        ) -> tuple[FloatArray, FloatArray, float]:
            places, points, slack = zip(*(product(on_places, on_points) for product in products))
            return reduce(np.add, places), reduce(np.add, points), sum(slack)

        return multiply

    def weaknesses(self) -> Weaknesses:
        return sum((part.weaknesses() for part in self.parts), Weaknesses())


@attrs.frozen(eq=False)
class White:
    """A nugget: one normal for each distinct position, whether of places, points or both."""

    sampler: WhiteSampler
    of_places: IntArray | slice
    of_points: IntArray

    @classmethod
    def of(cls, variance: float, domain: Domain, points: FloatArray) -> Self:
        """Number the positions."""
        count, of_places = domain.distinct()
        distinct, of_points = distinct_rows(points)
        numbers = count + np.arange(len(distinct))
        if len(points):
            rows, places = domain.coinciding(distinct).nonzero()
            numbers[rows] = np.arange(count)[of_places][places]
        sampler = WhiteSampler(count + len(distinct), math.sqrt(variance))
        return cls(sampler, of_places, numbers[of_points])

    @property
    def segments(self) -> Shape:
        return self.sampler.segments

    @property
    def batch(self) -> int:
        return self.sampler.batch

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        values = np.empty((len(out), self.sampler.size))
        self.sampler.fill(noise, values, workers)
        out += values[:, self.of_places]
        return values[:, self.of_points].T

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        size = self.sampler.size
        numbers = np.append(np.arange(size)[self.of_places], self.of_points)
        sums = [np.bincount(numbers, x, size) for x in np.hstack([on_places, on_points.T])]
        return self.sampler.deviation * np.array(sums)

    def implied(self, workers: int | None) -> Implied:
        def multiply(
            on_places: FloatArray, on_points: FloatArray
        ) -> tuple[FloatArray, FloatArray, float]:
            size = self.sampler.size
            numbers = np.append(np.arange(size)[self.of_places], self.of_points)
            sums = [np.bincount(numbers, x, size) for x in np.hstack([on_places, on_points.T])]
            values = self.sampler.deviation**2 * np.array(sums)
            return values[:, self.of_places], values[:, self.of_points].T, 0.0

        return multiply

    def weaknesses(self) -> Weaknesses:
        return Weaknesses(cost=self.sampler.size // 4)
