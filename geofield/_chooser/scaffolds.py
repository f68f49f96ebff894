"""The choice of a scaffold: the first of a few, each dearer than the last, that is good enough."""

import functools
import math
from collections.abc import Callable

import attrs

from geofield._chooser.lattices import choose_unrolled
from geofield._chooser.settings import LARGEST_DENSE, Settings
from geofield._runtime.arguments import FloatArray
from geofield._runtime.threads import serial_blas
from geofield.geometry._domain import Domain, Nodes
from geofield.geometry._support import Support
from geofield.linalg._kernel import Kernel
from geofield.priors._joint import Joint, JointSum, White
from geofield.priors._mixed import joint_of
from geofield.priors._prior import Prior
from geofield.priors._scaffold.layout import LARGEST_JOINT, Effort
from geofield.priors._scaffold.scaffold import LatticePrior, Scaffold
from geofield.priors._scaffold.scattered import Scattered
from geofield.priors._scaffold.sections import Sections
from geofield.priors._scaffold.stencil import kink_range
from geofield.priors._scaffold.torus import Torus
from geofield.variograms._covariance import Covariance

# Shares of the tolerance: for a stencil, whose error enters at both ends and is then doubled by
# the search, and for the lattice's own field.
_FOR_STENCIL, _FOR_LATTICE = 1 / 6, 1 / 100
# Per attempt: the neighbours, the radius within which they matter, and the lattice's growth.
_FOR_FEW = ((16, 6.0, 4), (32, 12.0, 16), (48, math.inf, 64))
_FOR_MANY = ((20, 2.5, 4), (32, 5.0, 16), (48, math.inf, 64))
# A stencil's most nodes: for a few sites, and by axes for many, where a finer lattice is cheaper.
_LARGEST_STENCIL, _SMALL_STENCIL = 1200, {1: 32, 2: 44, 3: 88}
# Per attempt, the nodes that may be transformed for a torus: from seconds' to a minute's worth.
_TORUS_WORK = (8e7, 1.6e8, 2.5e9)
# Growth starts from at least the first, and stops at the second: a field then takes seconds.
_SMALL_LATTICE, _LARGEST_LATTICE = 2**10, 2**25
# On a large grid, only so few sites leave room for enough nodes in a joint tie.
_FEW_SITES = 256
# A grid of so few nodes is tied to jointly at once: a stencil would be as large.
_TINY = 100


def choose_joint(
    kernel: Kernel,
    domain: Domain,
    data: Support,
    tolerance: float,
    gain: float,
    error_of: Callable[[Joint], float],
    workers: int | None,
) -> tuple[Joint, float]:
    """Return the first joint prior within the tolerance, or else the best, and its error.

    ``gain`` is the largest sum of weights with which the values at the points will be used.
    """
    accuracy = min(_FOR_LATTICE * tolerance / (1 + gain) ** 2, 1e-7)
    on_lattice = Settings(tolerance=max(10 * accuracy, 1e-8), workers=workers)

    def prior_on(part: Covariance, lattice: Nodes) -> Prior:
        aim = min(accuracy, 3e-12) if lattice.size <= LARGEST_JOINT else accuracy
        return choose_unrolled(part, lattice, domain.periods, on_lattice, aim)

    def build(model: Covariance, sites: FloatArray) -> Joint:
        if isinstance(domain, Nodes):
            return _on_grid(model, domain, sites, effort, prior_on)
        return _on_points(model, domain, sites, effort, prior_on)

    tried: list[tuple[Joint, float]] = []
    aim = _FOR_STENCIL * tolerance * kernel.reference_variance
    is_few = isinstance(domain, Nodes) and len(data.points) <= LARGEST_DENSE
    for attempt in range(len(_FOR_FEW)):
        effort = (_effort_for_few if is_few else _effort_for_many)(
            attempt, domain, len(data.points), aim, workers
        )
        with serial_blas():
            joint = joint_of(kernel, data, build)
            tried.append((joint, error := error_of(joint)))
        if error <= tolerance or effort.jointly:
            break
        # The weights magnified the stencil's error by a factor that is now known.
        aim = min(aim, joint.weaknesses().known or aim) * max(tolerance / error / 2, 1e-3)
        aim = max(aim, 1e-13 * kernel.sill)
    return min(tried, key=lambda attempt: attempt[1])


