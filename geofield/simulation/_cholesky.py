"""Simulation from a factor of the whole covariance matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from geofield._chooser.settings import Settings
from geofield._problems.model import AnyModel
from geofield._runtime.arguments import FloatArray, as_finite
from geofield.data._means import KnownMean
from geofield.domains._grid import Grid
from geofield.domains._supports import Supports
from geofield.errors import InvalidValueError, NotPositiveDefiniteError
from geofield.frames._labels import in_row_order
from geofield.linalg._roots import square_root
from geofield.priors._cholesky import require_matrix_memory
from geofield.priors._prior import Prior
from geofield.priors._sampler import DenseSampler
from geofield.simulation._on_supports import as_field
from geofield.simulation._report import Report, as_settings
from geofield.simulation._setup import Setup
from geofield.simulation._simulator import SamplerSimulator


class CholeskySimulator(SamplerSimulator[Report]):
    """Exact fields on a grid or at scattered points, up to about 10,000 of them.

    The covariance matrix is factored to rounding with pivoting, so singular ones (a smooth model
    on a fine grid, repeated points) need no jitter.

    Parameters
    ----------
    model : Variogram, callable or Coregionalization
    where : Grid, Supports or array_like of shape (n, d)
    mean : float or callable, default 0
        A callable takes one array of coordinates per axis. A list gives each variable its own.
    dtype : {numpy.float64, numpy.float32}
    workers : int, optional
        The number of threads; by default one per core, within your thread limit. It does not
        change the fields.
    scale : callable, optional
        A function of the coordinates that multiplies the field's departure from its mean.

    Raises
    ------
    NotPositiveDefiniteError
        If the model is not a covariance at these points.

    Examples
    --------
    >>> import geofield as gf
    >>> simulator = gf.CholeskySimulator(gf.Gaussian(), [[0, 0], [0.5, 2], [0, 0]], mean=10)
    >>> field = simulator.sample(rng=1)[0]
    >>> bool(field[0] == field[2])
    True
    """

    _can_keep_noise = True

    def __init__(
        self,
        model: AnyModel,
        where: Grid | Supports | ArrayLike,
        *,
        mean: KnownMean | Sequence[KnownMean] = 0.0,
        dtype: DTypeLike = np.float64,
        workers: int | None = None,
        scale: KnownMean | None = None,
    ) -> None:
        field = as_field(model, where, mean, scale)
        settings = as_settings(None, dtype, workers)
        setup = field.chosen or field.by_cholesky(settings)
        super().__init__(setup, Report, settings, model=field.checked.model, where=field.where)


class MultivariateNormal(SamplerSimulator[Report]):
    """Normal vectors with any positive semi-definite covariance, a singular one included.

    The report's error is relative to each pair's standard deviations, however unequal they are.

    Parameters
    ----------
    mean : float or array_like of shape (m,)
    covariance : array_like, shape (m, m)

    Raises
    ------
    NotPositiveDefiniteError
        If the matrix is indefinite beyond rounding.

    Examples
    --------
    >>> import geofield as gf
    >>> draws = gf.MultivariateNormal([0, 10], [[1, 1], [1, 1]]).sample(3, rng=1)
    >>> (draws[:, 1] - draws[:, 0]).round(12)
    array([10., 10., 10.])
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        names = getattr(covariance, "columns", None)
        covariance = in_row_order("covariance", covariance, names)
        matrix = np.atleast_2d(as_finite("covariance", covariance))
        centre = as_finite("mean", in_row_order("mean", mean, names)).copy()
        count = len(matrix)
        if matrix.shape != (count, count) or not count:
            raise InvalidValueError(f"covariance must be square and not empty, not {matrix.shape}")
        if centre.shape not in ((), (count,)):
            raise InvalidValueError(
                f"mean must be a number or have shape ({count},) as covariance does, "
                f"not {centre.shape}"
            )
        require_matrix_memory(count)
        root = square_root(
            matrix.copy(),
            _standard_deviations(matrix),
            name="covariance",
            advice="check that its entries come from one data set and are not rounded",
        )
        prior = Prior("cholesky", DenseSampler(root.factor), root.error)
        super().__init__(Setup(prior, (count,), centre), Report, Settings())


def _standard_deviations(matrix: FloatArray) -> FloatArray:
    """Return the roots of the diagonal, after the checks that need no factorisation."""
    variances = matrix.diagonal()
    deviations = np.sqrt(np.abs(variances))
    scale = np.outer(deviations, deviations)
    if (skewed := np.abs(matrix - matrix.T) > 1e-8 * scale).any():
        i, j = np.argwhere(skewed)[0]
        raise InvalidValueError(
            f"covariance must be symmetric, but holds {matrix[i, j]} at [{i}, {j}] and "
            f"{matrix[j, i]} at [{j}, {i}]"
        )
    impossible = np.diag(variances < 0) | ((scale == 0) & (matrix != 0))
    if impossible.any():
        i, j = np.argwhere(impossible)[0]
        raise NotPositiveDefiniteError(
            f"covariance is not positive semi-definite: it holds {matrix[i, j]} at [{i}, {j}], "
            f"where the variances are {variances[i]} and {variances[j]}"
        )
    return np.asarray(deviations)
