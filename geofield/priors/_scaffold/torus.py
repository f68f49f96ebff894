"""The exact scaffold of a compact model, whose sites are tied to every node of a torus.

No stencil screens a site from the kink at such a model's range. On a torus, kriging from all the
nodes is a division by the eigenvalues.
"""

from __future__ import annotations

import math
from typing import Self

import attrs
import numpy as np
import scipy
from scipy import fft

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield._runtime.threads import blocks, map_tasks, thread_count
from geofield.geometry._domain import Nodes, distinct_rows
from geofield.linalg._roots import nearest_root
from geofield.priors._joint import Implied, Weaknesses
from geofield.priors._noise import Noise
from geofield.priors._sampler import WhiteSampler
from geofield.variograms._covariance import Covariance

# Eigenvalues under this share of the largest are rounding.
_ROUNDING = 1e-13
# So many entries of a sparse product take as long as transforming one node there and back.
_PER_NODE = 40
# Nodes per task: enough for the sparse product to take several columns at a time.
_BLOCK = 2**20


@attrs.frozen(eq=False)
class Torus:
    """A `Joint`. With B the torus's covariance, the nodes are ``B**0.5 @ normals``.

    The sites are ``covariances @ B**-0.5 @ normals``, plus ``rest @`` some normals of their own.
    """

    grid: Nodes
    points: FloatArray
    size: Shape
    roots: FloatArray
    covariances: scipy.sparse.csr_array
    rest: FloatArray
    rows: IntArray

    batch = 1

    @staticmethod
    def work(model: Covariance, grid: Nodes, points: FloatArray) -> float:
        """Return the cost of building one, in nodes transformed."""
        size, radii = _extents(model, grid, grid.positions(points))
        entries = len(points) * float(np.minimum(1.7 * radii + 1, size).prod())  # a ball, not a box
        return len(points) * (math.prod(size) + entries / _PER_NODE)

    @classmethod
    def of(cls, model: Covariance, grid: Nodes, points: FloatArray, workers: int | None) -> Self:
        """Return the scaffold on the smallest torus around which nothing reaches."""
        positions, rows = distinct_rows(grid.positions(points))
        size, radii = _extents(model, grid, positions)
        lags = (step * fft.fftfreq(n, 1 / n) for step, n in zip(grid.spacing, size))
        eigenvalues = fft.rfftn(model(*np.ix_(*lags))).real
        eigenvalues = np.maximum(eigenvalues, _ROUNDING * eigenvalues.max())
        cells = np.floor(positions).astype(int)
        box = np.indices(tuple(np.minimum(2 * radii + 2, size))).reshape(grid.ndim, -1).T - radii

        def with_nodes(sites: slice) -> scipy.sparse.csr_array:
            values = model.matrix((positions - cells)[sites] * grid.spacing, box * grid.spacing)
            site, node = np.nonzero(values)
            nodes = np.ravel_multi_index(tuple((cells[sites][site] + box[node]).T), size, "wrap")
            entries = (values[site, node], (site, nodes))
            return scipy.sparse.csr_array(entries, shape=(len(values), math.prod(size)))

        def explained(sites: slice) -> FloatArray:
            weights = _filtered(covariances[sites].toarray(), size, [1 / eigenvalues], 1)[0]
            return np.asarray(covariances @ weights.T)

        cuts = blocks(len(cells), _BLOCK // math.prod(size))
        covariances = scipy.sparse.vstack(map_tasks(with_nodes, cuts, workers), format="csr")
        rest = model.matrix(positions * grid.spacing, positions * grid.spacing)
        rest -= np.hstack(map_tasks(explained, cuts, workers))
        root = nearest_root((rest + rest.T) / 2, math.sqrt(model.sill)).factor
        return cls(grid, points, size, np.sqrt(eigenvalues), covariances, root, rows)

    @property
    def segments(self) -> Shape:
        return (*self._white.segments, self.rest.shape[1])

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        normals = np.empty((len(out), math.prod(self.size)))
        self._white.fill(noise, normals, workers)
        return self._add(normals, noise.real(len(self.segments) - 1).T, out, workers)

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        on_sites = np.column_stack([np.bincount(self.rows, x) for x in on_points.T])
        padding = [(0, 0), *((0, m - n) for m, n in zip(self.size, self.grid.shape))]
        on_nodes = np.pad(on_places.reshape(-1, *self.grid.shape), padding)
        (normals,) = _filtered(on_nodes, self.size, [self.roots], workers)
        spread = (self.covariances.T @ on_sites).T
        normals += _filtered(spread, self.size, [1 / self.roots], workers)[0]
        return np.hstack([normals, on_sites.T @ self.rest])

    def implied(self, workers: int | None) -> Implied:
        def multiply(
            on_places: FloatArray, on_points: FloatArray
        ) -> tuple[FloatArray, FloatArray, float]:
            on_sites = np.column_stack([np.bincount(self.rows, x) for x in on_points.T])
            padding = [(0, 0), *((0, m - n) for m, n in zip(self.size, self.grid.shape))]
            on_nodes = np.pad(on_places.reshape(-1, *self.grid.shape), padding)
            (normals,) = _filtered(on_nodes, self.size, [self.roots], workers)
            spread = (self.covariances.T @ on_sites).T
            normals += _filtered(spread, self.size, [1 / self.roots], workers)[0]
            at_places = np.zeros(on_places.shape)
            return at_places, self._add(normals, self.rest.T @ on_sites, at_places, workers), 0.0

        return multiply

    def weaknesses(self) -> Weaknesses:
        return Weaknesses([self.points], [np.diag(self.grid.spacing)], 0.0, 8 * self.roots.size)

    def _add(
        self, normals: FloatArray, own: FloatArray, out: FloatArray, workers: int | None
    ) -> FloatArray:
        fields, dual = _filtered(normals, self.size, [self.roots, 1 / self.roots], workers)
        inner = fields.reshape(-1, *self.size)[:, *map(slice, self.grid.shape)]
        out.reshape(inner.shape)[...] += inner
        return np.asarray(self.covariances @ dual.T + self.rest @ own)[self.rows]

    @property
    def _white(self) -> WhiteSampler:
        return WhiteSampler(math.prod(self.size), 1.0)


def _extents(model: Covariance, grid: Nodes, positions: FloatArray) -> tuple[Shape, IntArray]:
    """Return the torus's size, and the model's range in steps: none across a flat study."""
    spans = np.ptp(np.vstack([positions, np.zeros(grid.ndim), np.array(grid.shape) - 1]), axis=0)
    is_flat = spans == 0
    radii = np.where(is_flat, 0, model.unwrapped.compact_range / np.abs(grid.spacing)).astype(int)
    lengths = np.where(is_flat, 1, np.maximum(spans, radii) + radii + 3).clip(max=2**40)
    size = grid.periods.node_counts(
        grid.spacing, [fft.next_fast_len(int(n), real=True) for n in lengths]
    )
    return tuple(size.tolist()), radii


def _filtered(
    values: FloatArray, size: Shape, filters: list[FloatArray], workers: int | None
) -> list[FloatArray]:
    """Return each row of values times each circulant matrix, given by its eigenvalues."""
    axes, threads = range(1, 1 + len(size)), thread_count(workers)
    spectrum = fft.rfftn(values.reshape(-1, *size), axes=axes, workers=threads)
    products = (fft.irfftn(spectrum * x, size, axes, workers=threads) for x in filters)
    return [product.reshape(len(values), -1) for product in products]
