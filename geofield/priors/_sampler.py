"""Samplers: the linear maps from noise to zero-mean fields, and how batches share the threads."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from typing import Generic, Protocol, TypeVar

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield._runtime.threads import blocks, run_tasks, serial_blas, thread_count
from geofield.priors._noise import Noise

# Past this many nodes, a field per thread would cost too much memory and delay Ctrl-C.
LARGEST_BATCH_PER_THREAD = 2**22
_BLOCK = 2**16


class NoiseConsumer(Protocol):
    """A consumer of standard normals, which it takes in segments of fixed sizes."""

    @property
    def segments(self) -> Shape:
        """The sizes of the pieces in which one field's noise is drawn."""

    @property
    def batch(self) -> int:
        """How many fields are best made together."""


_Part = TypeVar("_Part", bound=NoiseConsumer, covariant=True)


class Sampler(NoiseConsumer, Protocol):
    """A linear map from standard normals to fields."""

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        """Write one field per row of noise to the contiguous array ``out``."""

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        """Return the exact transpose of `fill` on given noise, always in float64.

        It takes flat fields of shape (n, size), which it leaves unchanged, to (n, sum(segments)).
        """


def fill_in_batches(
    sampler: Sampler,
    noise: Noise,
    out: FloatArray,
    workers: int | None,
    finish: Callable[[FloatArray], None] = lambda fields: None,
) -> None:
    """Fill any number of fields, and pass each batch to ``finish`` while it is in the cache."""

    def fill(fields: slice, threads: int | None) -> None:
        sampler.fill(noise.select(fields), out[fields], threads)
        finish(out[fields])

    share_out(fill, len(out), sampler.batch, math.prod(out.shape[1:]), workers)


def adjoint_in_batches(sampler: Sampler, fields: FloatArray, workers: int | None) -> FloatArray:
    """Return the sampler's adjoint of any number of flat fields, sharing out the batches."""
    if 0 < len(fields) <= sampler.batch:
        return sampler.adjoint(fields, workers)
    normals = np.empty((len(fields), sum(sampler.segments)))

    def transpose(batch: slice, threads: int | None) -> None:
        normals[batch] = sampler.adjoint(fields[batch], threads)

    share_out(transpose, len(fields), sampler.batch, fields.shape[1], workers)
    return normals


def share_out(
    work: Callable[[slice, int | None], None],
    count: int,
    batch: int,
    size: int,
    workers: int | None,
) -> None:
    """Call ``work(fields, threads)`` on each batch of ``count`` fields of ``size`` values.

    Each thread takes whole batches while there are enough of them, and then all share each batch.
    """
    batches = blocks(count, batch)
    is_small = batch * size <= LARGEST_BATCH_PER_THREAD
    shared = len(batches) - len(batches) % thread_count(workers) if is_small else 0
    with serial_blas() if workers == 1 else nullcontext():
        run_tasks(lambda fields: work(fields, 1), batches[:shared], workers)
        for fields in batches[shared:]:
            work(fields, workers)


def scatter_add(values: FloatArray, indices: IntArray, size: int) -> FloatArray:
    """Return the transpose of ``array[:, indices]``: the sums by index, of shape (rows, size)."""
    if len(values) > 1:
        indices = np.add.outer(size * np.arange(len(values)), indices).ravel()
    sums = np.bincount(indices, values.ravel(), len(values) * size)
    return np.asarray(sums, dtype=float).reshape(len(values), size)


