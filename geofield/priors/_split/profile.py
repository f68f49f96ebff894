"""A structure as a function of one distance on a lattice. See "The split" in docs/theory.md."""

import itertools
import math
from typing import Self, TypeVar

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.priors._circulant.lags import Lattice
from geofield.variograms._covariance import Covariance
from geofield.variograms._geometry import RadialForm, radial_form
from geofield.variograms._radial import half_widths

_Number = TypeVar("_Number", float, FloatArray)


@attrs.frozen(eq=False)
class Profile:
    """A covariance that depends on a lag n, in nodes, through ``r = |form.metric @ n|`` alone."""

    form: RadialForm
    half_widths: FloatArray
    """The box around the unit ellipse, in nodes."""
    frequencies: FloatArray
    """The box around the unit ball of frequencies, in radians per node."""
    corners: FloatArray
    """The sizes of the lags between opposite corners in the metric's coordinates, one per row."""
    nearest: float
    farthest: float
    """All distances between two nodes lie between these two."""
    overlaps: list[float]
    """For each periodic axis, the integral of ``exp(-r**2)`` along it, over the period."""

    def images(self, wavenumber: _Number) -> _Number | float:
        """Return about what summing a Gaussian over the periods multiplies it by."""
        return math.prod(1 + overlap / wavenumber for overlap in self.overlaps)

    @classmethod
    def of(cls, model: Covariance, lattice: Lattice, negligible: float) -> Self | None:
        """Return the model's profile, if it says that it has one or if probing finds one."""
        steps = np.eye(model.ndim)[:, lattice.axes] * lattice.steps
        spans = np.array(lattice.counts, dtype=float)
        if any(lattice.wraps):  # nodes see each other's images, as far as the model reaches
            spans += np.where(lattice.wraps, lattice.reach(model, negligible), 0)
        if np.isinf(spans).any() or not (form := radial_form(model, steps, lattice.counts)):
            return None
        metric, sides = form.metric, ((1 - n, n - 1) for n in spans)
        corners = np.abs(np.array(list(itertools.product(*sides))) @ metric.T)
        near = float(np.linalg.norm(metric, -2))
        far = max(float(np.linalg.norm(corners, axis=1).max()), 2 * near)
        widths, frequencies = half_widths(metric), np.linalg.norm(metric, axis=0)
        overlaps = (math.sqrt(math.pi) * widths / lattice.counts)[list(lattice.wraps)].tolist()
        return cls(form, widths, frequencies, corners, near, far, overlaps)
