"""The search for the largest error in a covariance. See "The error budget" in docs/theory.md."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.threads import blocks
from geofield.geometry._domain import Places
from geofield.priors._joint import Weaknesses

Errors: TypeAlias = Callable[[IntArray, IntArray, FloatArray], FloatArray]
"""Takes rows, columns and mixtures of those to the sizes of the errors, by row and mixture."""

# Budgets, in nodes transformed: for checking every pair of places, and for a search otherwise.
EXHAUSTIVE, SEARCH = 15 * 10**6, 10**7
# The fewest and the most columns in each of a search's three rounds.
_FEWEST_COLUMNS, _MOST_COLUMNS = 2, 16
# A search finds a lower bound, which is raised by this factor.
_SAFETY = 2.5
# The covariances that the rows of one search may cost, and the fewest rows all the same.
_ROW_BUDGET, _FEWEST_ROWS = 10**6, 200
# Rows are sought from this near to a column to this far, in steps of the lattice.
_NEAR, _FAR = 0.2, 32.0
# Numbers held at a time.
_BLOCK = 2**23


def largest_error(
    errors: Errors, domain: Places, weak: Weaknesses, suspects: Sequence[IntArray], row_cost: int
) -> float:
    """Return the largest error between active places: of all if affordable, or else by a search.

    A column costs a convolution, and so does a mixture of any number of them. So random mixtures
    of all suspects show the worst rows, which by symmetry are the columns to try.
    """

    def by_row(rows: IntArray, columns: IntArray) -> FloatArray:
        cuts = blocks(len(columns), _BLOCK // max(weak.cost, len(rows), row_cost))
        found = (errors(rows, columns[cut], np.eye(cut.stop - cut.start)) for cut in cuts)
        return np.asarray(np.max([sizes.max(axis=1) for sizes in found], axis=0))

    def rows_near(columns: IntArray) -> IntArray:
        if domain.count <= count:
            return domain.places()
        cells = np.resize(weak.cells, (count, domain.ndim, domain.ndim))
        steps = np.random.default_rng(0).normal(size=(count, domain.ndim))
        offsets = np.einsum("n,ni,nij->nj", np.geomspace(_NEAR, _FAR, count), steps, cells)
        near = domain.nearest(np.resize(domain.points_at(columns), offsets.shape) + offsets)
        return np.union1d(domain.among_active(np.append(columns, near)), domain.sample(count // 8))

    if not weak.cells:
        return weak.known
    if domain.count * max(weak.cost, domain.count, row_cost) <= EXHAUSTIVE:
        return float(by_row(domain.places(), domain.places()).max())
    count = min(max(_ROW_BUDGET // row_cost, _FEWEST_ROWS), 10 * _FEWEST_ROWS)
    width = min(max(math.isqrt(SEARCH // weak.cost), _FEWEST_COLUMNS), _MOST_COLUMNS)
    kinds = [*(domain.among_active(kind) for kind in suspects), domain.sample(count // 8)]
    rows = _in_turn(kinds, count)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(rows), width))
    found, columns, worst = errors(rows, rows, signs).sum(axis=1), rows[:0], 0.0
    for _ in range(2):
        columns = rows[np.argsort(np.where(np.isin(rows, columns), 0, -found))[:width]]
        found = by_row(rows := rows_near(columns), columns)
        worst = max(worst, float(found.max()))
    return max(_SAFETY * worst, weak.known)


def on_places(columns: IntArray, mixtures: FloatArray, domain: Places) -> FloatArray:
    """Return mixtures of some places as weights by mixture and place."""
    weights = np.zeros((mixtures.shape[1], domain.size))
    np.add.at(weights.T, columns, mixtures)
    return weights


def _in_turn(kinds: Sequence[IntArray], count: int) -> IntArray:
    """Return distinct places, taking from each kind in turn."""
    ranks = np.concatenate([np.arange(len(kind)) for kind in kinds])
    places = np.concatenate(kinds)[np.argsort(ranks, kind="stable")]
    return places[np.sort(np.unique(places, return_index=True)[1])[:count]]
