"""The whole covariance matrix between two domains or supports, as a SciPy ``LinearOperator``."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from geofield._runtime.arguments import FloatArray, as_finite
from geofield.geometry._domain import Domain, Nodes
from geofield.geometry._support import Support
from geofield.linalg._convolution import Convolution
from geofield.linalg._kernel import Kernel
from geofield.linalg._operator import Demand, product_onto_domain, product_onto_support

# A matrix between points is stored up to this size. Other products are planned for so many uses.
_MOST_STORED, _USES = 2**25, 1000


def covariance_matrix(
    kernel: Kernel, sides: list[Domain | Support], tolerance: float, workers: int | None
) -> tuple[Any, float]:
    """Return the matrix between its rows' and its columns' places, and its error over the sill."""
    # Products are planned onto a grid if there is one, and must be onto a periodic one.
    if max(sides, key=lambda x: isinstance(x, Nodes) and 1 + bool(x.periods)) is not sides[0]:
        transpose, error = covariance_matrix(kernel, sides[::-1], tolerance, workers)
        return transpose.T, error
    supports, terms, errors = [x if isinstance(x, Support) else _active(x) for x in sides], [], []
    masks = [sparse.diags_array(np.diff(x.matrix.indptr) > 0, dtype=float) for x in supports]
    typical = np.random.default_rng(0).standard_normal((len(supports[1]), 1))
    for part in kernel.components(Support(kernel.origins)):
        demand = Demand(typical, tolerance * part.model.sill, _USES, workers)
        scalar, miss = _of_one_variable(Kernel(part.model), sides, supports, demand)
        errors.append(miss / (part.model.sill or 1))
        for loading in kernel.deviations * part.loadings.T:
            left, right = (aslinearoperator(sparse.kron(x, loading[:, None], "csr")) for x in masks)
            terms.append(left @ scalar @ right.T)
    return sum(terms[1:], terms[0]), max(errors)


def _of_one_variable(
    kernel: Kernel, sides: list[Domain | Support], supports: list[Support], demand: Demand
) -> tuple[Any, float]:
    """Return the matrix of one scalar field, and the largest error found in its products."""
    (grid, other), (targets, sources), workers = sides, supports, demand.workers
    shape = len(targets), len(sources)
    if isinstance(grid, Nodes):
        if isinstance(other, Nodes) and (grid.spacing == other.spacing).all():
            fft = Convolution.between(kernel.spatial, grid, other, workers)
            return LinearOperator(
                shape,
                lambda x: fft(as_finite("x", x).reshape(1, *other.shape), workers).ravel(),
                lambda x: fft.adjoint(as_finite("x", x).reshape(1, *grid.shape), workers).ravel(),
                dtype=float,
            ), 0.0
        sources = attrs.evolve(sources, points=grid.wrapped(sources.points))
        product = product_onto_domain(kernel, sources, grid, demand)
    elif max(shape[0], len(targets.points)) * max(shape[1], len(sources.points)) <= _MOST_STORED:
        return aslinearoperator(kernel.matrix(targets, sources)), 0.0
    else:
        product = product_onto_support(kernel, sources, targets, demand)

    def times(x: FloatArray) -> FloatArray:
        sums = np.zeros((x.size // len(x), len(targets)))
        product.add(as_finite("x", x).reshape(len(x), -1), sums, workers)
        return sums.T

    def adjoint(x: FloatArray) -> FloatArray:
        return product.adjoint(as_finite("x", x).reshape(len(x), -1).T, workers)

    return LinearOperator(shape, times, adjoint, times, float, adjoint), product.error


def _active(domain: Domain) -> Support:
    """Return a value for each place, which has no weight unless the place is active."""
    weights = sparse.eye_array(domain.size, format="csr")[:, domain.places()]
    return Support(domain.points_at(domain.places()), None if domain.active is None else weights)
