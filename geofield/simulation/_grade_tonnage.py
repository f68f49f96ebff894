"""Grade-tonnage curves: how much of a deposit passes each cut-off, in each realisation."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from geofield._runtime.arguments import FloatArray, as_count, as_finite, as_floats, show
from geofield._runtime.extras import import_extra
from geofield.domains._grid import domain_of
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.frames._matching import REALIZATION, values_at
from geofield.simulation._source import FieldSource


@attrs.frozen(eq=False)
class GradeTonnage:
    """The ``tonnage``, ``grade`` and ``metal`` at some ``cutoffs``, each of shape (n, cutoffs).

    The metal is tonnage times grade. Where no cell passes, both are 0 and the grade is NaN.

    Examples
    --------
    >>> import geofield as gf
    >>> even = gf.simulator(gf.Nugget(variance=0), gf.Grid(4), mean=2)
    >>> gf.grade_tonnage(even, [1, 3], 1).to_frame().values.tolist()
    [[4.0, 2.0, 8.0], [0.0, nan, 0.0]]
    """

    cutoffs: FloatArray
    tonnage: FloatArray
    grade: FloatArray
    metal: FloatArray

    def to_frame(self) -> Any:
        """Return a pandas table, indexed by ``realization`` and ``cutoff``."""
        pandas = import_extra("pandas", "pandas", "to_frame")
        rows = [range(len(self.grade)), self.cutoffs]
        index = pandas.MultiIndex.from_product(rows, names=[REALIZATION, "cutoff"])
        columns = {x: getattr(self, x).ravel() for x in ("tonnage", "grade", "metal")}
        return pandas.DataFrame(columns, index)


def grade_tonnage(
    source: FieldSource, cutoffs: ArrayLike, n: int, rng: Any = None, density: ArrayLike = 1
) -> GradeTonnage:
    """Return the tonnage, grade and metal at or above each cut-off, in each of n streamed fields.

    Parameters
    ----------
    source : FieldSource of grades
    cutoffs : float or sequence of float
    n, rng : as for `FieldSource.sample`
    density : float or array_like, default 1
        Tonnes per unit of a cell's active volume, which is in km² on the globe. Any place that is
        not a grid's cell has the volume 1. An array broadcasts to a field's shape.

    Examples
    --------
    >>> import geofield as gf
    >>> even = gf.simulator(gf.Nugget(variance=0), gf.Grid((4, 3, 2), spacing=10), mean=2)
    >>> gf.grade_tonnage(even, [1, 3], 1, density=2.5).tonnage
    array([[60000.,     0.]])
    """
    if not isinstance(source, FieldSource):
        raise InvalidTypeError(f"source must be a Simulator or FieldSource, not {show(source)}")
    cuts, tonnes = as_finite("cutoffs", cutoffs).flatten(), _tonnes(source, density)
    tonnage, metal = np.empty((2, as_count("n", n, at_least=1), len(cuts)))
    for k, field in enumerate(source.stream(n, rng)):
        grades = as_finite("an active cell's grade", np.where(tonnes > 0, field, 0))
        amounts = np.reshape([tonnes, tonnes * grades], (2, -1))
        for j, cutoff in enumerate(cuts):
            tonnage[k, j], metal[k, j] = amounts @ (grades.ravel() >= cutoff)
    return GradeTonnage(cuts, tonnage, metal / np.where(tonnage > 0, tonnage, np.nan), metal)


def _tonnes(source: FieldSource, density: Any) -> FloatArray:
    """Return the mass of each cell, in a field's shape."""
    volumes = source._volumes()
    if source._categories or volumes.shape != source.shape:
        raise InvalidValueError(f"{source} is not of one grade; make it so with source.map(...)")
    if (where := getattr(source, "where", None)) is not None:
        density = values_at("density", density, domain_of(getattr(where, "centres", where)))
    density = as_floats("density", density)
    try:
        density = np.where(volumes > 0, np.broadcast_to(density, source.shape), 0)
    except ValueError:
        raise InvalidValueError(f"density has shape {density.shape}, not {source.shape}") from None
    if (as_finite("density", density) < 0).any():
        raise InvalidValueError(f"density must be at least 0, not {density.min():g}")
    return np.asarray(volumes * density)
