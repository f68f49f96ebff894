"""Sources of fields: what can be sampled, streamed, summarised and handed to Dask."""

import abc
import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geofield._runtime.arguments import FloatArray, Shape, as_count, show, show_shape
from geofield._runtime.extras import import_extra
from geofield._runtime.memory import require_memory
from geofield._runtime.progress import no_progress, progress
from geofield._runtime.threads import blocks, one_thread
from geofield.errors import InvalidTypeError, InvalidValueError, TooLargeError

# A Dask chunk of this size is large beside the cost of a task, and small beside a worker's memory.
_CHUNK_BYTES = 2**26
# The graph has a task for each chunk, and building it runs the generator past all their noise.
_MAX_LAZY_FIELDS, _MAX_LAZY_CHUNKS, _MAX_LAZY_VALUES = 10**8, 10**6, 10**12


class FieldSource(abc.ABC):
    """Anything that draws independent fields of one shape. It is what `summarize` takes.

    Every `Simulator` is one. It is a type to test for, and to write a new source, subclass
    `Simulator`.

    Attributes
    ----------
    shape : tuple of int
        The shape of one field.
    dtype : numpy.dtype

    Examples
    --------
    >>> import geofield as gf
    >>> isinstance(gf.simulator(gf.Exponential(), gf.Grid(8)), gf.FieldSource)
    True
    """

    @property
    @abc.abstractmethod
    def shape(self) -> Shape:
        """The shape of one field."""

    @property
    @abc.abstractmethod
    def dtype(self) -> np.dtype[Any]:
        """The fields' type."""

    def sample(self, n: int = 1, rng: Any = None) -> FloatArray:
        """Draw independent fields.

        A seed gives the same fields whatever the number of threads and however the calls are cut.

        Parameters
        ----------
        n : int, default 1
        rng : int, numpy.random.Generator or None
            Whatever ``numpy.random.default_rng`` takes.

        Returns
        -------
        ndarray, shape (n, *shape)

        Examples
        --------
        >>> import geofield as gf
        >>> gf.simulator(gf.Exponential(length=5), gf.Grid((30, 20))).sample(4, rng=1).shape
        (4, 30, 20)
        """
        return self._sample(as_count("n", n), as_generator(rng))

    def stream(self, n: int, rng: Any = None) -> Iterator[FloatArray]:
        """Yield the fields of ``sample(n, rng)`` one at a time, in constant memory.

        Parameters
        ----------
        n : int
        rng : int, numpy.random.Generator or None

        Returns
        -------
        iterator of ndarray

        Examples
        --------
        >>> import geofield as gf
        >>> simulator = gf.simulator(gf.Exponential(length=5), gf.Grid((30, 20)))
        >>> [field.shape for field in simulator.stream(2, rng=1)]
        [(30, 20), (30, 20)]
        """
        chunks = self._chunks(as_count("n", n), as_generator(rng))
        return (field for chunk in chunks for field in chunk)

    def to_dask(self, n: int, rng: Any = None, *, chunk_size: int | None = None) -> Any:
        """Return ``sample(n, rng)`` as a lazy Dask array, chunked by realisation.

        The simulator is one node of the graph, so each worker receives it once. Each chunk uses
        one thread and leaves the parallelism to Dask. It needs the extra ``dask``.

        Parameters
        ----------
        n : int
            Up to 100 million fields, in a million chunks and with 1e12 values in all.
        rng : int, numpy.random.Generator or None
            A generator is advanced at once, as `sample` would advance it.
        chunk_size : int, optional
            Fields per chunk; by default about 64 MB of them.

        Returns
        -------
        dask.array.Array, shape (n, *shape)

        Examples
        --------
        >>> import geofield as gf
        >>> simulator = gf.simulator(gf.Exponential(length=5), gf.Grid((30, 20)))
        >>> simulator.to_dask(10, rng=1, chunk_size=4).chunks
        ((4, 4, 2), (30,), (20,))
        """
        size = None if chunk_size is None else as_count("chunk_size", chunk_size, at_least=1)
        return _lazy_fields(self, as_count("n", n), as_generator(rng), size)

    def _allocate(self, n: int) -> FloatArray:
        require_memory(
            (n + 2) * math.prod(self.shape) * self.dtype.itemsize,
            f"a sample of {n:,} fields of {show_shape(self.shape)}",
            "take them one at a time with stream, or use gf.summarize or to_dask",
        )
        return np.empty((n, *self.shape), dtype=self.dtype)

    def _chunks(self, n: int, generator: np.random.Generator) -> Iterator[FloatArray]:
        size = self._chunk_size()
        with progress(n, "field") as advance:
            for start in range(0, n, size):
                chunk = self._sample(min(size, n - start), generator)
                yield chunk
                advance(len(chunk))

    @abc.abstractmethod
    def _sample(
        self, n: int, generator: np.random.Generator, workers: int | None = None
    ) -> FloatArray:
        """Return n fields; ``workers`` overrides the source's own thread count."""

    @abc.abstractmethod
    def _draw(self, n: int, generator: np.random.Generator) -> NDArray[Any]:
        """Return the random numbers that n fields use, and advance the generator past them."""

    @abc.abstractmethod
    def _chunk_size(self) -> int:
        """Return how many fields to hold at a time when streaming."""


