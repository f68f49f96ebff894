"""The geometry of a domain that repeats. See "Periodic grids" in docs/theory.md.

An open axis has an infinite period, along which every method here changes nothing. So a caller
treats open and periodic domains alike.
"""

import itertools
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import BoolArray, FloatArray, IntArray
from geofield.variograms._covariance import stretch
from geofield.variograms._periodic import shortest_lag


@attrs.frozen(eq=False)
class Periods:
    """The distance along each axis after which space repeats."""

    lengths: FloatArray = attrs.field(converter=np.asarray)

    @classmethod
    def open(cls, ndim: int) -> Self:
        """Return the periods of a space that does not repeat."""
        return cls(np.full(ndim, np.inf))

    def __bool__(self) -> bool:
        """Say whether any axis is periodic."""
        return bool(self.wraps.any())

    @property
    def wraps(self) -> BoolArray:
        """Whether each axis is periodic."""
        return np.isfinite(self.lengths)

    def along(self, axes: Sequence[int]) -> Self:
        """Return the periods of some of the axes."""
        return type(self)(self.lengths[list(axes)])

    def node_counts(self, spacing: FloatArray, if_open: ArrayLike) -> IntArray:
        """Return the number of steps in one period, or on an open axis the count that is given."""
        return np.where(self.wraps, np.rint(self.lengths / np.abs(spacing)), if_open).astype(int)

    def wrapped(self, points: FloatArray, start: FloatArray) -> FloatArray:
        """Return points moved by whole periods into the period that begins at ``start``."""
        turns = np.floor((points - start) / self.lengths)
        return np.asarray(points - turns * np.where(self.wraps, self.lengths, 0))

    def shortest(self, lags: Sequence[FloatArray]) -> tuple[FloatArray, ...]:
        """Return lags, one array per axis, as the shortest way round."""
        return tuple(map(shortest_lag, lags, self.lengths))

    def images(self, points: FloatArray, box: FloatArray) -> tuple[FloatArray, IntArray]:
        """Return the points, then their copies one period away that fall in a box.

        The box has shape (2, d). The second result says which point each row is a copy of.
        """
        shifts = itertools.product(*((0, -x, x) if x < np.inf else (0,) for x in self.lengths))
        images = points + np.array(list(shifts))[:, None]
        is_kept = (((images >= box[0]) & (images <= box[1])) | ~self.wraps).all(axis=-1)
        is_kept[0] = True
        return images[is_kept], is_kept.nonzero()[1]

    def on_circles(self, points: FloatArray, metric: FloatArray) -> FloatArray:
        """Return ``metric @ point`` for each point, with each periodic axis rolled into a circle.

        Near points then stay near across the seam, so an ordinary tree can search them.
        """
        wraps = self.wraps
        radii = self.lengths[wraps] / (2 * np.pi)
        circles = radii * np.exp(1j * points[:, wraps] / radii)
        circles *= np.linalg.norm(metric[:, wraps], axis=0)
        return np.hstack([stretch(points * ~wraps, metric), circles.real, circles.imag])
