"""What each part of a split would cost. See "The split" in docs/theory.md."""

import math
import operator
from collections.abc import Callable

import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield.priors._circulant.eigenvalues import fast_size
from geofield.priors._circulant.lags import LagTable, Lattice
from geofield.priors._costs import Cost, strip_cost, torus_cost
from geofield.priors._split.band import rules_for
from geofield.priors._split.smooth import WORTH_INTERPOLATING
from geofield.priors._split.terms import SmoothTerm

# The share of the accuracy for one axis of one smooth term, of which there are some dozens.
WAVE_SHARE = 1 / 20
# A band may be expected to take up this share of a torus's frequencies: the estimate is rough.
_FULLEST = 0.8


def short_cost(table: LagTable, reach: FloatArray, thin: Shape) -> tuple[Shape, Shape, Cost]:
    """Return the size that holds a short part, the thin axes again, and the cost."""
    counts, lags = table.lattice.counts, [int(min(r, 1e15)) for r in reach.tolist()]
    size = table.lattice.closed(
        tuple(
            2 * n - 1 if axis in thin else fast_size(n + r, table.even)
            for axis, (n, r) in enumerate(zip(counts, lags))
        )
    )
    # The terms are summed over their whole reach, which may be many periods.
    turns = math.prod(1 + r // m for r, m, wraps in zip(lags, size, table.lattice.wraps) if wraps)
    beyond = (turns - 1) * math.prod(size)
    wrapping = Cost.of_products(0, 0, beyond, beyond, steps=0)
    if not thin:
        return size, thin, torus_cost(size, counts, table.even) + wrapping
    length = math.prod(m for axis, m in enumerate(size) if axis not in thin)
    return size, thin, strip_cost(length, math.prod(counts[axis] for axis in thin)) + wrapping


def band_cost(needed: FloatArray, lattice: Lattice, size: Shape) -> Cost | None:
    """Count the arithmetic of a `Band`, if there is one and the torus can carry it."""
    if not len(needed):
        return None
    rules = rules_for(needed, lattice)
    before = [2 * rule.half + 1 for rule in rules]
    after = [rule.harmonics(n, m) for rule, n, m in zip(rules, lattice.counts, size)]
    if any(count > _FULLEST * m for count, m in zip(after, size)):
        return None
    flops = sum(2 * math.prod(before[: i + 1] + after[i:]) for i in range(lattice.ndim))
    waves, entries = math.prod(before), sum(map(operator.mul, before, after))
    moved = 3 * (waves + math.prod(after))
    return Cost.of_products(flops, waves, moved, entries + waves, steps=10 + len(needed))


def waves_costs(terms: list[SmoothTerm], table: LagTable, accuracy: float) -> Callable[[int], Cost]:
    """Return the cost of drawing the terms from any one on as waves."""
    shapes = np.array([term.rule_sizes(WAVE_SHARE * accuracy) for term in terms], dtype=float)
    shapes[..., :1] = np.ceil(shapes[..., :1] / 2)  # the waves at k and -k are one
    bandwidths = np.array([term.bandwidth(accuracy) for term in terms])
    are_shared = np.array([term.shares_tables for term in terms])

    def cost_from(cut: int) -> Cost:
        if cut == len(terms):
            return Cost()
        widest = bandwidths[cut:].max(axis=0)
        return _waves_cost(table.lattice, shapes[cut:], are_shared[cut:], widest, not table.even)

    return cost_from


def _waves_cost(
    lattice: Lattice,
    shapes: FloatArray,
    are_shared: FloatArray,
    bandwidth: FloatArray,
    is_sheared: bool,
) -> Cost:
    """Count the arithmetic of a `SmoothPart` whose terms' weights have the given shapes."""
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
        table_entries += tabulated[axis] * (nodes[axis] + is_sheared * later)
        if nodes[axis] < count:
            flops += 2 * math.prod(lattice.counts[: axis + 1]) * nodes[axis] * later
            table_entries += count * nodes[axis] / 4
    moved = table_entries + 3 * totals[0] * math.prod(nodes[1:])
    return Cost.of_products(flops, 2 * totals[-1], moved, table_entries, steps=len(shapes))
