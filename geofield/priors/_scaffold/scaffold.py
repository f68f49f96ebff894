"""A field on a grid, jointly with its values at further points."""

from collections.abc import Callable
from typing import Self, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield.geometry._domain import Nodes
from geofield.geometry._periods import Periods
from geofield.priors._joint import ErrorProbes
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._sampler import Derived, Sampler, adjoint_in_batches, scatter_add
from geofield.priors._scaffold.layout import ScaffoldLayout, ScaffoldOptions
from geofield.variograms._covariance import Covariance

LatticePrior: TypeAlias = Callable[[Covariance, Nodes, Periods], Prior]
"""A function that chooses how a model's field is drawn on a lattice, within some periods."""

# The points of each kind that are offered to the search for errors: more than it will try.
_PROBES = 1000
# An unbounded field's level is arbitrary, so the weights of each site must add up to 1. Simple
# kriging comes that close to ordinary kriging once so many times the sill is added to the model.
_ADDED_SILLS = 1e4


@attrs.frozen(eq=False)
class Scaffold(Derived[Sampler]):
    """A `Joint`: the inner field, on a lattice that holds the grid, and then points given that."""

    points: FloatArray
    layout: ScaffoldLayout
    known_error: float
    """The errors in the covariance of the stencil and of the lattice's field, added up."""

    @classmethod
    def of(
        cls,
        model: Covariance,
        grid: Nodes,
        points: FloatArray,
        options: ScaffoldOptions,
        prior_on: LatticePrior,
    ) -> Self:
        """Return the scaffold of a grid and some points, of shape (n, d)."""
        for_weights = model.raised(_ADDED_SILLS * model.sill) if model.unbounded else model
        layout = ScaffoldLayout.of(for_weights, grid, points, options)
        field = prior_on(model, layout.lattice, grid.periods)
        error = layout.error + field.error * model.reference_variance
        return cls(field.sampler, points, layout, error)

    @property
    def segments(self) -> Shape:
        """Those of the lattice's field, and one with a normal for each site."""
        return (*self.inner.segments, self.layout.weights.on_normals.shape[1])

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        layout, last = self.layout, len(self.segments) - 1
        fields = np.empty((len(out), *layout.lattice.shape))
        self.inner.fill(noise.select(segments=slice(last)), fields, workers)
        on_grid = fields[:, *layout.window]
        out.reshape(on_grid.shape)[...] += on_grid
        return layout.weights.values(fields.reshape(len(out), -1), noise.real(last))[layout.sites]

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        layout = self.layout
        on_sites = scatter_add(on_points.T, layout.sites, self.segments[-1]).T
        on_nodes, on_normals = layout.weights.adjoint(on_sites)
        on_grid = on_nodes.reshape(-1, *layout.lattice.shape)[:, *layout.window]
        on_grid += on_places.reshape(on_grid.shape)
        return np.hstack([adjoint_in_batches(self.inner, on_nodes, workers), on_normals])

    def error_probes(self) -> ErrorProbes:
        """Offer the points with the most residual variance, and the most weight on other sites."""
        weights, sites, lattice = self.layout.weights, self.layout.sites, self.layout.lattice
        sizes = (abs(x).sum(axis=1)[sites] for x in (weights.on_normals, weights.on_earlier))
        return ErrorProbes(
            points=[self.points[np.argsort(-size)[:_PROBES]] for size in sizes],
            cells=[np.diag(lattice.spacing)],
            known_error=self.known_error,
            cost=2**lattice.ndim * lattice.size + weights.on_nodes.nnz // 8,
        )
