"""The nodes on which an embedding draws, and all that their periods imply.

See "Circulant embedding" and "Periodic grids" in docs/theory.md.
"""

import functools
import math
from typing import Self, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield._runtime.threads import blocks, run_tasks
from geofield.geometry._domain import Nodes
from geofield.variograms._covariance import Covariance
from geofield.variograms._periodic import unwrapped

NodeLags: TypeAlias = tuple[IntArray, ...]
"""Lags in nodes, one flat array per axis; they stand for every combination."""

# Lags per evaluation of a model: the temporaries then stay in the cache.
_LAGS_PER_BLOCK = 2**16


@attrs.frozen(eq=False, slots=False)
class Lattice:
    """A grid's geometry without its axes of one node, which play no part in an embedding."""

    counts: Shape
    steps: FloatArray
    axes: Shape
    """Which of the grid's axes are kept."""
    grid_ndim: int
    periods: tuple[float, ...]
    """In nodes: the count on a periodic axis, and infinite on an open one."""

    @classmethod
    def of(cls, grid: Nodes) -> Self:
        """Return the lattice of a grid. A single node keeps one axis."""
        axes = tuple(i for i, count in enumerate(grid.shape) if count > 1) or (0,)
        periods = np.where(grid.periods.wraps, grid.shape, np.inf).take(axes).tolist()
        counts = tuple(grid.shape[i] for i in axes)
        return cls(counts, grid.spacing.take(axes), axes, grid.ndim, tuple(periods))

    @property
    def ndim(self) -> int:
        """The number of axes kept."""
        return len(self.counts)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.counts)

    def with_unit_axes(self, shape: Shape) -> Shape:
        """Return a shape on the kept axes as one on all of the grid's."""
        sizes = dict(zip(self.axes, shape))
        return tuple(sizes.get(axis, 1) for axis in range(self.grid_ndim))

    def covariance(self, model: Covariance, *lags: FloatArray | IntArray) -> FloatArray:
        """Return the covariance at lags in nodes, one array per kept axis, broadcast together."""
        components = [np.zeros(1)] * self.grid_ndim
        for axis, step, lag in zip(self.axes, self.steps, lags):
            components[axis] = step * lag
        return model(*components)

    def table(self, model: Covariance, lags: NodeLags, workers: int | None = 1) -> FloatArray:
        """Return the covariance at every combination of lags."""
        values = np.empty([len(lag) for lag in lags])

        def fill(rows: slice) -> None:
            values[rows] = self.covariance(model, *np.ix_(lags[0][rows], *lags[1:]))

        run_tasks(fill, row_blocks(values.shape), workers)
        return values

    def reach(self, model: Covariance, level: float) -> FloatArray:
        """Return the lag per axis, in nodes, beyond which a model is known to be under a level."""
        return np.asarray(model.reach(level)[list(self.axes)] / np.abs(self.steps))

    @functools.cached_property
    def open_axes(self) -> Shape:
        """The axes that do not repeat, and so may be padded."""
        return tuple(axis for axis, period in enumerate(self.periods) if period == math.inf)

    @property
    def is_periodic(self) -> bool:
        """Whether the fields must repeat along any axis."""
        return len(self.open_axes) < self.ndim

    @property
    def allows_even_torus(self) -> bool:
        """Whether a torus can have an even size on every axis, as a cosine transform needs."""
        return not any(m % 2 for m in self.torus_size((2,) * self.ndim))

    def torus_size(self, padded: Shape) -> Shape:
        """Return the size of a torus: as given on an open axis, and one period on any other."""
        return tuple(m if p == math.inf else int(p) for m, p in zip(padded, self.periods))

    def spans(self, model: Covariance, level: float) -> FloatArray:
        """Return the nodes per axis across which a model counts, down to a level.

        Along a periodic axis nodes also see each other's images, as far as the model reaches.
        """
        beyond = self.reach(model, level) if self.is_periodic else 0.0
        return np.asarray(self.counts + np.where(np.isfinite(self.periods), beyond, 0.0))

    def unwrapped(self, model: Covariance) -> Covariance:
        """Return a model with the sum over this lattice's periods undone, where it is one."""
        lengths = np.full(self.grid_ndim, np.inf)
        lengths[list(self.axes)] = np.abs(self.steps) * self.periods
        return unwrapped(model, lengths)


def row_blocks(shape: Shape) -> list[slice]:
    """Cut the first axis into blocks whose temporaries stay in the cache."""
    return blocks(shape[0], _LAGS_PER_BLOCK // math.prod(shape[1:]))
