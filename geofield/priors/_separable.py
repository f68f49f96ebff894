"""Fields put together from fields on fewer axes. See "Separable models" in docs/theory.md.

If covariances on distinct axes have the roots A and B, their product has the Kronecker product of A
and B as its root. A covariance that ignores an axis has fields that are constant along it.
"""

import math

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield.priors._noise import GivenNoise, Noise
from geofield.priors._sampler import (
    Composite,
    Derived,
    Sampler,
    WhiteSampler,
    adjoint_in_batches,
    fill_in_batches,
)


@attrs.frozen(eq=False)
class Subgrid(Derived[Sampler]):
    """A sampler of fields on some of a grid's axes, with those axes' numbers of nodes."""

    axes: Shape
    counts: Shape

    @property
    def noise_size(self) -> int:
        """The normals per field."""
        return sum(self.segments)


def product_of(factors: list[Subgrid]) -> Subgrid:
    """Return the fields whose covariance is the product of those on distinct axes."""
    if len(factors) == 1:
        return factors[0]
    # A factor that shrinks the array leaves less for the later ones to do.
    order = sorted(factors, key=lambda x: -x.noise_size / math.prod(x.counts))
    axes, counts = zip(*sorted(pair for x in factors for pair in zip(x.axes, x.counts)))
    white = WhiteSampler(math.prod(x.noise_size for x in factors), 1.0)
    return Subgrid(KroneckerSampler(white, order), axes, counts)


@attrs.frozen(eq=False)
class KroneckerSampler(Derived[Sampler]):
    """The Kronecker product of some samplers, applied to white noise.

    Each factor in turn takes one axis of the array as its noise, and replaces it by its fields.
    """

    factors: list[Subgrid]

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        values: FloatArray = np.empty((len(out), sum(self.segments)), dtype=out.dtype)
        self.inner.fill(noise, values, workers)
        for factor in self.factors:
            if factor is not self.factors[0]:
                values = values.reshape(len(out), factor.noise_size, -1).swapaxes(1, 2)
            given = GivenNoise(values.reshape(-1, factor.noise_size), factor.segments)
            values = np.empty((len(given.values), *factor.counts), dtype=out.dtype)
            fill_in_batches(factor.inner, given, values, workers)
        axes, counts = zip(*(pair for x in self.factors for pair in zip(x.axes, x.counts)))
        fields = values.reshape(-1, *counts).transpose(0, *1 + np.argsort(axes))
        out.reshape(fields.shape)[...] = fields

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        axes, counts = zip(*(pair for x in self.factors for pair in zip(x.axes, x.counts)))
        order = np.argsort(axes)
        values = fields.reshape(-1, *np.take(counts, order)).transpose(0, *1 + np.argsort(order))
        for factor in reversed(self.factors):
            own = values.reshape(-1, math.prod(factor.counts))
            values = adjoint_in_batches(factor.inner, own, workers)
            if factor is not self.factors[0]:
                values = values.reshape(len(fields), -1, factor.noise_size).swapaxes(1, 2)
        return values.reshape(len(fields), sum(self.segments))


@attrs.frozen(eq=False)
class BroadcastSampler(Composite[Subgrid]):
    """The sum of independent fields, each constant along the axes that it lacks."""

    shape: Shape

    @property
    def batch(self) -> int:
        return WhiteSampler(math.prod(self.shape), 1.0).batch

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        total = out.reshape(len(out), *self.shape)
        total[...] = 0
        for part, own in self.with_noise(noise):
            fields = np.empty((len(out), *part.counts), dtype=out.dtype)
            fill_in_batches(part.inner, own, fields, workers)
            total += np.expand_dims(fields, self._lacking(part))

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        whole, normals = fields.reshape(len(fields), *self.shape), [fields[:, :0]]
        for part in self.parts:
            sums = whole.sum(axis=lacking) if (lacking := self._lacking(part)) else whole
            normals.append(adjoint_in_batches(part.inner, sums.reshape(len(fields), -1), workers))
        return np.hstack(normals)

    def _lacking(self, part: Subgrid) -> Shape:
        """Return the axes of a stack of fields along which a part is constant."""
        return tuple(1 + axis for axis in range(len(self.shape)) if axis not in part.axes)
