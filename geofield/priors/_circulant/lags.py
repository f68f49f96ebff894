"""A model's covariance at the lags of a grid. See "Circulant embedding" in docs/theory.md."""

import itertools
import math
from typing import Self, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape, show_shape
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import blocks, run_tasks
from geofield.errors import InvalidValueError
from geofield.geometry._domain import Nodes
from geofield.variograms._covariance import Covariance
from geofield.variograms._periodic import unwrapped

Lags: TypeAlias = tuple[IntArray, ...]
"""Lags in nodes, one flat array per axis; they stand for every combination."""

# Lags per evaluation of a model: the temporaries then stay in the cache.
_LAGS_PER_BLOCK = 2**16
# Shares of the variance: evenness must hold to rounding, but only a gross asymmetry is refused.
_ROUNDING, _ASYMMETRY = 1e-13, 1e-10
# The covariance of two differences from one node is made of so many semivariances.
SEMIVARIANCES = 3
# A sample of lags holds about so many in all, and at least so many along an axis.
_SAMPLE, _LEAST_PER_AXIS = 2**14, 48


@attrs.frozen(eq=False)
class Lattice:
    """A grid's geometry without its axes of one node, which play no part in an embedding."""

    counts: Shape
    steps: FloatArray
    axes: Shape
    grid_ndim: int
    wraps: tuple[bool, ...]
    """Whether each axis is periodic. A torus has the grid's own size there."""

    @classmethod
    def of(cls, grid: Nodes) -> Self:
        """Return the lattice of a grid. A single node keeps one axis."""
        axes = tuple(i for i, count in enumerate(grid.shape) if count > 1) or (0,)
        steps = np.array([grid.spacing[i] for i in axes])
        wraps = tuple(bool(grid.periods.wraps[i]) for i in axes)
        return cls(tuple(grid.shape[i] for i in axes), steps, axes, grid.ndim, wraps)

    @property
    def ndim(self) -> int:
        """The number of axes kept."""
        return len(self.counts)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.counts)

    def lags(self, even: bool) -> Lags:
        """Return the lags between nodes, less those that symmetry gives."""
        return folded_lags(tuple(2 * count - 1 for count in self.counts), even)

    def sampled_lags(self, even: bool) -> Lags:
        """Return some of `lags`: the shortest, the longest, and others evenly and in proportion."""
        most = max(round(_SAMPLE ** (1 / self.ndim)), _LEAST_PER_AXIS)
        sample = []
        for count, lags in zip(self.counts, self.lags(even)):
            is_kept = np.full(count, count <= most or self.size <= _SAMPLE)
            for spread in (np.linspace, np.geomspace):
                is_kept[np.rint(spread(1, count, most // 2)).astype(int) - 1] = True
            sample.append(lags[is_kept[np.abs(lags)]])
        return tuple(sample)

    def covariance(self, model: Covariance, *lags: FloatArray | IntArray) -> FloatArray:
        """Return the covariance at lags in nodes, one array per kept axis, broadcast together."""
        components = [np.zeros(1)] * self.grid_ndim
        for axis, step, lag in zip(self.axes, self.steps, lags):
            components[axis] = step * lag
        return model(*components)

    def table(self, model: Covariance, lags: Lags, workers: int | None = 1) -> FloatArray:
        """Return the covariance at every combination of lags."""
        values = np.empty([len(lag) for lag in lags])

        def fill(rows: slice) -> None:
            values[rows] = self.covariance(model, *np.ix_(lags[0][rows], *lags[1:]))

        run_tasks(fill, row_blocks(values.shape), workers)
        return values

    @property
    def periods(self) -> FloatArray:
        """Along each of the grid's axes; infinite unless it is kept and wraps."""
        periods = np.full(self.grid_ndim, np.inf)
        periods[list(self.axes)] = np.where(self.wraps, np.abs(self.steps) * self.counts, np.inf)
        return periods

    def reach(self, model: Covariance, level: float) -> FloatArray:
        """Return the lags in nodes beyond which a model is known to be under a level."""
        return np.asarray(model.reach(level)[list(self.axes)] / np.abs(self.steps))

    def closed(self, size: Shape) -> Shape:
        """Return the size of a torus, with the grid's own on the periodic axes."""
        return tuple(n if wraps else m for n, wraps, m in zip(self.counts, self.wraps, size))

    def with_unit_axes(self, shape: Shape) -> Shape:
        """Return a shape on the kept axes as one on all of the grid's."""
        sizes = dict(zip(self.axes, shape))
        return tuple(sizes.get(axis, 1) for axis in range(self.grid_ndim))


@attrs.frozen(eq=False)
class LagTable:
    """The covariance that fields on a lattice should have, at all of its lags or at a sample."""

    model: Covariance
    lattice: Lattice
    even: bool
    lags: Lags
    values: FloatArray

    @classmethod
    def of(
        cls,
        model: Covariance,
        grid: Nodes,
        workers: int | None,
        even: bool | None = None,
        sample: bool = False,
    ) -> Self:
        """Tabulate a model, finding out whether it is even in each axis unless told.

        A ``sample`` is taken only of functions of one distance, which hide nothing between lags.
        """
        require_memory(
            4 * 8 * grid.size,
            f"simulating on {show_shape(grid.shape)} nodes",
            "use a coarser or smaller grid",
        )
        lattice = Lattice.of(grid)
        if any(n % 2 for n in itertools.compress(lattice.counts, lattice.wraps)):
            even = False  # a cosine transform needs an even size
        if even is None and model.traits.even:
            even = True
        else:
            _require_symmetry(model, lattice)
        parts = unwrapped(model, lattice.periods).structures
        sample = sample and all(part.is_radial or part.traits.white for part in parts)
        choose = lattice.sampled_lags if sample else lattice.lags
        values = lattice.table(model, lags := choose(bool(even)), workers)
        if even is None and (even := _is_even(values)):
            lags = choose(even)
            values = values[tuple(slice(len(lag)) for lag in lags)].copy()
        return cls(model, lattice, bool(even), lags, values)

    @property
    def variance(self) -> float:
        """The covariance at lag zero."""
        return float(self.values.flat[0])

    def error(self, implied: FloatArray, slack: float = 0.0) -> float:
        """Return how far a covariance, give or take a slack, is from this, over the model's scale.

        For an unbounded model it is of the field's differences from any one node.
        """
        difference = self.values - implied
        if self.model.unbounded:
            difference, slack = SEMIVARIANCES * (difference - difference.flat[0]), 4 * slack
        return (float(np.abs(difference, out=difference).max()) + slack) / (
            self.model.reference_variance or 1.0
        )

    def reach(self, level: float) -> Shape:
        """Return the longest lag per axis at which the covariance exceeds ``level``."""
        lattice = self.lattice
        if any(np.ptp(lag) >= len(lag) for lag in self.lags):  # a sample may have stepped over it
            stated = lattice.reach(self.model, level)
            return tuple(int(min(r, n - 1)) for r, n in zip(stated, lattice.counts))
        above = (self.values > level) | (self.values < -level)
        others = [tuple(set(range(above.ndim)) - {axis}) for axis in range(above.ndim)]
        found = (np.abs(lag[above.any(axis=rest)]) for lag, rest in zip(self.lags, others))
        return tuple(int(lag.max(initial=0)) for lag in found)


def folded_lags(size: Shape, even: bool) -> Lags:
    """Return the shortest lags on a torus, less those that symmetry gives.

    Any covariance is the same at h and -h, which halves the first axis; an even one halves all.
    """
    return tuple(
        np.arange(m // 2 + 1)
        if even or axis == 0
        else (np.arange(m) + (m - 1) // 2) % m - (m - 1) // 2
        for axis, m in enumerate(size)
    )


def row_blocks(shape: Shape) -> list[slice]:
    """Cut the first axis into blocks whose temporaries stay in the cache."""
    return blocks(shape[0], _LAGS_PER_BLOCK // math.prod(shape[1:]))


def _is_even(values: FloatArray) -> bool:
    """Say whether flipping any later axis changes nothing; the first follows from h = -h."""
    rounding = _ROUNDING * abs(values.flat[0])
    for axis in range(1, values.ndim):
        nonzero = np.moveaxis(values, axis, 0)[1:]
        half = len(nonzero) // 2
        if np.abs(nonzero[:half] - nonzero[::-1][:half]).max() > rounding:
            return False
    return True


def _require_symmetry(model: Covariance, lattice: Lattice) -> None:
    lengths = (np.unique(np.geomspace(1, count, 8).astype(int)) - 1 for count in lattice.counts)
    values = lattice.table(model, tuple(np.union1d(-lag, lag) for lag in lengths))
    difference = float(np.abs(values - np.flip(values)).max())
    if difference > _ASYMMETRY * np.abs(values).max():
        raise InvalidValueError(
            f"the model {model!r} differs by {difference:.3g} between opposite lags, and a "
            "covariance is the same at h and -h; is an abs() missing?"
        )
