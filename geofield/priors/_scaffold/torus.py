"""The exact scaffold of a compact model, whose sites are conditioned on every node of a torus.

A model such as the spherical has a kink at its range, and no small set of nodes screens a site from
those at that distance. But on a torus the nodes' covariance is circulant, so kriging from all of
them is a division by the eigenvalues.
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
from geofield.priors._joint import ErrorProbes
from geofield.priors._noise import Noise
from geofield.priors._sampler import Derived, WhiteSampler, scatter_add
from geofield.variograms._covariance import Covariance

# Eigenvalues under this share of the largest are rounding.
_ROUNDING = 1e-13
# So many entries of a sparse product take as long as transforming one node there and back.
_PER_NODE = 40
# Nodes per task: enough for the sparse product to take several columns at a time.
_BLOCK = 2**20


@attrs.frozen(eq=False)
class TorusScaffold(Derived[WhiteSampler]):
    """A `Joint`. With B the torus's covariance, the nodes are ``B**0.5 @ normals``.

    The sites are ``covariances @ B**-0.5 @ normals``, which is their kriging from the nodes, plus
    residuals that take normals of their own.
    """

    grid: Nodes
    points: FloatArray
    size: Shape
    """The shape of the torus, whose first nodes are the grid's."""
    roots: FloatArray
    """The square roots of B's eigenvalues, laid out as by ``rfftn``."""
    covariances: scipy.sparse.csr_array
    """The model's covariances, of shape (sites, nodes)."""
    residual_root: FloatArray
    """A square root of the covariance of the sites given the nodes, of shape (sites, rank)."""
    sites: IntArray
    """The site of each point. Repeated points share one."""

    batch = 1

    @staticmethod
    def work(model: Covariance, grid: Nodes, points: FloatArray) -> float:
        """Return the cost of building one, in nodes passed through an FFT."""
        size, radii = _extents(model, grid, grid.positions(points))
        entries = len(points) * float(np.minimum(1.7 * radii + 1, size).prod())  # a ball, not a box
        return len(points) * (math.prod(size) + entries / _PER_NODE)

    @classmethod
    def of(cls, model: Covariance, grid: Nodes, points: FloatArray, workers: int | None) -> Self:
        """Return the scaffold on the smallest torus on which no covariance wraps round."""
        positions, rows = distinct_rows(grid.positions(points))
        size, radii = _extents(model, grid, positions)
        lags = (step * fft.fftfreq(n, 1 / n) for step, n in zip(grid.spacing, size))
        eigenvalues = fft.rfftn(model(*np.ix_(*lags))).real
        eigenvalues = np.maximum(eigenvalues, _ROUNDING * eigenvalues.max())
        cells = np.floor(positions).astype(int)
        box = np.indices(tuple(np.minimum(2 * radii + 2, size))).reshape(grid.ndim, -1).T - radii

        def with_nodes(sites: slice) -> scipy.sparse.csr_array:
            """Return the covariances of some sites with every node."""
            values = model.matrix((positions - cells)[sites] * grid.spacing, box * grid.spacing)
            site, node = np.nonzero(values)
            nodes = np.ravel_multi_index(tuple((cells[sites][site] + box[node]).T), size, "wrap")
            entries = (values[site, node], (site, nodes))
            return scipy.sparse.csr_array(entries, shape=(len(values), math.prod(size)))

        def explained(sites: slice) -> FloatArray:
            """Return the covariances of every site's kriging with that of some sites."""
            with_sites = covariances[sites].toarray()
            (weights,) = _circulant_products(with_sites, size, [1 / eigenvalues], 1)
            return np.asarray(covariances @ weights.T)

        cuts = blocks(len(cells), _BLOCK // math.prod(size))
        covariances = scipy.sparse.vstack(map_tasks(with_nodes, cuts, workers), format="csr")
        rest = model.matrix(positions * grid.spacing, positions * grid.spacing)
        rest -= np.hstack(map_tasks(explained, cuts, workers))
        root = nearest_root((rest + rest.T) / 2, math.sqrt(model.sill)).factor
        white = WhiteSampler(math.prod(size), 1.0)
        return cls(white, grid, points, size, np.sqrt(eigenvalues), covariances, root, rows)

    @property
    def segments(self) -> Shape:
        return (*self.inner.segments, self.residual_root.shape[1])

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        normals = np.empty((len(out), math.prod(self.size)))
        self.inner.fill(noise, normals, workers)
        halves = [self.roots, 1 / self.roots]  # B**0.5 and B**-0.5
        fields, dual = _circulant_products(normals, self.size, halves, workers)
        on_grid = fields.reshape(-1, *self.size)[:, *map(slice, self.grid.shape)]
        out.reshape(on_grid.shape)[...] += on_grid
        residuals = self.residual_root @ noise.real(len(self.segments) - 1).T
        return np.asarray(self.covariances @ dual.T + residuals)[self.sites]

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        on_sites = scatter_add(on_points.T, self.sites, len(self.residual_root))
        on_nodes = np.zeros((len(on_places), *self.size))
        on_nodes[:, *map(slice, self.grid.shape)] = on_places.reshape(-1, *self.grid.shape)
        (of_grid,) = _circulant_products(on_nodes, self.size, [self.roots], workers)
        on_dual = on_sites @ self.covariances
        (of_sites,) = _circulant_products(on_dual, self.size, [1 / self.roots], workers)
        return np.hstack([of_grid + of_sites, on_sites @ self.residual_root])

    def error_probes(self) -> ErrorProbes:
        return ErrorProbes([self.points], [np.diag(self.grid.spacing)], cost=8 * self.roots.size)


def _extents(model: Covariance, grid: Nodes, positions: FloatArray) -> tuple[Shape, IntArray]:
    """Return the torus's size, and the model's range in steps: 0 along an axis of no extent."""
    spans = np.ptp(np.vstack([positions, np.zeros(grid.ndim), np.array(grid.shape) - 1]), axis=0)
    is_flat = spans == 0
    radii = np.where(is_flat, 0, model.unwrapped.compact_range / np.abs(grid.spacing)).astype(int)
    lengths = np.where(is_flat, 1, np.maximum(spans, radii) + radii + 3).clip(max=2**40)
    size = grid.periods.node_counts(
        grid.spacing, [fft.next_fast_len(int(n), real=True) for n in lengths]
    )
    return tuple(size.tolist()), radii


def _circulant_products(
    values: FloatArray, size: Shape, eigenvalues: list[FloatArray], workers: int | None
) -> list[FloatArray]:
    """Multiply values of shape (n, nodes) by each of some circulant matrices on a torus."""
    axes, threads = range(1, 1 + len(size)), thread_count(workers)
    spectrum = fft.rfftn(values.reshape(-1, *size), axes=axes, workers=threads)
    products = (fft.irfftn(spectrum * x, size, axes, workers=threads) for x in eigenvalues)
    return [product.reshape(len(values), -1) for product in products]
