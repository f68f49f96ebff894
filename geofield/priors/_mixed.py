"""Variables as mixtures of independent fields. See "Several variables" in docs/theory.md."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, Shape
from geofield._runtime.threads import blocks
from geofield.geometry._support import Support
from geofield.linalg._kernel import Component, Kernel
from geofield.priors._joint import Implied, Joint, Weaknesses
from geofield.priors._noise import Noise
from geofield.priors._prior import Prior
from geofield.priors._sampler import Sampler, segment_slices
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
    # The sills' shares add up to 1, so the worst structure bounds the error.
    worst = max(priors, key=lambda x: (x.error > 1e-8, x.sampler.segments, x.error))
    error = max(x.error for x in priors)
    return attrs.evolve(worst, sampler=_MixedSampler(samplers, loadings), error=error)


def joint_of(
    kernel: Kernel, data: Support, build: Callable[[Covariance, FloatArray], Joint]
) -> Joint:
    """Return the kernel's fields with some further values, given the same for one variable."""
    if data.are_points and not kernel.variables:
        return build(kernel.spatial, data.points)
    components = [x for part, (own,) in kernel.by_nugget(data) for x in part.components(own)]
    return MixedJoint([build(x.model, x.points) for x in components], components, kernel.variables)


@attrs.frozen(eq=False)
class _MixedSampler:
    samplers: list[Sampler]
    loadings: FloatArray

    @property
    def segments(self) -> Shape:
        return tuple(size for sampler in self.samplers for size in sampler.segments)

    @property
    def batch(self) -> int:
        return min((sampler.batch for sampler in self.samplers), default=1)

    def fill(self, noise: Noise, out: FloatArray, workers: int | None) -> None:
        fields = np.empty((len(self.samplers), *out.shape[:-1]), dtype=out.dtype)
        for field, sampler, own in zip(fields, self.samplers, segment_slices(self.samplers)):
            sampler.fill(noise.select(segments=own), field, workers)
        mixed, loadings = out.reshape(-1, out.shape[-1]), self.loadings.T.astype(out.dtype)
        flat = fields.reshape(len(fields), len(mixed))
        for rows in blocks(len(mixed), _BLOCK):
            np.matmul(flat[:, rows].T, loadings, out=mixed[rows])


@attrs.frozen(eq=False)
class MixedJoint:
    """A `Joint` of layers that are mixtures of independent copies of some others."""

    parts: list[Joint]
    components: list[Component]
    variables: Shape
    """What the variables add to the shape of a field."""

    @property
    def loadings(self) -> list[FloatArray]:
        return [component.loadings for component in self.components]

    @property
    def segments(self) -> Shape:
        return tuple(size for copy in self._copies for size in copy.segments)

    @property
    def batch(self) -> int:
        return min(part.batch for part in self.parts)

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        loadings, copies = np.hstack(self.loadings), self._copies
        fields = np.zeros((len(copies), len(out), out.shape[1] // len(loadings)))
        shares = zip(copies, fields, segment_slices(copies))
        values = iter(
            [x.add(noise.select(segments=own), field, workers) for x, field, own in shares]
        )
        out += (fields.reshape(len(copies), out.size // len(loadings)).T @ loadings.T).reshape(
            out.shape
        )
        sums = (x.sum(np.hstack([next(values) for _ in x.supports])) for x in self.components)
        return np.asarray(sum(sums))

    def implied(self, workers: int | None) -> Implied:
        products = [part.implied(workers) for part in self.parts]

        def multiply(
            on_places: FloatArray, on_points: FloatArray
        ) -> tuple[FloatArray, FloatArray, float]:
            count, slack = len(on_places), 0.0
            at_places, at_points = np.zeros(on_places.shape), np.zeros(on_points.shape)
            for product, component in zip(products, self.components):
                loadings, rank = component.loadings, len(component.supports)
                own = loadings.T @ on_places.reshape(-1, len(loadings)).T
                places, points, miss = product(
                    own.reshape(rank * count, -1), component.spread(on_points)
                )
                at_places += (places.reshape(rank, -1).T @ loadings.T).reshape(count, -1)
                at_points += component.sum(points)
                slack += rank * miss
            return at_places, at_points, slack

        return multiply

    def weaknesses(self) -> Weaknesses:
        """Suspect each part's points in the variable that has most of it."""
        total, extra = Weaknesses(), len(self.variables)
        for part, loadings in zip(self.parts, self.loadings):
            weak, shares = part.weaknesses(), (loadings**2).sum(axis=1)
            total += Weaknesses(
                [np.insert(x, [x.shape[1]] * extra, shares.argmax(), 1) for x in weak.suspects],
                [np.pad(x, (0, extra)) for x in weak.cells],
                weak.known * shares.max(),
                weak.cost * loadings.shape[1],
            )
        return total

    @property
    def _copies(self) -> list[Joint]:
        return [part for part, own in zip(self.parts, self.loadings) for _ in own.T]
