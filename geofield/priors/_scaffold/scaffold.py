"""A field on a grid, jointly with its values at further points."""

from collections.abc import Callable
from typing import Self, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield.geometry._domain import Nodes
from geofield.linalg._convolution import Convolution
from geofield.priors._circulant.first_row import Folded
from geofield.priors._circulant.lags import LagTable
from geofield.priors._joint import Implied, Weaknesses
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._scaffold.layout import Effort, Layout
from geofield.variograms._covariance import Covariance

LatticePrior: TypeAlias = Callable[[Covariance, Nodes], Prior]

# The points of each kind that are offered to the search for errors: more than it will try.
_SUSPECTS = 1000
# An unbounded field's level is arbitrary. Ties all but ignore it under so many times the sill.
_RAISED = 1e4


@attrs.frozen(eq=False)
class Scaffold:
    """A `Joint`: a field on a lattice that holds the grid, and sites that are tied to it."""

    model: Covariance
    points: FloatArray
    layout: Layout
    field: Prior

    @classmethod
    def of(
        cls,
        model: Covariance,
        grid: Nodes,
        points: FloatArray,
        effort: Effort,
        prior_on: LatticePrior,
    ) -> Self:
        """Return the scaffold of a grid and some points."""
        tied = model.raised(_RAISED * model.sill) if model.unbounded else model
        layout = Layout.of(tied, grid, points, effort)
        return cls(model, points, layout, prior_on(model, layout.lattice))

    @property
    def segments(self) -> Shape:
        return (*self.field.sampler.segments, self.layout.ties.from_noise.shape[1])

    @property
    def batch(self) -> int:
        return self.field.sampler.batch

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        layout, last = self.layout, len(self.segments) - 1
        wide = np.empty((len(out), *layout.lattice.shape))
        self.field.sampler.fill(noise.select(segments=slice(last)), wide, workers)
        inner = wide[:, *layout.window]
        out.reshape(inner.shape)[...] += inner
        return layout.ties.values(wide.reshape(len(out), -1), noise.real(last))[layout.rows]

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        layout = self.layout
        on_sites = np.column_stack([np.bincount(layout.rows, x) for x in on_points.T])
        on_nodes, on_normals = layout.ties.adjoint(on_sites)
        wide = np.ascontiguousarray(on_nodes).reshape(-1, *layout.lattice.shape)
        inner = wide[:, *layout.window]
        inner += on_places.reshape(inner.shape)
        of_field = self.field.sampler.adjoint(wide.reshape(len(wide), -1), workers)
        return np.hstack([of_field, on_normals])

    def implied(self, workers: int | None) -> Implied:
        layout, table = self.layout, LagTable.of(self.model, self.layout.lattice, workers)
        counts = table.lattice.counts
        whole = Folded(table.values, tuple(2 * n - 1 for n in counts), table.even)
        convolution = Convolution.of(
            whole.at(tuple(np.arange(1 - n, n) for n in counts)), counts, workers
        )

        def multiply(
            on_places: FloatArray, on_points: FloatArray
        ) -> tuple[FloatArray, FloatArray, float]:
            on_sites: FloatArray = np.column_stack(
                [np.bincount(layout.rows, x) for x in on_points.T]
            )
            on_nodes, on_normals = layout.ties.adjoint(on_sites)
            wide = on_nodes.reshape(-1, *layout.lattice.shape).copy()
            inner = wide[:, *layout.window]
            inner += on_places.reshape(inner.shape)
            gain = np.abs(wide).reshape(len(wide), -1).sum(axis=1).max()
            wide = convolution(wide.reshape(-1, *counts), workers).reshape(wide.shape)
            at_sites = layout.ties.values(wide.reshape(len(wide), -1), on_normals)
            at_places = wide[:, *layout.window].reshape(on_places.shape)
            return at_places, at_sites[layout.rows], gain**2 * self.field.error * self.model.sill

        return multiply

    def weaknesses(self) -> Weaknesses:
        """Suspect the points that the nodes say least about, and those that lean most on others."""
        ties, rows, lattice = self.layout.ties, self.layout.rows, self.layout.lattice
        measures = (abs(x).sum(axis=1)[rows] for x in (ties.from_noise, ties.from_earlier))
        return Weaknesses(
            suspects=[self.points[np.argsort(-measure)[:_SUSPECTS]] for measure in measures],
            cells=[np.diag(lattice.spacing)],
            known=self.layout.error,
            cost=2**lattice.ndim * lattice.size + ties.from_nodes.nnz // 8,
        )
