"""Zonal models that are turned off the grid's axes. See "Separable models" in docs/theory.md."""

from collections.abc import Callable

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield.geometry._domain import Nodes
from geofield.priors._circulant.lags import SEMIVARIANCES
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._sampler import Sampler, adjoint_in_batches, scatter_add
from geofield.variograms._covariance import Covariance
from geofield.variograms._geometry import half_distance

# A model is constant along a direction if it loses no more than this share across the grid.
_CONSTANT = 1e-9
# The fewest nodes of a section's lattice: a field on it then takes some tens of milliseconds.
_LEAST_NODES = 2**20


@attrs.frozen(eq=False)
class GatheredSampler:
    """Fields that take each value from a node of another sampler's."""

    sampler: Sampler
    size: int
    sources: IntArray

    batch = 1

    @property
    def segments(self) -> Shape:
        return self.sampler.segments

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        fields = np.empty((len(out), self.size), dtype=out.dtype)
        self.sampler.fill(noise, fields, workers)
        fields.take(self.sources, axis=1, out=out.reshape(len(out), -1), mode="clip")

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        sums = scatter_add(fields, self.sources, self.size)
        return adjoint_in_batches(self.sampler, sums, workers)


def oblique_section(structure: Covariance, nodes: Nodes) -> FloatArray | None:
    """Return as rows the directions along which a structure varies, if it is zonal and turned."""
    if structure.is_radial or not structure.sill:
        return None
    units, span = structure.own_axes, np.linalg.norm(nodes.spacing * nodes.shape)
    losses = structure.semivariance(*np.multiply.outer(units.T, span * np.geomspace(1e-3, 1, 7)))
    is_idle = np.abs(losses).max(axis=1) <= _CONSTANT * structure.reference_variance
    is_turned = (
        is_idle.any() and not is_idle.all() and np.count_nonzero(units[~is_idle]) > (~is_idle).sum()
    )
    return units[~is_idle] if is_turned else None


def zonal_prior(
    structure: Covariance,
    nodes: Nodes,
    directions: FloatArray,
    prior_on: Callable[[Covariance, Nodes], Prior],
) -> Prior:
    """Return fields that take each node's value from the nearest of a fine lattice on a section."""
    along = [sum(w * (x - x.min()) for w, x in zip(unit, nodes.coordinates)) for unit in directions]
    model, ndim = structure.mapped(directions.T), len(directions)
    lengths = np.array([half_distance(model, unit) for unit in np.eye(ndim)])
    sides = np.array([np.ptp(x) for x in along])
    sides = np.where(sides > 0, sides, sides.max())
    lengths = np.where((lengths > 0) & (lengths < np.inf), lengths, sides)
    steps = lengths * (np.prod(sides / lengths) / max(_LEAST_NODES, nodes.size)) ** (1 / ndim)
    indices = [np.rint((x - np.min(x)) / step).astype(int) for x, step in zip(along, steps)]
    lattice = Nodes(tuple(int(index.max()) + 1 for index in indices), steps, np.zeros(ndim))
    prior = prior_on(model, lattice)
    # The two ends of a lag move it by at most the diagonal of a cell.
    moved = np.abs(np.diff(model.along(steps)(np.arange(max(lattice.shape) + 1.0)))).max()
    moved *= SEMIVARIANCES if model.unbounded else 1
    sources = np.ravel_multi_index(tuple(indices), lattice.shape).ravel()
    error = (prior.error * model.reference_variance + moved) / structure.reference_variance
    return Prior("separable", GatheredSampler(prior.sampler, lattice.size, sources), error)
