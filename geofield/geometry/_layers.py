"""Several variables as one field, whose last coordinate numbers the variable.

See "Several variables" in docs/theory.md.
"""

from __future__ import annotations

from typing import Self

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.geometry._domain import Domain, Places


@attrs.frozen(eq=False, slots=False)
class Layers(Places):
    """Each variable at each place of a domain."""

    domain: Domain

    @classmethod
    def of(cls, domain: Domain, count: int) -> Self:
        """Return so many variables on a domain."""
        active = None if domain.active is None else np.repeat(domain.active, count)
        return cls((*domain.shape, count), domain, active=active)

    @property
    def base(self) -> Domain:
        if self.active is None:
            return self.domain
        return self.domain.only(np.asarray(self.active.reshape(-1, self.shape[-1]).any(axis=1)))

    @property
    def coordinates(self) -> tuple[FloatArray, ...]:
        variables = np.arange(self.shape[-1], dtype=float)
        return (*(x[..., None] for x in self.domain.coordinates), variables)

    def points_at(self, places: IntArray) -> FloatArray:
        own, variables = np.divmod(places, self.shape[-1])
        return np.column_stack([self.domain.points_at(own), variables])

    def nearest(self, points: FloatArray) -> IntArray:
        variables = np.rint(points[:, -1]).astype(int).clip(0, self.shape[-1] - 1)
        return np.asarray(self.domain.nearest(points[:, :-1]) * self.shape[-1] + variables)

    def coinciding(self, coords: FloatArray) -> scipy.sparse.csr_array:
        rows, own = self.domain.coinciding(coords[:, :-1]).nonzero()
        places = own.astype(int) * self.shape[-1] + coords[rows, -1].astype(int)
        entries = (np.ones(len(rows)), (rows, places))
        return scipy.sparse.csr_array(entries, shape=(len(coords), self.size))
