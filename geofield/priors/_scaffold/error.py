"""The largest error in the covariance of a `Joint`. See "The error budget" in docs/theory.md.

Let E be the covariance that the draws have, less the one that they should have, between all pairs
of places. It is too large to form, but its product with any vector costs about two fields.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.threads import blocks
from geofield.geometry._domain import Domain, Places
from geofield.linalg._product import sums_at
from geofield.priors._error import ErrorMeasure
from geofield.priors._joint import ErrorProbes, Joint, covariance_times
from geofield.priors._sampler import scatter_add
from geofield.variograms._covariance import Covariance

ErrorProduct: TypeAlias = Callable[[IntArray, IntArray, FloatArray], FloatArray]
"""Takes rows, columns and weights of shape (columns, n) to ``E[rows][:, columns] @ weights``."""

# The work, in nodes passed through an FFT, up to which every pair is checked, and that of a search.
_FOR_ALL_PAIRS, _FOR_SEARCH = 15 * 10**6, 10**7
# The fewest and the most columns in each of a search's three rounds.
_FEWEST_COLUMNS, _MOST_COLUMNS = 2, 16
# A search finds a lower bound, which is multiplied by this factor.
_SAFETY = 2.5
# The covariances that the rows of one search may cost, and the fewest rows all the same.
_ROW_BUDGET, _FEWEST_ROWS = 10**6, 200
# What a row is taken to cost where there are no data, in covariances.
_ROW_COST = 500
# Rows are sought from this near to a column to this far, in steps of the lattice.
_NEAR, _FAR = 0.2, 32.0
# Numbers held at a time.
_BLOCK = 2**23


@attrs.frozen(eq=False)
class CovarianceCheck:
    """Finds the largest entry of E among the active places."""

    product: ErrorProduct
    places: Places
    probes: ErrorProbes
    starts: Sequence[IntArray]
    """Lists of places from which a search starts, each with the likeliest first."""
    row_cost: int
    """The covariances that are evaluated for each row of a product."""

    def largest(self) -> float:
        """Return the largest error: of all pairs if that is affordable, or else by a search."""
        count, cost = self.places.count, self.probes.cost
        if not self.probes.cells:  # a nugget alone has no lattice, and is exact
            return 0.0
        if count * max(cost, count, self.row_cost) <= _FOR_ALL_PAIRS:
            return self.of_all_pairs()
        width = math.isqrt(_FOR_SEARCH // cost)
        return self.by_search(min(max(width, _FEWEST_COLUMNS), _MOST_COLUMNS))

    def of_all_pairs(self) -> float:
        """Return the largest error exactly, from every column of E."""
        return float(self._largest_by_row(self.places.places(), self.places.places()).max())

    def by_search(self, width: int) -> float:
        """Estimate the largest error from above, in three rounds of ``width`` products each.

        A sum of any number of columns costs as much as one. So the first round adds up the columns
        of all starting places with random signs, which shows the worst rows. E is symmetric, so
        those are the columns that the next round takes, at the rows around them.
        """
        count = min(max(_ROW_BUDGET // self.row_cost, _FEWEST_ROWS), 10 * _FEWEST_ROWS)
        starts = [*map(self.places.among_active, self.starts), self.places.sample(count // 8)]
        rows = _in_turn(starts, count)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(rows), width))
        sizes = np.abs(self.product(rows, rows, signs)).sum(axis=1)
        columns, worst = rows[:0], 0.0
        for _ in range(2):
            columns = rows[np.argsort(np.where(np.isin(rows, columns), 0, -sizes))[:width]]
            rows = self._rows_near(columns, count)
            sizes = self._largest_by_row(rows, columns)
            worst = max(worst, float(sizes.max()))
        return max(_SAFETY * worst, self.probes.known_error)

    def _largest_by_row(self, rows: IntArray, columns: IntArray) -> FloatArray:
        """Return each row's largest absolute error among some columns, of shape (rows,)."""
        cuts = blocks(len(columns), _BLOCK // max(self.probes.cost, len(rows), self.row_cost))
        found = (self.product(rows, columns[cut], np.eye(cut.stop - cut.start)) for cut in cuts)
        return np.asarray(np.max([np.abs(errors).max(axis=1) for errors in found], axis=0))

    def _rows_near(self, columns: IntArray, count: int) -> IntArray:
        """Return about ``count`` places at all distances from some others, and a few anywhere."""
        places = self.places
        if places.count <= count:
            return places.places()
        cells = np.resize(self.probes.cells, (count, places.ndim, places.ndim))
        steps = np.random.default_rng(0).normal(size=(count, places.ndim))
        offsets = np.einsum("n,ni,nij->nj", np.geomspace(_NEAR, _FAR, count), steps, cells)
        near = places.nearest(np.resize(places.points_at(columns), offsets.shape) + offsets)
        return np.union1d(places.among_active(np.append(columns, near)), places.sample(count // 8))


def prior_check(
    model: Covariance, domain: Domain, joint: Joint, workers: int | None
) -> CovarianceCheck:
    """Return the check of a field without data, against the model's covariance."""
    measure, first = ErrorMeasure.of(model), domain.places()[0]

    def product(rows: IntArray, columns: IntArray, weights: FloatArray) -> FloatArray:
        # The first place joins the rows and the columns, since increments are taken from it.
        rows, columns = np.append(first, rows), np.append(first, columns)
        weights = np.vstack([-weights.sum(axis=0) * measure.of_increments, weights])
        on_places, on_points = scatter_add(weights.T, columns, domain.size), weights[:0]
        drawn, _ = covariance_times(joint, on_places, on_points, workers)
        wanted = sums_at(model, domain.points_at(rows), domain.points_at(columns), weights)
        return measure.compared((drawn[:, rows] - wanted).T)[1:]

    probes = joint.error_probes()
    starts = [domain.nearest(points) for points in probes.points]
    return CovarianceCheck(product, domain, probes, starts, _ROW_COST)


def _in_turn(lists: Sequence[IntArray], count: int) -> IntArray:
    """Return up to ``count`` distinct places: the first of each list, the second, and so on."""
    ranks = np.concatenate([np.arange(len(places)) for places in lists])
    places = np.concatenate(lists)[np.argsort(ranks, kind="stable")]
    return places[np.sort(np.unique(places, return_index=True)[1])[:count]]