def as_generator(rng: Any) -> np.random.Generator:
    """Return ``numpy.random.default_rng(rng)``, with a clear error."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        kind = InvalidTypeError if isinstance(error, TypeError) else InvalidValueError
        raise kind(
            f"rng must be None, a whole number of at least 0 or a NumPy Generator, not {show(rng)}"
        ) from None


def _lazy_fields(
    simulator: FieldSource, n: int, generator: np.random.Generator, chunk_size: int | None
) -> Any:
    """Return an array whose chunks each start from a snapshot of the generator.

    A chunk thus depends on nothing but its task, and can be run again after a worker dies.
    """
    dask_array = import_extra("dask.array", "dask", "to_dask")
    shape, dtype = simulator.shape, simulator.dtype
    if n == 0:
        return dask_array.empty((0, *shape), dtype=dtype)
    size = chunk_size or _CHUNK_BYTES // (math.prod(shape) * dtype.itemsize)
    most = min(
        _MAX_LAZY_FIELDS, _MAX_LAZY_CHUNKS * max(size, 1), _MAX_LAZY_VALUES // math.prod(shape)
    )
    if n > most:
        raise TooLargeError(
            f"to_dask takes at most {most:,} such fields, not {show(n)}: the limits are "
            f"{_MAX_LAZY_FIELDS:,} fields, {_MAX_LAZY_CHUNKS:,} chunks and {_MAX_LAZY_VALUES:.0e} "
            "values; make several arrays with different seeds"
        )
    counts = tuple(chunk.stop - chunk.start for chunk in blocks(n, size))
    tokenize = import_extra("dask.base", "dask", "to_dask").tokenize
    source = f"simulator-{tokenize(simulator)}"
    name = f"fields-{tokenize(source, generator.bit_generator.state, counts)}"
    # Made by a task, the simulator is data that workers pass on and keep, not part of each task.
    graph: dict[Any, Any] = {source: (_unchanged, simulator)}
    for index, count in enumerate(counts):
        graph[name, index, *[0] * len(shape)] = (_chunk, source, count, copy.deepcopy(generator))
        for skipped in blocks(count, simulator._chunk_size()):
            simulator._draw(skipped.stop - skipped.start, generator)
    chunks = (counts, *((length,) for length in shape))
    return dask_array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype=dtype))


def _unchanged(simulator: FieldSource) -> FieldSource:
    return simulator


def _chunk(simulator: FieldSource, count: int, snapshot: np.random.Generator) -> FloatArray:
    with one_thread(), no_progress():
        return simulator._sample(count, copy.deepcopy(snapshot), workers=1)
