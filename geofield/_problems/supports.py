"""From a user's shapes to supports on the model's field, for data and targets alike."""

from collections.abc import Sequence

import attrs
import numpy as np

from geofield._problems.model import CheckedModel
from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.memory import require_memory
from geofield.data._means import Mean
from geofield.errors import InvalidValueError
from geofield.geometry._shapes import Shapes
from geofield.geometry._support import Support
from geofield.linalg._kernel import Kernel

# The variance of a quadrature's error that is accepted, as a share of the model's.
SHAPE_TOLERANCE = 1e-4
# The orders that are tried end where a typical shape has this many points.
_FIRST_ORDER, _MOST_POINTS = 2, 1024
# Quadratures are checked on so many of the largest shapes, and on as many others.
_PROBES = 6


@attrs.frozen(eq=False)
class Standardised:
    """Values that are ``known + units * (drift + the kernel's field on the support)``."""

    support: Support
    known: FloatArray
    """With a row for each value, and a column for each independent column of values."""
    units: FloatArray


def standardised(
    checked: CheckedModel,
    kernel: Kernel,
    stated: Support,
    means: Sequence[Mean],
    cells: tuple[IntArray, IntArray],
) -> Standardised:
    """Return values on supports in the user's coordinates, as the kernel sees them.

    For a coregionalisation, ``cells`` names the row and the variable of each value that is wanted.
    """
    along_axes = tuple(stated.points.T)
    known = [np.broadcast_to(checked.known_mean(x, along_axes), len(stated.points)) for x in means]
    table = stated.sum(np.column_stack(known))
    mapped = attrs.evolve(stated, points=checked.coordinates(stated.points))
    support, factors = mapped.scaled(require_positive(checked.scale_at(along_axes)))
    units, (rows, variables) = np.broadcast_to(factors, len(stated)), cells
    if not checked.names:
        return Standardised(support, table, units)
    units = units[rows] * kernel.deviations[variables]
    return Standardised(support.of_variables(rows, variables), table[rows, variables, None], units)


def integrated(
    checked: CheckedModel, shapes: Shapes, tolerance: float = SHAPE_TOLERANCE
) -> tuple[Support, float]:
    """Return the coarsest quadrature that is within a tolerance, and the variance of its error.

    That variance is a share of the model's. It is estimated from a rule of twice the order, at some
    of the shapes. Whatever the model, an error in a covariance is of about that size or less.
    """
    order, error = _FIRST_ORDER, 0.0
    if shapes.ndim:
        spread = np.linspace(0, len(shapes) - 1, _PROBES).astype(int)
        probes = shapes[np.union1d(np.argsort(-shapes.sizes)[:_PROBES], spread)]
        kernel = checked.kernel(checked.coordinates(box_around(shapes, checked)))
        while (error := _error_variance(checked, kernel, probes, order)) > tolerance:
            if (finer := round(1.4 * order)) ** shapes.ndim > _MOST_POINTS:
                break
            order = finer
    return quadrature_of(checked, shapes, order), error


def quadrature_of(checked: CheckedModel, shapes: Shapes, order: int) -> Support:
    """Return the shapes' points and weights in the user's coordinates, if they fit in memory."""
    count = len(shapes) * order**shapes.ndim
    require_memory(200 * count, f"integrating over {count:,} points", "take fewer supports at once")
    return shapes.quadrature(order, checked.coordinates)


def box_around(shapes: Shapes, checked: CheckedModel) -> FloatArray:
    """Return points in the user's coordinates that span about as much as some shapes do."""
    outermost = np.r_[shapes.centres.argmin(axis=0), shapes.centres.argmax(axis=0)]
    some = np.unique(np.append(outermost, shapes.sizes.argmax()))
    return shapes[some].quadrature(4, checked.coordinates).points


def require_positive(scale: FloatArray) -> FloatArray:
    """Return a scale by which values can be divided."""
    if (scale == 0).any():
        raise InvalidValueError("with data, scale must be above 0 at every datum and target")
    return scale


def _error_variance(checked: CheckedModel, kernel: Kernel, shapes: Shapes, order: int) -> float:
    """Return the largest variance of the difference from a rule of twice the order."""
    both = Support.stacked([shapes.quadrature(n, checked.coordinates) for n in (order, 2 * order)])
    coarse, fine = both.matrix[: len(shapes)], both.matrix[len(shapes) :]
    difference = Support(checked.coordinates(both.points), coarse - fine, is_average=True)
    # With several variables, the spatial model is their average.
    return float(Kernel(kernel.spatial).variances(difference).max()) / kernel.reference_variance
