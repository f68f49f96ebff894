"""The search for a torus that is exact. See "Circulant embedding" in docs/theory.md."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from geofield._runtime.arguments import Shape, show_shape
from geofield._runtime.memory import require_memory
from geofield.errors import InvalidValueError
from geofield.priors._circulant.eigenvalues import Folded, Spectrum, fast_size
from geofield.priors._circulant.lags import LagTable, folded_lags

# The share of the variance under which a covariance has died out.
_NEGLIGIBLE = 1e-12
# The peak memory of a set-up: the first row, the spectrum, the amplitudes and their check.
BYTES_PER_NODE = 40
# The default limits, per axis and in all: past them a split serves better.
_DEFAULT_MULTIPLE, DEFAULT_NODES = 16, 2**26
# Each try about doubles a torus of two axes, so all earlier ones cost no more than the last.
_GROWTH = 1.4
# An axis whose cut is under this share of the highest is not what makes eigenvalues negative.
_LOW_CUT = 0.01


@attrs.frozen(kw_only=True)
class EmbeddingOptions:
    """How to search. ``max_size`` is on the lattice's axes; ``max_nodes`` bounds their product."""

    max_size: Shape | None = None
    max_nodes: int = DEFAULT_NODES
    padding: str = "values"
    sizes: str = "fast"
    workers: int | None = None


def embed(table: LagTable, options: EmbeddingOptions) -> Spectrum:
    """Return the first spectrum with no negative eigenvalue, or else the last one allowed."""
    for size in candidate_sizes(table, options):
        require_memory(
            BYTES_PER_NODE * math.prod(size),
            f"an embedding of {show_shape(size)} nodes",
            "use SplitEmbedding, a lower max_size or a coarser grid",
        )
        spectrum = Spectrum.of(first_row(table, size, options), options.workers)
        if spectrum.is_nonnegative:
            break
    return spectrum


def first_row(table: LagTable, size: Shape, options: EmbeddingOptions) -> Folded:
    """Return the covariance at the shortest lags of a torus."""
    lags = folded_lags(size, table.even)
    values = table.lattice.table(table.model, lags, options.workers)
    if options.padding == "zeros":
        for axis, (lag, count) in enumerate(zip(lags, table.lattice.counts)):
            np.moveaxis(values, axis, 0)[np.abs(lag) >= count] = 0
    return Folded(values, size, table.even)


def candidate_sizes(table: LagTable, options: EmbeddingOptions) -> Iterator[Shape]:
    """Yield growing sizes: the first always, and the others while the limits allow."""
    is_classic = options.sizes == "classic"
    closed = table.lattice.closed
    needed = closed(classic_size(table) if is_classic else smallest_size(table))
    largest = closed(_largest_size(table, needed, options))
    max_nodes = options.max_nodes if options.max_size is None else math.inf

    size = needed if is_classic else _rounded(needed, largest, table.even)
    grow = _classic_growth if is_classic else _fast_growth
    while True:
        yield size
        grown = grow(table, size, largest)
        if grown == size or math.prod(grown) > max_nodes:
            return
        size = grown


def classic_size(table: LagTable) -> Shape:
    """Return the smallest powers of two that hold every lag, or of three for an uneven model."""
    base = 2 if table.even else 3
    needed = (2 * count - 1 - table.even for count in table.lattice.counts)
    return tuple(next(base**k for k in range(64) if base**k >= m) for m in needed)


def smallest_size(table: LagTable) -> Shape:
    """Return N + R per axis, where the covariance has died out beyond R nodes."""
    reach = table.reach(_NEGLIGIBLE * table.variance)
    sizes = (n + r for n, r in zip(table.lattice.counts, reach))
    if not table.even:
        return tuple(sizes)
    # An even model has the same value at the lags N - 1 and 1 - N, so they can share an entry.
    return tuple(max(1, min(m + m % 2, 2 * n - 2)) for m, n in zip(sizes, table.lattice.counts))


def _largest_size(table: LagTable, needed: Shape, options: EmbeddingOptions) -> Shape:
    if options.max_size is None:
        multiples = (_DEFAULT_MULTIPLE * max(count, 4) for count in table.lattice.counts)
        return tuple(fast_size(m, even=True) for m in multiples)
    if any(limit < m for limit, m in zip(options.max_size, needed)):
        raise InvalidValueError(
            f"max_size must be at least {table.lattice.with_unit_axes(needed)} for this grid and "
            f"model, not {table.lattice.with_unit_axes(options.max_size)}"
        )
    return options.max_size


def _rounded(size: Shape, largest: Shape, even: bool) -> Shape:
    limits = (max(1, limit - limit % 2) if even else limit for limit in largest)
    return tuple(min(fast_size(m, even), limit) for m, limit in zip(size, limits))


def _classic_growth(table: LagTable, size: Shape, largest: Shape) -> Shape:
    factor = 2 if table.even else 3
    return tuple(m * factor if m * factor <= limit else m for m, limit in zip(size, largest))


def _fast_growth(table: LagTable, size: Shape, largest: Shape) -> Shape:
    """Grow the axes along which the covariance is cut off at the highest values."""
    grown = _rounded(tuple(math.ceil(_GROWTH * m) for m in size), largest, table.even)
    lags = folded_lags(size, even=False)
    cuts = np.zeros(len(size))
    for axis, m in enumerate(size):
        if grown[axis] > m:
            spread = [np.union1d(-lag, lag) for lag in lags]
            spread[axis] = np.array([m // 2])
            cuts[axis] = np.abs(table.lattice.table(table.model, tuple(spread))).max()
    return tuple(np.where(cuts >= _LOW_CUT * cuts.max(), grown, size).tolist())
