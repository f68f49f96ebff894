"""Joint priors that only pick their values from another's. See "Supports" in docs/theory.md."""

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.priors._joint import ErrorProbes, Joint
from geofield.priors._noise import Noise
from geofield.priors._sampler import Derived, Sampler, adjoint_in_batches, scatter_add


@attrs.frozen(eq=False)
class Reindexed(Derived[Joint]):
    """A `Joint` whose places and points are any of another's, numbered with its places first."""

    size: int
    """The number of the inner joint's places."""
    count: int
    """The number of its points."""
    of_places: IntArray
    of_points: IntArray

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        fields = np.zeros((len(out), self.size))
        at_points = self.inner.add(noise, fields, workers)
        values = np.hstack([fields, at_points.T])
        out += values[:, self.of_places]
        return values[:, self.of_points].T

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        numbers = np.append(self.of_places, self.of_points)
        weights = scatter_add(np.hstack([on_places, on_points.T]), numbers, self.size + self.count)
        return self.inner.adjoint(weights[:, : self.size], weights[:, self.size :].T, workers)

    def error_probes(self) -> ErrorProbes:
        return self.inner.error_probes()


@attrs.frozen(eq=False)
class FieldAlone(Derived[Sampler]):
    """A `Joint` of a sampler's fields, with no further points."""

    probes: ErrorProbes

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        self.inner.fill(noise, fields := np.empty(out.shape), workers)
        out += fields
        return np.empty((0, len(out)))

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        return adjoint_in_batches(self.inner, np.ascontiguousarray(on_places), workers)

    def error_probes(self) -> ErrorProbes:
        return self.probes
