"""A field at points that are all sites of a scaffold. See "The scaffold" in docs/theory.md."""

from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, Shape
from geofield.geometry._domain import Domain
from geofield.linalg._product import sums_at
from geofield.priors._joint import Implied, Joint, Weaknesses
from geofield.priors._noise import Noise
from geofield.priors._scaffold.error import largest_error, on_places
from geofield.priors._scaffold.frame import Frame
from geofield.priors._scaffold.layout import Effort
from geofield.priors._scaffold.scaffold import LatticePrior, Scaffold
from geofield.variograms._covariance import Covariance

# The lattice starts this much under its budget.
_ROOM_TO_REFINE = 5
# A batch reads all ties once. It has up to so many fields, and so many values.
_BATCH, _LARGEST_BATCH = 16, 2**22
# What a row costs in the search for errors, in covariances.
_ROW_COST = 500


@attrs.frozen(eq=False)
class Scattered:
    """A `Joint`. The inner one is on a grid of a single node, which fixes the lattice."""

    inner: Scaffold
    frame: Frame
    places: IntArray | slice
    count: int

    @classmethod
    def of(
        cls,
        model: Covariance,
        domain: Domain,
        points: FloatArray,
        effort: Effort,
        prior_on: LatticePrior,
    ) -> Self:
        """Return the scaffold of a domain and further points."""
        frame = Frame.of(model, np.vstack([domain.points_at(domain.places()), points]))
        corner, sides = frame.lattice(effort.budget / _ROOM_TO_REFINE)
        inner = Scaffold.of(
            frame.model, corner, frame.points, attrs.evolve(effort, sides=sides), prior_on
        )
        places = slice(None) if domain.active is None else domain.places()
        return cls(inner, frame, places, domain.count)

    @property
    def segments(self) -> Shape:
        return self.inner.segments

    @property
    def batch(self) -> int:
        return max(self.inner.batch, min(_BATCH, _LARGEST_BATCH // len(self.frame.points)))

    def add(self, noise: Noise, out: FloatArray, workers: int | None) -> FloatArray:
        values = self.inner.add(noise, np.zeros((len(out), 1)), workers)
        out[:, self.places] += values[: self.count].T
        return values[self.count :]

    def adjoint(
        self, on_places: FloatArray, on_points: FloatArray, workers: int | None
    ) -> FloatArray:
        on_sites = np.vstack([on_places[:, self.places].T, on_points])
        return self.inner.adjoint(np.zeros((len(on_places), 1)), on_sites, workers)

    def implied(self, workers: int | None) -> Implied:
        inner = self.inner.implied(workers)

        def multiply(
            on_places: FloatArray, on_points: FloatArray
        ) -> tuple[FloatArray, FloatArray, float]:
            on_sites = np.vstack([on_places[:, self.places].T, on_points])
            _, at_sites, slack = inner(np.zeros((len(on_places), 1)), on_sites)
            at_places = np.zeros(on_places.shape)
            at_places[:, self.places] = at_sites[: self.count].T
            return at_places, at_sites[self.count :], slack

        return multiply

    def weaknesses(self) -> Weaknesses:
        weak, mapping = self.inner.weaknesses(), self.frame.mapping
        flat = ((0, len(mapping) - mapping.shape[1]), (0, 0))
        cells: list[FloatArray] = [np.pad(cell @ mapping.T, flat) for cell in weak.cells]
        return attrs.evolve(weak, suspects=[*map(self.frame.in_space, weak.suspects)], cells=cells)


def prior_error(model: Covariance, domain: Domain, joint: Joint, workers: int | None) -> float:
    """Return the largest error in the covariance; of an unbounded model, in that of increments."""
    implied, weak, anchor = joint.implied(workers), joint.weaknesses(), domain.places()[:1]

    def errors(rows: IntArray, columns: IntArray, mixtures: FloatArray) -> FloatArray:
        rows, columns = np.append(rows, anchor), np.append(columns, anchor)
        mixtures = np.vstack([mixtures, -mixtures.sum(axis=0) * model.unbounded])
        nothing = np.empty((0, mixtures.shape[1]))
        at_places, _, slack = implied(on_places(columns, mixtures, domain), nothing)
        wanted = sums_at(model, domain.points_at(rows), domain.points_at(columns), mixtures)
        misses = (at_places[:, rows] - wanted).T
        return np.asarray(np.abs(misses[:-1] - misses[-1] * model.unbounded) + slack)

    return largest_error(errors, domain, weak, [*map(domain.nearest, weak.suspects)], _ROW_COST)
