"""A structure as a function of one distance on a lattice. See "The split" in docs/theory.md."""

import itertools
import math
from typing import Self, TypeVar

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray
from geofield.priors._lattice import Lattice
from geofield.variograms._covariance import Covariance
from geofield.variograms._geometry import RadialForm, radial_form
from geofield.variograms._radial import half_widths

_Number = TypeVar("_Number", float, FloatArray)


@attrs.frozen(eq=False)
class LatticeProfile:
    """A covariance that depends on a lag n, in nodes, through ``r = |form.metric @ n|`` alone."""

    form: RadialForm
    half_widths: FloatArray
    """Along each axis, the longest lag at which r is 1."""
    frequencies: FloatArray
    """Along each axis, the highest frequency of a wave whose wavenumber in r is 1."""
    corners: FloatArray
    """``abs(metric @ n)`` for each lag n between opposite corners of the lattice, one per row."""
    nearest: float
    farthest: float
    """All distances between two nodes lie between these two."""
    mean_of_images: list[float]
    """For each axis, the integral of ``exp(-r**2)`` along it, divided by its period."""

    def periodic_gain(self, wavenumber: _Number) -> _Number | float:
        """Return about how much a sum over the periods raises ``exp(-(wavenumber r)**2)``."""
        return math.prod(1 + mean / wavenumber for mean in self.mean_of_images)

    @classmethod
    def of(cls, model: Covariance, lattice: Lattice, negligible: float) -> Self | None:
        """Return the model's profile, if it says that it has one or if probing finds one."""
        steps = np.eye(model.ndim)[:, lattice.axes] * lattice.steps
        spans = lattice.spans(model, negligible)
        if np.isinf(spans).any() or not (form := radial_form(model, steps, lattice.counts)):
            return None
        metric, sides = form.metric, ((1 - n, n - 1) for n in spans)
        corners = np.abs(np.array(list(itertools.product(*sides))) @ metric.T)
        near = float(np.linalg.norm(metric, -2))
        far = max(float(np.linalg.norm(corners, axis=1).max()), 2 * near)
        widths, frequencies = half_widths(metric), np.linalg.norm(metric, axis=0)
        means = (math.sqrt(math.pi) * widths / lattice.periods).tolist()
        return cls(form, widths, frequencies, corners, near, far, means)
