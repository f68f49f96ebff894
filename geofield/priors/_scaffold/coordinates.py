"""A change of coordinates under which a small lattice covers some scattered points."""

from typing import Self

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.geometry._domain import Nodes, coordinate_rounding
from geofield.variograms._covariance import Covariance, stretch
from geofield.variograms._geometry import metric_of
from geofield.variograms._ranges import practical_distance

# Correlations under this are nothing beside any tolerance that a scaffold can meet.
_NEGLIGIBLE = 1e-9
# Turning the axes is worth it if the box around the points shrinks to this share.
_WORTH_TURNING = 0.8
# So many points in a cell as wide as the range are a cluster: too many to draw without a lattice.
_CLUSTER = 5
# A lattice covers only the clusters if it then shrinks to this share.
_WORTH_CROPPING = 0.3
# Steps are tried from the longest side down, each this much of the last.
_FINER, _STEP_COUNT = 0.95, 400


@attrs.frozen(eq=False)
class LocalCoordinates:
    """Coordinates in which a model is isotropic, and the box around some points is small.

    An axis along which the points do not spread is dropped. A gap between them that is wider than
    the distance at which the correlation vanishes is narrowed to that distance.
    """

    model: Covariance
    """The model in these coordinates."""
    points: FloatArray
    """The points in these coordinates, of shape (n, kept axes)."""
    origin: FloatArray
    mapping: FloatArray
    """The matrix of shape (d, kept axes) that takes a lag in these coordinates to one in space."""
    gaps: list[tuple[FloatArray, FloatArray]]
    """For each axis, the results of `_narrow`."""

    @classmethod
    def of(cls, model: Covariance, points: FloatArray) -> Self:
        """Return the coordinates for a model and some points, of shape (n, d)."""
        metric, lags = metric_of(model), points - points[0]
        parts = model.continuous.structures
        if any(len(x.axes) < model.ndim for part in parts for x in part.factors):
            metric = np.diag(np.linalg.norm(metric, axis=0))  # a factor must keep to its axes
        else:
            metric = _turned(metric, lags, coordinate_rounding(points))
        local = stretch(lags, metric)
        sides = np.ptp(local, axis=0)
        is_kept = sides > 4 * coordinate_rounding(points) * np.linalg.norm(metric, axis=1)
        is_kept[sides.argmax()] = True
        local, mapping = local[:, is_kept], np.linalg.inv(metric)[:, is_kept]
        mapped = model.mapped(mapping)
        reach = mapped.reach(_NEGLIGIBLE * mapped.sill)
        gaps = [_narrow(x, width) for x, width in zip(local.T, reach)]
        return cls(mapped, local, points[0], mapping, gaps)

    def lattice(self, count: float) -> tuple[Nodes, FloatArray]:
        """Plan a lattice of about ``count`` nodes, and return its first node and sides in steps.

        It covers the points that cluster within the model's range. The others need no nodes.
        """
        clustered = self._clustered()
        first, sides = clustered.min(axis=0), np.ptp(clustered, axis=0)
        if np.prod(sides) > _WORTH_CROPPING * np.prod(np.ptp(self.points, axis=0)):
            first, sides = self.points.min(axis=0), np.ptp(self.points, axis=0)
        steps = (sides.max() or 1.0) * _FINER ** np.arange(_STEP_COUNT)
        sizes = (sides / steps[:, None] + 1).prod(axis=1)
        step = steps[max(int(np.searchsorted(sizes, count)) - 1, 0)]
        return Nodes((1,) * len(sides), np.full(len(sides), step), first), np.ceil(sides / step)

    def _clustered(self) -> FloatArray:
        """Return the points that lie in clusters, or all of them if there is no cluster."""
        model, sides = self.model, np.ptp(self.points, axis=0)
        ranges = [practical_distance(model.along(unit)) for unit in np.eye(model.ndim)]
        widths = np.clip(np.inf if model.unbounded else ranges, sides / 2**20, None) + 1e-300
        cells = ((self.points - self.points.min(axis=0)) / widths).astype(int)
        codes = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
        _, inverse, counts = np.unique(codes, return_inverse=True, return_counts=True)
        return self.points[counts[inverse] >= _CLUSTER] if counts.max() >= _CLUSTER else self.points

    def in_space(self, points: FloatArray) -> FloatArray:
        """Take points from these coordinates back to those of space, of shape (n, d)."""
        opened = [
            x + cut[np.searchsorted(ends, x, "right")]
            for x, (ends, cut) in zip(points.T, self.gaps)
        ]
        return np.asarray(self.origin + np.transpose(opened) @ self.mapping.T)


def _turned(metric: FloatArray, lags: FloatArray, rounding: float) -> FloatArray:
    """Return the metric, turned to the points' principal axes if that saves enough room."""
    local = lags @ metric.T
    axes = np.linalg.svd(np.linalg.qr(local - local.mean(axis=0), mode="r"))[2]
    least = rounding * np.linalg.norm(metric)
    plain, turned = (np.prod(np.ptp(x, axis=0) + least) for x in (local, local @ axes.T))
    return axes @ metric if turned < _WORTH_TURNING * plain else metric


def _narrow(values: FloatArray, width: float) -> tuple[FloatArray, FloatArray]:
    """Narrow the gaps between values to a width, in place.

    Return where each narrowed gap now ends, and the length removed before each run of values.
    """
    if not 0 < width < np.ptp(values):
        return np.empty(0), np.zeros(1)
    ordered = np.sort(values)
    wide = np.flatnonzero(np.diff(ordered) > width)
    cuts = np.append(0, np.cumsum(ordered[wide + 1] - ordered[wide] - width))
    values -= cuts[np.searchsorted(ordered[wide + 1], values, "right")]
    return ordered[wide + 1] - cuts[1:], cuts
