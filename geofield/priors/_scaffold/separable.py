"""The scaffold of a structure that is a product of covariances along different axes.

Only its main factor, whose axes have the most nodes, needs a scaffold. Each position along the
other axes is a *layer*, such as a time, and the layers are correlated as several variables are.
"""

from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.geometry._domain import Nodes, distinct_rows
from geofield.geometry._support import Support
from geofield.linalg._kernel import Component
from geofield.linalg._roots import nearest_root
from geofield.priors._joint import ErrorProbes, Joint
from geofield.priors._mixed import MixedJoint
from geofield.priors._noise import Noise
from geofield.priors._sampler import Derived
from geofield.variograms._covariance import Covariance
from geofield.variograms._periodic import separated

# The most positions along the other axes: each costs a field of the main factor.
_MOST_LAYERS = 1000


@attrs.frozen(eq=False)
class SeparableScaffold(Derived[MixedJoint]):
    """A `Joint`: independent fields of one factor, times a root of the layers' covariance."""

    grid: Nodes
    order: list[int]
    """The axes of the mixed fields: first the main factor's, then the others."""
    points: FloatArray

    batch = 1

    @classmethod
    def of(
        cls,
        model: Covariance,
        grid: Nodes,
        points: FloatArray,
        build: Callable[[Covariance, Nodes, FloatArray], Joint],
    ) -> Self | None:
        """Return the scaffold, or None if the structure does not separate or has too many layers.

        ``build`` returns the `Joint` of the main factor, given a grid and points in its axes.
        """
        factors = separated(model)
        main = max(factors, key=lambda factor: grid.section(factor.axes).size)
        axes, others = list(main.axes), [k for k in range(grid.ndim) if k not in main.axes]
        if not (axes and others):
            return None
        across = grid.section(others)
        nodes = np.indices(across.shape).reshape(across.ndim, -1).T
        steps = np.zeros((across.size + len(points), grid.ndim))
        steps[:, others] = np.vstack([nodes, across.positions(points[:, others])])
        layers, layer = distinct_rows(steps * grid.spacing * np.isin(range(grid.ndim), model.axes))
        if len(layers) > _MOST_LAYERS:
            return None
        matrix = model.matrix(layers, layers) / main.sill
        loadings = nearest_root(matrix, np.sqrt(matrix[0, 0])).factor[layer]
        on_grid, at_points = np.split(loadings, [across.size])
        component = Component.of(main.alone, on_grid, Support(points[:, axes]), at_points)
        joint = build(main.alone, grid.section(axes), component.points)
        mixed = MixedJoint.of([joint], [component], (across.size,))
        return cls(mixed, grid, axes + others, points)

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        fields = np.zeros(out.shape)
        values = self.inner.add(noise, fields, workers)
        view = self._in_order(out)
        view += fields.reshape(view.shape)
        return values

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        ordered = self._in_order(on_places).reshape(on_places.shape)
        return self.inner.adjoint(ordered, on_points, workers)

    def error_probes(self) -> ErrorProbes:
        cells = [np.diag(self.grid.spacing)]
        return attrs.evolve(self.inner.error_probes(), points=[self.points], cells=cells)

    def _in_order(self, flat: FloatArray) -> FloatArray:
        """View fields of shape (n, places) on the grid, with the axes of the mixed fields."""
        return flat.reshape(-1, *self.grid.shape).transpose(0, *(k + 1 for k in self.order))
