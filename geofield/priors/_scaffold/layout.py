"""The set-up of a scaffold: how fine and how wide its lattice is, and the weights of its sites."""

import math
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import BoolArray, FloatArray, IntArray, Shape
from geofield.geometry._domain import Nodes, distinct_rows
from geofield.geometry._sequence import earlier_neighbours, sequence_of
from geofield.priors._scaffold.stencil import Stencil, fit_stencil
from geofield.priors._scaffold.vecchia import VecchiaWeights
from geofield.variograms._covariance import Covariance, stretch
from geofield.variograms._geometry import metric_of

# The most nodes, or sites, whose whole covariance matrix is factored: a second or two of work.
LARGEST_FACTORED = 4096
# Only steps within this share of the longest, as the model measures them, are worth halving.
_LONG_STEP = 0.6


@attrs.frozen(kw_only=True)
class ScaffoldOptions:
    """The accuracy that a scaffold aims at, in units of covariance, and the limits on its size."""

    accuracy: float
    """The stencil grows until its error is within this."""
    refine_above: float
    """The lattice is refined if the stencil's error stays above this."""
    max_stencil: int
    """The most nodes on which one site is conditioned."""
    neighbours: int
    """The most earlier sites on which one site is conditioned."""
    radius: float
    """The distance, in the longest steps, beyond which the nodes screen one site from another."""
    max_nodes: float
    """The size to which the lattice may be widened or refined."""
    max_torus_work: float
    """The work, in nodes passed through an FFT, up to which a `TorusScaffold` is built."""
    dense: bool
    """Whether each site is conditioned on all other sites, and not just on its neighbours."""
    workers: int | None
    sides: FloatArray | None = None
    """If given, the steps of the grid that the lattice spans, whatever sites lie beyond."""


@attrs.frozen(eq=False)
class ScaffoldLayout:
    """A lattice that holds a grid, and the weights that give the sites from a field on it."""

    lattice: Nodes
    window: tuple[slice, ...]
    """Where the grid's nodes lie in the lattice."""
    weights: VecchiaWeights
    sites: IntArray
    """The site of each point. Repeated points share one."""
    error: float
    """The largest error in the covariance between a site and a node, as the stencil leaves it."""

    @classmethod
    def of(
        cls, model: Covariance, grid: Nodes, points: FloatArray, options: ScaffoldOptions
    ) -> Self:
        """Return the layout for points anywhere: on the nodes, between them or far outside."""
        positions, sites = distinct_rows(grid.positions(points))
        if options.dense and grid.size <= LARGEST_FACTORED:
            lattice, window, _ = _lattice_around(grid, 1, np.zeros((1, grid.ndim), dtype=int))
            weights = VecchiaWeights.dense(
                model, lattice, lattice.places(), positions * grid.spacing
            )
            return cls(lattice, window, weights, sites, 0.0)

        # A site beyond the widest lattice takes its stencil at the nearest point of the edge.
        clipped = _clipped_to_lattice(positions, grid, options)
        is_outside = (positions != clipped).any(axis=1)
        stencil, factors, error = _refined_stencil(model, grid, clipped, options)

        # Sites run from coarse to fine, so that the earlier ones surround each (Guinness 2018).
        order = sequence_of(stretch(positions * factors, metric_of(model) * stencil.steps))
        order = order[np.argsort(is_outside[order], kind="stable")]
        cells, is_outside = np.floor(clipped[order] * factors).astype(int), is_outside[order]
        corners = [extreme(cells, 0) + extreme(stencil.offsets, 0) for extreme in (np.min, np.max)]
        lattice, window, first = _lattice_around(grid, factors, np.array(corners))
        positions, cells = positions[order] * factors - first, cells - first

        if options.dense:
            nodes = _conditioning_nodes(lattice.shape, cells, stencil.offsets)
            weights = VecchiaWeights.dense(model, lattice, nodes, positions * stencil.steps)
        else:
            earlier, needed = _neighbours(stencil, grid, positions, is_outside, options)
            # Where no node is a target, those at the edge would only disturb the sites beyond it.
            has_nodes = ~is_outside | (options.sides is None)
            weights = VecchiaWeights.sparse(
                stencil,
                lattice.shape,
                cells,
                positions,
                earlier,
                needed,
                has_nodes,
                options.workers,
            )
        return cls(lattice, window, weights, np.argsort(order)[sites], error)