@attrs.frozen
class WhiteSampler:
    """Independent values at every node."""

    size: int
    deviation: float

    @property
    def segments(self) -> Shape:
        return tuple(block.stop - block.start for block in blocks(self.size, _BLOCK))

    @property
    def batch(self) -> int:
        return max(1, _BLOCK // self.size)

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        flat, pieces = out.reshape(len(out), -1), blocks(self.size, _BLOCK)

        def draw(segment: int) -> None:
            flat[:, pieces[segment]] = self.deviation * noise.real(segment)

        run_tasks(draw, range(len(pieces)), workers)

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        return self.deviation * fields


@attrs.frozen(eq=False)
class DenseSampler:
    """Fields ``factor @ noise``. If ``rows`` is given, place i takes row ``rows[i]`` of that."""

    factor: FloatArray
    rows: IntArray | None = None

    @property
    def segments(self) -> Shape:
        return (self.factor.shape[1],)

    @property
    def batch(self) -> int:
        # Each batch reads the whole factor, so large factors want many fields at a time.
        return max(64, _BLOCK // len(self.factor))

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        fields = noise.real(0) @ self.factor.T
        out.reshape(len(out), -1)[:] = fields if self.rows is None else fields[:, self.rows]

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        if self.rows is not None:
            fields = scatter_add(fields, self.rows, len(self.factor))
        return fields @ self.factor


@attrs.frozen(eq=False)
class Derived(Generic[_Part]):
    """The base of a sampler or joint that applies a further linear map to another's fields."""

    inner: _Part

    @property
    def segments(self) -> Shape:
        return self.inner.segments

    @property
    def batch(self) -> int:
        return self.inner.batch


@attrs.frozen(eq=False)
class Composite(Generic[_Part]):
    """The base of a sampler or joint with independent parts, whose noise is laid end to end."""

    parts: Sequence[_Part]

    @property
    def segments(self) -> Shape:
        return tuple(size for part in self.parts for size in part.segments)

    @property
    def batch(self) -> int:
        return min((part.batch for part in self.parts), default=1)

    def with_noise(self, noise: Noise) -> Iterator[tuple[_Part, Noise]]:
        """Yield each part, and the segments of the noise that are its own."""
        end = 0
        for part in self.parts:
            start, end = end, end + len(part.segments)
            yield part, noise.select(segments=slice(start, end))


@attrs.frozen(eq=False)
class GatheredSampler(Derived[Sampler]):
    """Fields whose place i has the value at place ``sources[i]`` of another sampler's ``size``."""

    size: int
    sources: IntArray

    @classmethod
    def repeating(cls, sampler: Sampler, period: Shape, shape: Shape) -> Sampler:
        """Return fields of shape ``period``, repeated or cropped along each axis to ``shape``."""
        if period == shape:
            return sampler
        nodes = np.ix_(*(np.arange(n) % m for n, m in zip(shape, period)))
        return cls(sampler, math.prod(period), np.ravel_multi_index(nodes, period).ravel())

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        fields = np.empty((len(out), self.size), dtype=out.dtype)
        self.inner.fill(noise, fields, workers)
        fields.take(self.sources, axis=1, out=out.reshape(len(out), -1), mode="clip")

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        sums = scatter_add(fields, self.sources, self.size)
        return adjoint_in_batches(self.inner, sums, workers)


@attrs.frozen(eq=False)
class AnchoredSampler(Derived[Sampler]):
    """Another sampler's fields on ``size`` places, less their values at one ``place``."""

    size: int
    place: int

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        self.inner.fill(noise, out, workers)
        flat = out.reshape(len(out), self.size, -1)
        flat -= flat[:, self.place, None].copy()

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        weights = fields.reshape(len(fields), self.size, -1).copy()
        weights[:, self.place] -= weights.sum(axis=1)
        return adjoint_in_batches(self.inner, weights.reshape(fields.shape), workers)


@attrs.frozen(eq=False)
class StackedSampler(Composite[Sampler]):
    """Independent fields of several variables, along a last axis."""

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        fields = np.empty(out.shape[:-1], dtype=out.dtype)
        for variable, (sampler, own) in enumerate(self.with_noise(noise)):
            sampler.fill(own, fields, workers)
            out[..., variable] = fields

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        each = (fields[:, i :: len(self.parts)] for i in range(len(self.parts)))
        return np.hstack([adjoint_in_batches(*pair, workers) for pair in zip(self.parts, each)])
