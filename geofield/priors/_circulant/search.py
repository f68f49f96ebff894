"""The search for a torus with no negative eigenvalue, on which an embedding is exact.

It starts from the smallest that holds the grid's lags, and grows (Wood and Chan 1994). See
"Circulant embedding" in docs/theory.md.
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import fft

from geofield._runtime.arguments import Shape, show_shape
from geofield._runtime.memory import require_memory
from geofield.errors import InvalidValueError
from geofield.priors._circulant.eigenvalues import Spectrum
from geofield.priors._circulant.first_row import first_row
from geofield.priors._circulant.lags import LagTable, folded_lags
from geofield.priors._lattice import Lattice

# The share of the variance under which a covariance has died out.
_NEGLIGIBLE = 1e-12
# The peak memory of a set-up: the first row, the spectrum, the amplitudes and their check.
BYTES_PER_NODE = 40
# The default limits, per axis and in all: past them another method serves better.
_DEFAULT_MULTIPLE, _DEFAULT_NODES = 16, 2**26
# Each try about doubles a torus of two axes, so all earlier ones cost no more than the last.
_GROWTH = 1.4
# Eigenvalues turn negative where the covariance is still high halfway round the torus. An axis on
# which it is under this share of the highest is not the cause.
_HARMLESS = 0.01
# A torus of up to so many nodes is quick, and worth trying at up to this multiple of the grid.
_QUICK_TORUS, _MOST_PADDING = 2**22, 256


@attrs.frozen(kw_only=True)
class EmbeddingOptions:
    """How to search. ``max_size`` is on the lattice's axes; ``max_nodes`` bounds their product."""

    max_size: Shape | None = None
    max_nodes: int = _DEFAULT_NODES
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
        spectrum = Spectrum.of(
            first_row(table, size, options.padding, options.workers), options.workers
        )
        if spectrum.is_nonnegative:
            break
    return spectrum


def candidate_sizes(table: LagTable, options: EmbeddingOptions) -> Iterator[Shape]:
    """Yield growing sizes: the first always, and the others while the limits allow."""
    is_classic = options.sizes == "classic"
    needed = table.lattice.torus_size(classic_size(table) if is_classic else smallest_size(table))
    largest = table.lattice.torus_size(_largest_size(table, needed, options))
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


def max_embedding_nodes(lattice: Lattice) -> int:
    """Return the nodes up to which a torus is worth growing if the user has named no method."""
    quick = min(_MOST_PADDING * lattice.size, _QUICK_TORUS)
    return int(min(max(2 * 3**lattice.ndim * lattice.size, quick), _DEFAULT_NODES))


def fast_size(at_least: int, even: bool) -> int:
    """Return the next length that is quick to transform; a DCT needs an even one."""
    if at_least <= 1:
        return 1
    step = 2 if even else 1
    return int(step * fft.next_fast_len(-(-at_least // step), real=True))


def _largest_size(table: LagTable, needed: Shape, options: EmbeddingOptions) -> Shape:
    """Return the limit per axis, and refuse one that is under the size needed."""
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
    """Return a size rounded up to lengths that are quick to transform, within the largest."""
    limits = (max(1, limit - limit % 2) if even else limit for limit in largest)
    return tuple(min(fast_size(m, even), limit) for m, limit in zip(size, limits))


def _classic_growth(table: LagTable, size: Shape, largest: Shape) -> Shape:
    """Return the next power of two, or of three, on each axis that has room for it."""
    factor = 2 if table.even else 3
    return tuple(m * factor if m * factor <= limit else m for m, limit in zip(size, largest))


def _fast_growth(table: LagTable, size: Shape, largest: Shape) -> Shape:
    """Return the next size, grown along the axes where the covariance is highest halfway round."""
    grown = _rounded(tuple(math.ceil(_GROWTH * m) for m in size), largest, table.even)
    lags = folded_lags(size, even=False)
    halfway = np.zeros(len(size))
    for axis, m in enumerate(size):
        if grown[axis] > m:
            spread = [np.union1d(-lag, lag) for lag in lags]
            spread[axis] = np.array([m // 2])
            halfway[axis] = np.abs(table.lattice.table(table.model, tuple(spread))).max()
    return tuple(np.where(halfway >= _HARMLESS * halfway.max(), grown, size).tolist())
