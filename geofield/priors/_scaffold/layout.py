"""The lattice that carries a grid and some sites: how fine and how wide it is, and the ties."""

import math
from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield.geometry._domain import Nodes, distinct_rows
from geofield.geometry._sequence import earlier_neighbours, sequence_of
from geofield.priors._scaffold.stencil import Stencil, fit_stencil
from geofield.priors._scaffold.ties import Ties
from geofield.variograms._covariance import Covariance, stretch
from geofield.variograms._geometry import metric_of

# The most nodes and sites that are tied jointly: a second or two of factoring.
LARGEST_JOINT = 4096
# Only steps within this share of the longest, as the model measures them, are worth halving.
_LONG_STEP = 0.6


@attrs.frozen(kw_only=True)
class Effort:
    """How hard to try. Errors are in units of covariance."""

    accuracy: float
    """What a stencil aims at."""
    hopeless: float
    """If it stays beyond this, the lattice is refined."""
    stencil: int
    """The most nodes in it."""
    neighbours: int
    radius: float
    """The distance, in the longest steps, beyond which the nodes screen one site from another."""
    budget: float
    """The nodes to which the lattice may be widened or refined."""
    work: float
    """The nodes that may be transformed to tie the sites to a whole torus."""
    jointly: bool
    """Whether each site is tied to all the others, and not just to its neighbours."""
    workers: int | None
    sides: FloatArray | None = None
    """If given, the steps of the grid that the lattice spans, whatever sites lie beyond."""


@attrs.frozen(eq=False)
class Layout:
    """A lattice, where a grid lies in it, and the ties of the distinct sites."""

    lattice: Nodes
    window: tuple[slice, ...]
    ties: Ties
    rows: IntArray
    """The site of each point."""
    error: float
    """The stencil's."""

    @classmethod
    def of(cls, model: Covariance, grid: Nodes, points: FloatArray, effort: Effort) -> Self:
        """Return the layout for points anywhere: on the nodes, between them or far outside."""
        positions, rows = distinct_rows(grid.positions(points))
        if effort.jointly and grid.size <= LARGEST_JOINT:
            lattice, window, _ = _around(grid, 1, np.zeros((1, grid.ndim), dtype=int))
            ties = Ties.jointly(model, lattice, lattice.places(), positions * grid.spacing)
            return cls(lattice, window, ties, rows, 0.0)

        anchors = _anchors(positions, np.array(grid.shape) - 1, effort.budget)
        anchors = anchors if effort.sides is None else positions.clip(0, effort.sides)
        is_remote, is_between = (positions != anchors).any(axis=1), bool((positions % 1).any())
        stencil, factors, error = _refined_stencil(model, grid, anchors, effort)
        per_node = metric_of(model) * stencil.steps
        order = sequence_of(stretch(positions * factors, per_node))
        order = order[np.argsort(is_remote[order], kind="stable")]
        cells = np.floor(anchors[order] * factors).astype(int)
        corners = [extreme(cells, 0) + extreme(stencil.offsets, 0) for extreme in (np.min, np.max)]
        lattice, window, first = _around(grid, factors, np.array(corners))
        positions, cells = positions[order] * factors - first, cells - first
        if effort.jointly:
            nodes = _skeleton(lattice.shape, cells, stencil.offsets)
            ties = Ties.jointly(model, lattice, nodes, positions * stencil.steps)
        else:
            count = effort.neighbours if is_between or is_remote.any() else 0
            radius = effort.radius * np.linalg.norm(per_node, axis=0).max()
            earlier, gaps = earlier_neighbours(
                grid.periods.on_circles(positions * stencil.steps, metric_of(model)),
                count,
                effort.workers,
                np.inf if is_remote.any() else radius,
            )
            needed = np.where(
                is_remote[order], count, ((gaps <= radius) & np.isfinite(gaps)).sum(axis=1)
            )
            # Where no node is a target, those at the rim would only disturb the sites beyond it.
            has_nodes = ~is_remote[order] | (effort.sides is None)
            ties = Ties.in_sequence(
                stencil, lattice.shape, cells, positions, earlier, needed, has_nodes, effort.workers
            )
        return cls(lattice, window, ties, np.argsort(order)[rows], error)


def _around(
    grid: Nodes, factors: IntArray | int, nodes: IntArray
) -> tuple[Nodes, tuple[slice, ...], IntArray]:
    """Return a lattice that holds a refined grid and some nodes, the window, and its first node."""
    last, strides = (np.array(grid.shape) - 1) * factors, np.broadcast_to(factors, grid.ndim)
    first, ends = np.minimum(nodes.min(axis=0), 0), np.maximum(nodes.max(axis=0), last) + 1
    lattice = Nodes(tuple((ends - first).tolist()), grid.spacing / factors, 0 * last)
    return lattice, tuple(map(slice, -first, last + 1 - first, strides)), first


def _anchors(positions: FloatArray, last: IntArray, budget: float) -> FloatArray:
    """Return the positions, with those for which the lattice cannot be widened moved to its rim."""
    outside = np.maximum([-positions.min(axis=0), positions.max(axis=0) - last], 0)
    margin = float(outside.max())
    while margin > 1 and (last + 1 + np.minimum(outside, margin).sum(axis=0)).prod() > budget:
        margin *= 0.9
    return np.clip(positions, -math.ceil(margin), last + math.ceil(margin))


def _refined_stencil(
    model: Covariance, grid: Nodes, anchors: FloatArray, effort: Effort
) -> tuple[Stencil, IntArray, float]:
    """Return a stencil, the lattice's steps per step of the grid, and the stencil's error."""
    spans = np.ptp(np.vstack([anchors, np.zeros(grid.ndim), np.array(grid.shape) - 1]), axis=0)
    lengths = np.linalg.norm(metric_of(model) * grid.spacing, axis=0) * (anchors % 1).any(axis=0)
    factors = np.ones(grid.ndim, dtype=int)
    while True:
        counts, fractions = (spans * factors).astype(int) + 1, anchors * factors % 1
        stencil, error = fit_stencil(
            model, grid.spacing / factors, counts, fractions, effort.accuracy, effort.stencil
        )
        is_long = lengths / factors > _LONG_STEP * (lengths / factors).max()
        finer = np.where(is_long, 2 * factors, factors)
        if error <= effort.hopeless or np.prod(spans * finer + 1) > effort.budget:
            return stencil, factors, error
        factors = finer


def _skeleton(shape: Shape, cells: IntArray, offsets: IntArray) -> IntArray:
    """Return the nodes next to the sites, and a product of nodes that crowd towards the rim."""
    near = cells[:, None] + offsets[: LARGEST_JOINT // 2 // len(cells)]
    counts = np.array(shape)
    while counts.prod() > LARGEST_JOINT // 2:
        counts = np.minimum(counts, int(0.97 * counts.max()))
    shares = (np.sin(np.linspace(0, np.pi / 2, k)) ** 2 for k in counts)
    axes = [np.rint((n - 1) * x).astype(int) for n, x in zip(shape, shares)]
    return np.union1d(
        np.ravel_multi_index(tuple(near.T), shape), np.ravel_multi_index(np.ix_(*axes), shape)
    )
