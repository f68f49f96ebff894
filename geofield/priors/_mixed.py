"""Variables as weighted sums of independent fields, as in the linear model of coregionalisation.

See "Several variables" in docs/theory.md.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield._runtime.threads import blocks
from geofield.errors import InvalidValueError
from geofield.geometry._support import Support
from geofield.linalg._kernel import Component, Kernel
from geofield.linalg._roots import aligned
from geofield.priors._joint import ErrorProbes, Joint
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._sampler import Composite, Sampler, adjoint_in_batches
from geofield.variograms._covariance import Covariance

# Places that are mixed at a time, which then stay in the cache.
_BLOCK = 2**13


def prior_of(kernel: Kernel, build: Callable[[Covariance], Prior]) -> Prior:
    """Return fields in the model's own units, given a way to draw those of one variable."""
    if not kernel.variables:
        return build(kernel.spatial)
    components = kernel.components(Support(kernel.origins))
    priors = [build(component.model) for component in components]
    samplers = [x.sampler for x, own in zip(priors, components) for _ in own.supports]
    loadings = kernel.deviations[:, None] * np.hstack([x.loadings for x in components])
    # The report describes an inexact structure if there is one, and otherwise a large one.
    worst = max(priors, key=lambda x: (x.error > 1e-8, x.sampler.segments, x.error))
    error = max(x.error for x in priors)  # a bound, since the sills' shares add up to 1
    sampler, builders = _MixedSampler(samplers, loadings), tuple(x.builders[0] for x in priors)
    return attrs.evolve(worst, sampler=sampler, error=error, builders=builders)


def with_factors_of(first: Kernel, kernel: Kernel) -> tuple[Kernel, float]:
    """Return a kernel with its loadings turned to a first one's, and the error of their rank."""
    earlier, parts = (x.components(Support(x.origins)) for x in (first, kernel))
    if (first.variables, len(earlier)) != (kernel.variables, len(parts)):
        raise InvalidValueError(
            f"{kernel!r} must have as many variables as {first!r}, and if there are several, as "
            "many structures whose sills are not all 0"
        )
    turned = [aligned(x.loadings, y.loadings) for x, y in zip(parts, earlier)]
    misfits = (np.abs(x.loadings @ x.loadings.T - a @ a.T).max() for x, a in zip(parts, turned))
    lost = sum(x.model.reference_variance * misfit for x, misfit in zip(parts, misfits))
    changes: dict[str, Any] = {"loadings": turned} if kernel.variables else {}
    return attrs.evolve(kernel, **changes), lost / kernel.reference_variance


def joint_of(
    kernel: Kernel, data: Support, build: Callable[[Covariance, FloatArray], Joint]
) -> Joint:
    """Return the kernel's fields with their values on supports, from scalar fields at points."""
    if data.are_points and not kernel.variables:
        return build(kernel.spatial, data.points)
    terms = kernel.by_nugget(data, with_field=True)
    components = [x for part, (own,) in terms for x in part.components(own)]
    joints = [build(x.model, x.points) for x in components]
    return MixedJoint.of(joints, components, kernel.variables)


@attrs.frozen(eq=False)
class _MixedSampler(Composite[Sampler]):
    """A `Sampler` of several variables, along a last axis, from independent scalar fields."""

    loadings: FloatArray
    """The weight of each sampler's field in each variable, of shape (variables, samplers)."""

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        fields = np.empty((len(self.parts), *out.shape[:-1]), dtype=out.dtype)
        for field, (sampler, own) in zip(fields, self.with_noise(noise)):
            sampler.fill(own, field, workers)
        mixed, loadings = out.reshape(-1, out.shape[-1]), self.loadings.T.astype(out.dtype)
        flat = fields.reshape(len(fields), len(mixed))
        for rows in blocks(len(mixed), _BLOCK):
            np.matmul(flat[:, rows].T, loadings, out=mixed[rows])

    def adjoint(self, fields: FloatArray, workers: int | None) -> FloatArray:
        by_sampler = self.loadings.T @ fields.reshape(-1, len(self.loadings)).T
        normals = (
            adjoint_in_batches(sampler, own.reshape(len(fields), -1), workers)
            for sampler, own in zip(self.parts, by_sampler)
        )
        return np.hstack([np.empty((len(fields), 0)), *normals])


@attrs.frozen(eq=False)
class MixedJoint(Composite[Joint]):
    """A `Joint` whose fields and values are weighted sums of independent copies of other ones.

    The parts are the copies. A component says how its own enter each variable and further value.
    """

    joints: list[Joint]
    """For each component, its scalar field on the domain and at the component's points."""
    components: list[Component]
    variables: Shape
    """What the variables add to the shape of a field."""

    @classmethod
    def of(cls, joints: list[Joint], components: list[Component], variables: Shape) -> Self:
        """Return the sum in which each joint has as many copies as its component asks for."""
        copies = [joint for joint, own in zip(joints, components) for _ in own.supports]
        return cls(copies, joints, components, variables)

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        loadings = np.hstack([x.loadings for x in self.components])
        fields = np.zeros((len(self.parts), len(out), out.shape[1] // len(loadings)))
        shares = zip(self.with_noise(noise), fields)
        values = iter([copy.add(own, field, workers) for (copy, own), field in shares])
        by_copy = fields.reshape(len(self.parts), out.size // len(loadings))
        out += (by_copy.T @ loadings.T).reshape(out.shape)
        sums = (x.sum(np.hstack([next(values) for _ in x.supports])) for x in self.components)
        return np.asarray(sum(sums))

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        normals = []
        for joint, component in zip(self.joints, self.components):
            # All copies of a joint are transposed in one call, as so many more fields.
            variables, copies = component.loadings.shape
            by_copy = component.loadings.T @ on_places.reshape(-1, variables).T
            by_copy = by_copy.reshape(copies * len(on_places), -1)
            together = joint.adjoint(by_copy, component.spread(on_points), workers)
            normals += np.split(together, copies)
        return np.hstack(normals)

    def error_probes(self) -> ErrorProbes:
        """Return each joint's probes, placed in the variable that has the largest share of it."""
        total, extra = ErrorProbes(), len(self.variables)
        for joint, component in zip(self.joints, self.components):
            probes, shares = joint.error_probes(), (component.loadings**2).sum(axis=1)
            total += ErrorProbes(
                [np.insert(x, [x.shape[1]] * extra, shares.argmax(), 1) for x in probes.points],
                [np.pad(x, (0, extra)) for x in probes.cells],
                probes.known_error * shares.max(),
                probes.cost * len(component.supports),
            )
        return total
