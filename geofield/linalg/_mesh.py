"""Sums of a radial covariance on a mesh. See "The particle-mesh sum" in docs/theory.md."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, Shape
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import blocks, run_tasks
from geofield.geometry._domain import Domain
from geofield.geometry._periods import Periods
from geofield.linalg._convolution import Convolution
from geofield.linalg._splines import GRADES, Grade, Softened, sharpening, spline_matrix
from geofield.variograms._covariance import Covariance
from geofield.variograms._radial import half_widths, scaled_distance

# Nanoseconds to build and to use: a lag, a node of the padded mesh, a close pair, a spline's value.
_COSTS = np.array([(30.0, 0.0), (10.0, 12.0), (60.0, 1.5), (8.0, 1.2)])
# The bytes of each, and the most that a mesh may take, however much or little the machine has.
_BYTES, _MOST_BYTES = np.array([16, 16, 24, 12]), 3.5e9
# Steps are tried from the whole extent down, each this much of the last.
_FINER, _STEP_COUNT = 0.8, 64
_NODES_PER_BLOCK = 2**16


@attrs.frozen(eq=False)
class Mesh:
    """A plan: a step, which has the same length in the metric along each axis, and a grade."""

    step: float
    grade: Grade
    cost: float
    memory: float


def meshes_by_cost(
    metric: FloatArray, padded: FloatArray, sources: FloatArray, domain: Domain, uses: float
) -> Iterator[Mesh]:
    """Yield the meshes that fit, the cheapest first. No transform need be wider than ``padded``."""
    scales = np.linalg.norm(metric, axis=0)
    extents = (np.ptp(sources, axis=0) + np.ptp(domain.bounds, axis=0)) * scales
    steps = (extents.max() or 1.0) * _FINER ** np.arange(_STEP_COUNT)
    radii = steps[0] * np.geomspace(steps[-1] / steps[0], GRADES[-1].radius, _STEP_COUNT // 2)
    pairs = np.log(domain.count_within(sources, metric, radii) + 1)
    plans = []
    for grade in GRADES:
        lags = extents / steps[:, None] + 2 * grade.order
        nodes = np.minimum(lags, padded * scales / steps[:, None] + 4 * grade.order).prod(axis=1)
        close = np.exp(np.interp(np.log(grade.radius * steps), np.log(radii), pairs))
        splines = len(sources) * grade.order**domain.ndim
        splines += domain.size * grade.order ** domain.factors[0].shape[1]
        amounts = np.column_stack([lags.prod(axis=1), nodes, close, np.full(len(steps), splines)])
        costs = amounts @ _COSTS @ [1, uses]
        plans += [Mesh(*x) for x in zip(steps, [grade] * len(steps), costs, amounts @ _BYTES)]
    return iter(sorted((x for x in plans if x.memory <= _MOST_BYTES), key=lambda x: x.cost))


@attrs.frozen(eq=False)
class MeshSum:
    """The softened covariance: weights spread to a mesh, convolved there, and interpolated."""

    spreading: scipy.sparse.csc_array
    sources: Shape
    convolution: Convolution
    interpolations: list[scipy.sparse.csr_array]
    """From the mesh to each of the domain's factors."""

    @classmethod
    def of(
        cls,
        softened: Callable[..., FloatArray],
        metric: FloatArray,
        mesh: Mesh,
        sources: FloatArray,
        domain: Domain,
        workers: int | None,
    ) -> Self:
        """Build the operators. The sources and the domain each have a box of their own."""
        require_memory(mesh.memory, f"a sum over {len(sources):,} data", "thin the data")
        steps, order = mesh.step / np.linalg.norm(metric, axis=0), mesh.grade.order
        first = domain.bounds[0]
        positions = (sources - first) / steps
        shift = np.floor(positions.min(axis=0))
        around_sources = _box(positions - shift, order)
        spreading = spline_matrix(positions - shift, order, around_sources).T

        interpolations = []
        around_places: list[int] = []
        for factor in domain.factors:
            own = slice(len(around_places), len(around_places) + factor.shape[1])
            positions = (factor - first[own]) / steps[own]
            around_places += _box(positions, order)
            interpolations.append(spline_matrix(positions, order, tuple(around_places[own])))

        lags = [np.arange(1 - k, n) - x for k, n, x in zip(around_sources, around_places, shift)]
        kernel = _sharpened_table(softened, steps, lags, sharpening(order), workers)
        convolution = Convolution.of(kernel, around_sources, workers)
        return cls(spreading, around_sources, convolution, interpolations)

    def add(self, weights: FloatArray, out: FloatArray, workers: int | None) -> None:
        """Add the sums for weights of shape (sources, fields) to ``out``, of (fields, places)."""
        for column, field in zip(weights.T, out):
            values = self.convolution((self.spreading @ column).reshape(1, *self.sources), workers)
            # The last axis first, while there are few lines; each comes to the front in its turn.
            for matrix in reversed(self.interpolations):
                values = matrix @ np.ascontiguousarray(values.reshape(-1, matrix.shape[1]).T)
            field += values.ravel()

    batch = 1


@attrs.frozen(eq=False)
class PairSum:
    """A covariance that is zero but for some pairs, by place and source."""

    matrix: scipy.sparse.csc_array

    def add(self, weights: FloatArray, out: FloatArray, workers: int | None) -> None:
        """Add the sums for weights of shape (sources, fields) to ``out``, of (fields, places)."""
        for column, field in zip(weights.T, out):
            field += self.matrix @ column

    batch = 1


def peak_sum(
    softened: Softened, metric: FloatArray, sources: FloatArray, domain: Domain, workers: int | None
) -> PairSum:
    """Return the sum of what a `MeshSum` leaves out."""
    margin = softened.radius * half_widths(metric)
    images, owners = domain.periods.images(sources, domain.bounds + np.outer([-1, 1], margin))
    pairs = domain.within(images, metric, softened.radius, softened.peak, workers).T
    if len(images) > len(sources):  # each image takes the weight of its source
        pairs = (pairs @ scipy.sparse.eye_array(len(sources), format="csr")[owners]).tocsc()
    return PairSum(pairs)


def without_peak(
    model: Covariance, softened: Softened, metric: FloatArray, periods: Periods
) -> Callable[..., FloatArray]:
    """Return the function of the lags that a `MeshSum` takes."""

    def smooth(*lags: FloatArray) -> FloatArray:
        r = scaled_distance(periods.shortest(lags), metric)
        values, is_near = model(*lags), r < softened.radius
        values[is_near] -= softened.peak(r[is_near])
        return values

    return smooth


def _box(positions: FloatArray, order: int) -> Shape:
    return tuple((positions.max(axis=0).astype(int) + order).tolist())


def _sharpened_table(
    function: Callable[..., FloatArray],
    steps: FloatArray,
    lags: list[FloatArray],
    taps: FloatArray,
    workers: int | None,
) -> FloatArray:
    rim = len(taps) // 2
    wide = [step * (np.arange(len(lag) + 2 * rim) + lag[0] - rim) for step, lag in zip(steps, lags)]
    table = np.empty([len(lag) for lag in wide])

    def fill(rows: slice) -> None:
        table[rows] = function(*np.ix_(wide[0][rows], *wide[1:]))

    run_tasks(fill, blocks(len(table), _NODES_PER_BLOCK // math.prod(table.shape[1:])), workers)
    for axis in range(table.ndim):
        table = scipy.ndimage.correlate1d(table, taps, axis)
        table = table[(slice(None),) * axis + (slice(rim, -rim),)]
    return table
