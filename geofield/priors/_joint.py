"""A field on a domain, jointly with its values at other points. See "Priors" in docs/theory.md."""

import math
from typing import Protocol, Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.geometry._domain import Domain, distinct_rows
from geofield.priors._noise import GivenNoise, Noise
from geofield.priors._sampler import Composite, Derived, NoiseConsumer, WhiteSampler, scatter_add


@attrs.frozen(eq=False)
class ErrorProbes:
    """What a `Joint` tells the search for the largest error in its covariance."""

    points: list[FloatArray] = attrs.Factory(list)
    """Arrays of shape (n, d) near which the error may be large, each with the likeliest first."""
    cells: list[FloatArray] = attrs.Factory(list)
    """The steps of each lattice as rows, of shape (d, d). Errors span some tens of steps."""
    known_error: float = 0.0
    """The error in the covariance that was measured during the set-up, without a search."""
    cost: int = 0
    """The work of one column of `covariance_times`, in nodes passed through an FFT."""

    def __add__(self, other: Self) -> Self:
        """Return the probes of the sum of two independent fields."""
        mine, theirs = (attrs.astuple(x, recurse=False) for x in (self, other))
        return type(self)(*(a + b for a, b in zip(mine, theirs)))


class Joint(NoiseConsumer, Protocol):
    """A linear map from standard normals to a field on a domain and its values at some points."""

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        """Add fields to ``out``, of shape (n, places), and return their values, of (points, n)."""

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        """Apply the transpose of `add`, from shapes (n, places) and (points, n) to (n, normals)."""

    def error_probes(self) -> ErrorProbes:
        """Return where the covariance of the draws is likeliest to differ from the model's."""


def covariance_times(
    joint: Joint, on_places: FloatArray, on_points: FloatArray, workers: int | None
) -> tuple[FloatArray, FloatArray]:
    """Multiply some weights by the covariance that the draws really have.

    A draw is ``A @ normals``, so that covariance is ``A @ A.T``. The weights, like the products,
    have shapes (n, places) and (points, n).
    """
    normals = joint.adjoint(on_places, on_points, workers)
    at_places = np.zeros(on_places.shape)
    return at_places, joint.add(GivenNoise(normals, joint.segments), at_places, workers)


@attrs.frozen(eq=False)
class JointSampler(Derived[Joint]):
    """A `Sampler` of the fields of a `Joint` that has no further points."""

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        out[...] = 0
        self.inner.add(noise, out.reshape(len(out), -1), workers)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        return self.inner.adjoint(fields, np.empty((0, len(fields))), workers)


@attrs.frozen(eq=False)
class JointSum(Composite[Joint]):
    """A `Joint` that is the sum of independent ones, such as those of a model's structures."""

    @property
    def batch(self) -> int:
        return self.parts[0].batch

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        return np.asarray(sum(part.add(own, out, workers) for part, own in self.with_noise(noise)))

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        return np.hstack([part.adjoint(on_places, on_points, workers) for part in self.parts])

    def error_probes(self) -> ErrorProbes:
        return sum((part.error_probes() for part in self.parts), ErrorProbes())


@attrs.frozen(eq=False)
class JointNugget(Derived[WhiteSampler]):
    """The `Joint` of a nugget. Places and points that coincide share one normal."""

    of_places: IntArray | slice
    """The normal that each place takes."""
    of_points: IntArray
    """The normal that each point takes."""

    @classmethod
    def of(cls, variance: float, domain: Domain, points: FloatArray) -> Self:
        """Number the distinct positions: first those of the places, then those of the points."""
        count, of_places = domain.distinct()
        distinct, of_points = distinct_rows(points)
        numbers = count + np.arange(len(distinct))
        if len(points):
            rows, places = domain.coinciding(distinct).nonzero()
            numbers[rows] = np.arange(count)[of_places][places]
        sampler = WhiteSampler(count + len(distinct), math.sqrt(variance))
        return cls(sampler, of_places, numbers[of_points])

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        values = np.empty((len(out), self.inner.size))
        self.inner.fill(noise, values, workers)
        out += values[:, self.of_places]
        return values[:, self.of_points].T

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        size = self.inner.size
        numbers = np.append(np.arange(size)[self.of_places], self.of_points)
        weights = scatter_add(np.hstack([on_places, on_points.T]), numbers, size)
        return self.inner.adjoint(weights, workers)

    def error_probes(self) -> ErrorProbes:
        return ErrorProbes(cost=self.inner.size // 4)
