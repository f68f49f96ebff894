"""A sparse factor of the data's precision. See "Many data" in docs/theory.md."""

from __future__ import annotations

import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.memory import require_memory
from geofield._runtime.progress import progress
from geofield._runtime.threads import blocks, run_tasks
from geofield.geometry._sequence import earlier_neighbours, sequence_of
from geofield.linalg._batched import regress_last
from geofield.linalg._local import SMALLEST_PIVOT, factor_near
from geofield.linalg._solver import Factored, System

# More neighbours save fewer steps than they cost.
_NEIGHBOURS = 24
# Systems per task, which then stay in the cache. And a datum's bytes, here and in the products.
_BLOCK, _BYTES = 1024, 2500


class VecchiaFactor(Factored):
    """Each datum is regressed on its nearest predecessors alone, so it solves only roughly.

    Variables are kept apart, or a densely measured one would crowd out the others' neighbours.
    """

    def __init__(self, system: System) -> None:
        require_memory(_BYTES * len(system), f"kriging from {len(system):,} data", "thin the data")
        variables = system.kernel.variables_of(system.support.centres)
        each = [_regressions(system, np.flatnonzero(variables == k)) for k in np.unique(variables)]
        self._rows = scipy.sparse.vstack([rows for _, rows in each], format="csr")
        self.shared = 0
        super().__init__(system, np.concatenate([kept for kept, _ in each]))

    def whiten(self, values: FloatArray) -> FloatArray:
        return np.asarray(self._rows @ values)

    def unwhiten(self, whitened: FloatArray) -> FloatArray:
        return np.asarray(self._rows.T @ whitened)


def _regressions(system: System, data: IntArray) -> tuple[IntArray, scipy.sparse.csr_array]:
    """Return those of some data that their predecessors do not determine, and their rows of W."""
    kernel, support = system.kernel, system.support
    points = kernel.stretched(support.centres[data], support.centres[0])
    order = sequence_of(points)
    data, points = data[order], points[order]
    earlier, gaps = earlier_neighbours(points, _NEIGHBOURS, system.workers)
    columns = np.column_stack([np.where(np.isfinite(gaps), data[earlier], -1), data])
    entries, variances = np.ones(columns.shape), np.empty(len(data))

    def regress(rows: slice) -> None:
        nearest = np.ascontiguousarray(columns[rows].T)
        with_last = system.between_data.pairs(support, nearest[:-1], support, nearest[-1:])
        factor, _ = factor_near(system, nearest[:-1], with_last[None])
        coefficients, explained = regress_last(factor)
        entries[rows, :-1] = -coefficients.T
        variances[rows] = system.variances[data[rows]] - explained
        advance(len(explained))

    with progress(len(data), "datum") as advance:
        run_tasks(regress, blocks(len(data), _BLOCK), system.workers)
    is_kept = variances > max(system.singular, SMALLEST_PIVOT) * kernel.sill
    if not is_kept.any():
        return data[:0], scipy.sparse.csr_array((0, len(system)))
    if not is_kept.all():
        return _regressions(system, data[is_kept])
    entries /= np.sqrt(variances)[:, None]
    ends = np.arange(len(data) + 1, dtype=np.int32) * columns.shape[1]
    triple = (entries.ravel(), columns.clip(0).astype(np.int32).ravel(), ends)
    return data, scipy.sparse.csr_array(triple, shape=(len(data), len(system)))