def _clipped_to_lattice(positions: FloatArray, grid: Nodes, options: ScaffoldOptions) -> FloatArray:
    """Clip positions, in steps of the grid, to the widest lattice that the options allow."""
    if options.sides is not None:
        return positions.clip(0, options.sides)
    last = np.array(grid.shape) - 1
    outside = np.maximum([-positions.min(axis=0), positions.max(axis=0) - last], 0)
    margin, most = float(outside.max()), options.max_nodes
    while margin > 1 and (last + 1 + np.minimum(outside, margin).sum(axis=0)).prod() > most:
        margin *= 0.9
    return np.clip(positions, -math.ceil(margin), last + math.ceil(margin))


def _refined_stencil(
    model: Covariance, grid: Nodes, positions: FloatArray, options: ScaffoldOptions
) -> tuple[Stencil, IntArray, float]:
    """Halve the grid's longest steps until a stencil is accurate enough, or the lattice too large.

    Return the stencil, the lattice's steps per step of the grid by axis, and the stencil's error.
    """
    spans = np.ptp(np.vstack([positions, np.zeros(grid.ndim), np.array(grid.shape) - 1]), axis=0)
    lengths = np.linalg.norm(metric_of(model) * grid.spacing, axis=0) * (positions % 1).any(axis=0)
    factors = np.ones(grid.ndim, dtype=int)
    while True:
        counts, fractions = (spans * factors).astype(int) + 1, positions * factors % 1
        stencil, error = fit_stencil(
            model, grid.spacing / factors, counts, fractions, options.accuracy, options.max_stencil
        )
        is_long = lengths / factors > _LONG_STEP * (lengths / factors).max()
        finer = np.where(is_long, 2 * factors, factors)
        if error <= options.refine_above or np.prod(spans * finer + 1) > options.max_nodes:
            return stencil, factors, error
        factors = finer


def _lattice_around(
    grid: Nodes, factors: IntArray | int, nodes: IntArray
) -> tuple[Nodes, tuple[slice, ...], IntArray]:
    """Return the smallest lattice that holds a grid, refined by some factors, and further nodes.

    The other results are where the grid lies in it, and its first node. That and ``nodes``, of
    shape (n, d), are in the lattice's steps from the grid's origin.
    """
    last, strides = (np.array(grid.shape) - 1) * factors, np.broadcast_to(factors, grid.ndim)
    first, ends = np.minimum(nodes.min(axis=0), 0), np.maximum(nodes.max(axis=0), last) + 1
    lattice = Nodes(tuple((ends - first).tolist()), grid.spacing / factors, 0 * last)
    return lattice, tuple(map(slice, -first, last + 1 - first, strides)), first


def _neighbours(
    stencil: Stencil,
    grid: Nodes,
    positions: FloatArray,
    is_outside: BoolArray,
    options: ScaffoldOptions,
) -> tuple[IntArray, IntArray]:
    """Return each site's nearest earlier sites, of shape (sites, neighbours), and how many matter.

    Beyond the radius the nodes screen them, but not from a site that lies outside the lattice.
    """
    metric = metric_of(stencil.model)
    radius = options.radius * np.linalg.norm(metric * stencil.steps, axis=0).max()
    count = options.neighbours if (positions % 1).any() or is_outside.any() else 0
    earlier, distances = earlier_neighbours(
        grid.periods.on_circles(positions * stencil.steps, metric),
        count,
        options.workers,
        np.inf if is_outside.any() else radius,
    )
    is_near = (distances <= radius) & np.isfinite(distances)
    return earlier, np.where(is_outside, count, is_near.sum(axis=1))


def _conditioning_nodes(shape: Shape, cells: IntArray, offsets: IntArray) -> IntArray:
    """Return as many of a lattice's nodes as can be factored, as flat indices.

    Half are next to the sites. The rest form a coarse grid that is denser towards the edges, as
    Chebyshev points are, since a smooth field is interpolated best from those.
    """
    near = cells[:, None] + offsets[: LARGEST_FACTORED // 2 // len(cells)]
    counts = np.array(shape)
    while counts.prod() > LARGEST_FACTORED // 2:
        counts = np.minimum(counts, int(0.97 * counts.max()))
    shares = (np.sin(np.linspace(0, np.pi / 2, k)) ** 2 for k in counts)
    axes = [np.rint((n - 1) * x).astype(int) for n, x in zip(shape, shares)]
    return np.union1d(
        np.ravel_multi_index(tuple(near.T), shape), np.ravel_multi_index(np.ix_(*axes), shape)
    )
