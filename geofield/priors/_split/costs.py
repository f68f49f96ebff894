"""What each part of a split would cost. See "The split" in docs/theory.md."""

import math
import operator
from collections.abc import Callable

import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield.priors._circulant.lags import LagTable
from geofield.priors._circulant.search import fast_size
from geofield.priors._costs import Cost, strip_cost, torus_cost
from geofield.priors._lattice import Lattice
from geofield.priors._split.frequencies import quadratures
from geofield.priors._split.smooth import WORTH_INTERPOLATING
from geofield.priors._split.terms import SmoothTerm

# The share of the accuracy for one axis of one smooth term, of which there are some dozens.
WAVE_SHARE = 1 / 20
# Windowed waves may be expected to fill this share of a torus's harmonics: the estimate is rough.
_FULLEST = 0.8


def short_cost(table: LagTable, reach: FloatArray, thin: Shape) -> tuple[Shape, Shape, Cost]:
    """Return the torus that holds a short part of some reach, its ``thin`` axes, and its cost."""
    counts, lags = table.lattice.counts, [int(min(r, 1e15)) for r in reach.tolist()]
    size = table.lattice.torus_size(
        tuple(
            2 * n - 1 if axis in thin else fast_size(n + r, table.even)
            for axis, (n, r) in enumerate(zip(counts, lags))
        )
    )
    # The terms are summed over their whole reach, which may be many periods.
    images = math.prod(1 + r // period for r, period in zip(lags, table.lattice.periods))
    beyond = (images - 1) * math.prod(size)
    wrapping = Cost.of_products(0, 0, beyond, beyond, steps=0)
    if not thin:
        return size, thin, torus_cost(size, counts, table.even) + wrapping
    length = math.prod(m for axis, m in enumerate(size) if axis not in thin)
    return size, thin, strip_cost(length, math.prod(counts[axis] for axis in thin)) + wrapping


def windowed_cost(extents: FloatArray, lattice: Lattice, size: Shape) -> Cost | None:
    """Return the cost of Gaussians of these extents as windowed waves, if the torus has room."""
    if not len(extents):
        return None
    rules = quadratures(extents, lattice)
    frequencies = [2 * rule.positive_count + 1 for rule in rules]
    harmonics = [rule.series_length(m) for rule, m in zip(rules, size)]
    if any(count > _FULLEST * m for count, m in zip(harmonics, size)):
        return None
    # Each axis in turn is taken from its frequencies to the torus's harmonics.
    flops = sum(2 * math.prod(frequencies[: i + 1] + harmonics[i:]) for i in range(lattice.ndim))
    waves, entries = math.prod(frequencies), sum(map(operator.mul, frequencies, harmonics))
    moved = 3 * (waves + math.prod(harmonics))
    return Cost.of_products(flops, waves, moved, entries + waves, steps=10 + len(extents))


def plane_wave_costs(
    terms: list[SmoothTerm], table: LagTable, accuracy: float
) -> Callable[[int], Cost]:
    """Return a function that gives the cost of ``terms[start:]`` as plane waves."""
    shapes = np.array([term.rule_sizes(WAVE_SHARE * accuracy) for term in terms], dtype=float)
    shapes[..., :1] = np.ceil(shapes[..., :1] / 2)  # the waves at k and -k are one
    bandwidths = np.array([term.bandwidth(accuracy) for term in terms])
    are_shared = np.array([term.shares_tables for term in terms])

    def cost_from(start: int) -> Cost:
        if start == len(terms):
            return Cost()
        widest, lattice = bandwidths[start:].max(axis=0), table.lattice
        return _plane_wave_cost(lattice, shapes[start:], are_shared[start:], widest, not table.even)

    return cost_from


def _plane_wave_cost(
    lattice: Lattice,
    shapes: FloatArray,
    are_shared: FloatArray,
    bandwidth: FloatArray,
    is_rotated: bool,
) -> Cost:
    """Return the cost of a `PlaneWaveSampler` with ``shapes[term, axis]`` frequencies."""
    nodes, flops, table_entries = [], 0.0, 0.0
    for count, frequency in zip(lattice.counts, bandwidth.tolist()):
        phase = frequency * (count - 1) / 2
        needed = phase + 3 * phase ** (1 / 3) + 4  # the degree past which J_n(phase) dies out
        nodes.append(needed if needed <= WORTH_INTERPOLATING * count else count)
    partial_sums = np.cumprod(shapes, axis=1)
    totals = partial_sums.sum(axis=0).tolist()
    tabulated = np.where(are_shared[:, None], shapes, partial_sums).sum(axis=0).tolist()
    for axis, count in enumerate(lattice.counts):
        later = math.prod(nodes[axis + 1 :])
        flops += (8 if axis else 4) * totals[axis] * nodes[axis] * later
        table_entries += tabulated[axis] * (nodes[axis] + is_rotated * later)
        if nodes[axis] < count:
            flops += 2 * math.prod(lattice.counts[: axis + 1]) * nodes[axis] * later
            table_entries += count * nodes[axis] / 4
    moved = table_entries + 3 * totals[0] * math.prod(nodes[1:])
    return Cost.of_products(flops, 2 * totals[-1], moved, table_entries, steps=len(shapes))
