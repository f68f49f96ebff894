"""Fields from a Cholesky factor of the whole covariance matrix (Davis 1987).

See "Cholesky" in docs/theory.md.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield._runtime.memory import require_memory
from geofield.geometry._domain import Domain, Places
from geofield.linalg._roots import INVALID_MODEL, Root, root_like, square_root
from geofield.priors._prior import Prior
from geofield.priors._sampler import DenseSampler
from geofield.variograms._covariance import Covariance


def cholesky_prior(model: Covariance, domain: Domain, earlier: Root | None = None) -> Prior:
    """Return fields on a domain that is small enough: exact, or with an earlier root's pivots."""
    places, rows = distinct_places(domain, domain.points_at)
    points = domain.points_at(places)
    root = (partial(root_like, earlier) if earlier else square_root)(
        model.matrix(points, points),
        np.sqrt(model.sill),
        name=f"the covariance of {model!r} at these points",
        advice=INVALID_MODEL,
    )
    builder = partial(cholesky_prior, earlier=root)
    return Prior("cholesky", DenseSampler(root.factor, rows), root.error, builders=(builder,))


def distinct_places(
    domain: Places, describe: Callable[[IntArray], FloatArray]
) -> tuple[IntArray, IntArray | None]:
    """Return one active place for each distinct row that ``describe`` gives of them.

    The second result says which of those each place is. It is None if all are active and distinct.
    """
    require_matrix_memory(domain.count)
    places = domain.places()
    _, first, inverse = np.unique(describe(places), axis=0, return_index=True, return_inverse=True)
    if len(first) == domain.size:
        return places, None
    rows = np.zeros(domain.size, dtype=int)
    rows[places] = inverse.ravel()
    return places[first], rows


def require_matrix_memory(count: int) -> None:
    """Refuse a factorisation that cannot fit: the matrix, a working copy and the factor."""
    require_memory(
        3 * 8 * count**2,
        f"the covariance matrix of {count:,} points",
        "put the points on a Grid and let gf.simulator choose an embedding",
    )
