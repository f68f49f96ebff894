"""Values on supports with no data, and their error. See "Supports" in docs/theory.md."""

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.geometry._domain import Places
from geofield.geometry._support import Support
from geofield.linalg._kernel import Kernel
from geofield.linalg._roots import INVALID_MODEL, square_root
from geofield.priors._cholesky import require_matrix_memory
from geofield.priors._joint import Joint, covariance_times
from geofield.priors._prior import Prior
from geofield.priors._sampler import DenseSampler, scatter_add
from geofield.priors._scaffold.error import CovarianceCheck

# Errors are sought among supports that have about so many points in all, and so many at least.
_CHECKED_POINTS, _FEWEST_CHECKED = 6000, 8


def cholesky_on_supports(kernel: Kernel, places: Places, support: Support) -> Prior:
    """Return exact values from a factor of ``H C H.T``. The support has a row for each place."""
    require_matrix_memory(places.count)
    active = support[places.places()]
    name, deviation = f"the covariance of {kernel!r} on these supports", np.sqrt(kernel.sill)
    root = square_root(kernel.matrix(active, active), deviation, name=name, advice=INVALID_MODEL)
    rows = np.searchsorted(places.places(), np.arange(places.size)).clip(max=places.count - 1)
    error = root.error * kernel.sill / kernel.reference_variance
    return Prior("cholesky", DenseSampler(root.factor, rows), error)


def error_on_supports(
    kernel: Kernel, places: Places, support: Support, workers: int | None, joint: Joint
) -> float:
    """Return how far the covariance of a joint's places is from ``H C H.T``, over the variance."""

    def product(rows: IntArray, columns: IntArray, weights: FloatArray) -> FloatArray:
        on_places = scatter_add(weights.T, columns, places.size)
        drawn, _ = covariance_times(joint, on_places, weights[:0], workers)
        return drawn[:, rows].T - kernel.times(support[rows], support[columns], weights)

    each = -(-support.matrix.nnz // places.count)
    check = CovarianceCheck(product, affordable(places, each), joint.error_probes(), [], 500)
    return check.largest() / kernel.reference_variance


def affordable(places: Places, points_each: int) -> Places:
    """Return the places among which errors are sought: a sample, if each has several points."""
    sample = places.sample(max(_CHECKED_POINTS // points_each, _FEWEST_CHECKED))
    return places.only(np.isin(np.arange(places.size), sample)) if points_each > 1 else places


def anchored(kernel: Kernel, support: Support) -> Support:
    """Return the same sums of a field less its value at their first point, for each variable."""
    variables = kernel.variables_of(support.points)
    anchors = np.unique(variables, return_index=True)[1][variables]
    at_anchors = scipy.sparse.eye_array(len(variables), format="csr")[anchors]
    return attrs.evolve(support, weights=support.matrix - support.matrix @ at_anchors)