def _effort_for_few(
    attempt: int, grid: Domain, count: int, aim: float, workers: int | None
) -> Effort:
    """Return the effort for a grid and so many sites, whose ties cost less than the field."""
    (neighbours, radius, growth), is_small = _FOR_FEW[attempt], grid.size <= LARGEST_JOINT
    is_last = attempt == len(_FOR_FEW) - 1 or (attempt > 0 and is_small) or grid.size <= _TINY
    return Effort(
        accuracy=aim,
        hopeless=math.inf if is_small else 8 * aim,
        stencil=_LARGEST_STENCIL,
        neighbours=neighbours,
        radius=radius,
        budget=_budget(growth, grid.size),
        work=_TORUS_WORK[attempt],
        jointly=is_last and count <= (LARGEST_JOINT if is_small else _FEW_SITES),
        workers=workers,
    )


def _effort_for_many(
    attempt: int, domain: Domain, count: int, aim: float, workers: int | None
) -> Effort:
    """Return the effort where the ties cost the most."""
    neighbours, radius, growth = _FOR_MANY[attempt]
    return Effort(
        accuracy=aim,
        hopeless=aim,
        stencil=_SMALL_STENCIL[domain.ndim] * 2**attempt,
        neighbours=neighbours,
        radius=radius,
        budget=_budget(2 * growth, domain.size + count),
        work=0,
        jointly=False,
        workers=workers,
    )


def _budget(growth: float, size: int) -> float:
    return min(growth * max(size, _SMALL_LATTICE), max(_LARGEST_LATTICE, 4 * size))


def _on_points(
    model: Covariance, domain: Domain, points: FloatArray, effort: Effort, prior_on: LatticePrior
) -> Joint:
    """Return a scaffold for each structure, in a frame of its own, and a nugget."""
    structures = [part for part in model.continuous.structures if part.sill]
    parts: list[Joint] = [Scattered.of(x, domain, points, effort, prior_on) for x in structures]
    if model.nugget or not parts:
        parts.append(White.of(model.nugget, domain, points))
    return JointSum(parts)


def _on_grid(
    model: Covariance, nodes: Nodes, points: FloatArray, effort: Effort, prior_on: LatticePrior
) -> Joint:
    """Return a scaffold for each separable or kinked structure, one for the rest, and a nugget.

    The nugget is drawn apart, since noise would hide the field from the nodes near a site.
    """
    if nodes.coinciding(points).nnz == len(points) or (effort.jointly and nodes.size <= _TINY):
        return Scaffold.of(model, nodes, points, effort, prior_on)

    def of_factor(part: Covariance, factor: Covariance, section: Nodes, sites: FloatArray) -> Joint:
        share = factor.sill / part.sill
        own = attrs.evolve(
            effort, accuracy=share * effort.accuracy, hopeless=share * effort.hopeless
        )
        return _on_grid(factor, section, sites, own, prior_on)

    parts: list[Joint] = []
    smooth = []
    for part in model.continuous.structures:
        if not part.sill:
            continue
        if sections := Sections.of(part, nodes, points, functools.partial(of_factor, part)):
            parts.append(sections)
        elif not kink_range(part, nodes.spacing, 8 * effort.accuracy).any():
            smooth.append(part)
        elif len(points) <= LARGEST_JOINT and Torus.work(part, nodes, points) <= effort.work:
            parts.append(Torus.of(part, nodes, points, effort.workers))
        else:
            parts.append(Scaffold.of(part, nodes, points, effort, prior_on))
    if smooth:
        parts.append(Scaffold.of(model.sum_of(smooth), nodes, points, effort, prior_on))
    if model.nugget or not parts:
        parts.append(White.of(model.nugget, nodes, points))
    return JointSum(parts)
