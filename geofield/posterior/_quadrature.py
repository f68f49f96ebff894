"""How finely a target must be integrated for its kriging variance. See "Kriging" in docs/theory.md.

A kriging variance is a small difference of large covariances, so a rule that gives the block's own
variance well may still be far off. Rules are therefore compared by kriging with them, at the
targets where the data are densest.
"""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.geometry._shapes import Shapes
from geofield.posterior._predictor import Predictor
from geofield.posterior._targets import Batch, Targets

# The error that is accepted in a block's kriging variance, as a share of it.
QUADRATURE_TOLERANCE = 0.01
# The orders that are tried start from gstat's, and end where a block has this many points.
_FIRST_ORDER, _MOST_POINTS, _MOST_PER_AXIS = 4, 2**14, 2**10
# Targets are probed where their nearest datum is nearest, where their eighth is, where they are
# largest, and anywhere.
_PROBES_OF_A_KIND, _CROWD = 16, 8
# The error at the probes is multiplied by this, for the targets that were not probed.
_SAFETY = 1.5
# Differences in a variance under this share of the model's are rounding.
_ROUNDING = 1e-8


@attrs.frozen
class QuadratureError:
    """The largest errors of a rule, as estimated at some targets."""

    order: int = 1
    mean: float = 0.0
    """In standard deviations of the field."""
    variance: float = 0.0
    """As a share of the model's variance."""
    relative: float = 0.0
    """As a share of the block's own kriging variance."""


def choose_order(
    predictor: Predictor,
    centres: Targets,
    shapes: Shapes,
    batch_of: Callable[[int, IntArray], Batch],
    given: int | None,
) -> QuadratureError:
    """Return the errors of the order that is given, or else of the lowest that is good enough.

    ``batch_of`` takes an order and some of the centres' places to the targets there.
    """
    probes, unit = _probes(centres, shapes), predictor.kernel.reference_variance
    # No target need be integrated more finely than the data are.
    negligible = max(_ROUNDING, predictor.problem.quadrature_error)
    results: dict[int, FloatArray] = {}

    def kriged(order: int) -> FloatArray:
        """Return the probes' means and variances in units of the model's, of shape (2, probes)."""
        if order not in results:
            solved = predictor.solve(batch_of(order, probes))
            results[order] = np.array([solved.mean[:, 0] / np.sqrt(unit), solved.variance / unit])
        return results[order]

    def error_of(order: int, other: int) -> QuadratureError:
        # Under a rough model, a variance's error falls as the order to the power of a little more
        # than the number of axes, and a mean's as the root of that.
        gains = (order / other) ** ((shapes.ndim + 0.5) * np.array([[0.5], [1.0]]))
        mean, variance = np.nan_to_num(
            _SAFETY * np.abs((kriged(order) - kriged(other)) / (gains - 1))
        )
        own = np.nan_to_num(kriged(order)[1]).clip(0) + negligible / QUADRATURE_TOLERANCE
        return QuadratureError(order, mean.max(), variance.max(), (variance / own).max())

    order = given or _FIRST_ORDER
    error = error_of(order, 3 * order // 4 or 2)
    while not given and error.relative > QUADRATURE_TOLERANCE:
        finer = 2 * round(0.7 * order)
        if finer**shapes.ndim > _MOST_POINTS or finer > _MOST_PER_AXIS:
            break
        order, error = finer, error_of(finer, order)
    return error


def _probes(centres: Targets, shapes: Shapes) -> IntArray:
    """Return the targets at which the quadrature's error is likeliest to be largest."""
    kernel, data, places = centres.problem.kernel, centres.problem.support.centres, centres.places
    near_data = places.among_active(np.unique(places.nearest(data)))
    largest = np.argsort(-shapes.sizes)[: _PROBES_OF_A_KIND // 4] * len(kernel.origins)
    spread = np.union1d(places.sample(_PROBES_OF_A_KIND), places.among_active(largest))
    candidates = np.union1d(near_data, spread)
    tree = scipy.spatial.KDTree(kernel.stretched(data, data[0]), balanced_tree=False)
    points = kernel.stretched(places.points_at(candidates), data[0])
    distances = tree.query(points, [1, min(_CROWD, len(data))])[0]
    return np.union1d(candidates[distances.argsort(axis=0)[:_PROBES_OF_A_KIND]], spread)
