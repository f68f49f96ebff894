"""The one call that serves every problem."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from geofield._chooser.problems import AT_SIZE, choose_prior
from geofield._problems.model import AnyModel
from geofield.data._means import KnownMean, Mean
from geofield.data._observations import Observations
from geofield.domains._grid import Grid
from geofield.errors import InvalidValueError
from geofield.simulation._cholesky import CholeskySimulator
from geofield.simulation._circulant import CirculantEmbedding
from geofield.simulation._conditional import ConditionalSimulator
from geofield.simulation._field import Field
from geofield.simulation._parts import SCATTERED
from geofield.simulation._report import Report, as_settings, warn_if_beyond
from geofield.simulation._simulator import PriorSimulator, Simulator
from geofield.simulation._split import REMEDY, SplitEmbedding

_SIMULATORS: dict[str, Callable[..., Simulator]] = {
    "circulant": CirculantEmbedding,
    "split": SplitEmbedding,
    "cholesky": CholeskySimulator,
}


def simulator(
    model: AnyModel,
    where: Grid | ArrayLike,
    data: Observations | None = None,
    *,
    mean: Mean | Sequence[Mean] | None = None,
    tolerance: float | None = None,
    covariates: ArrayLike | None = None,
    dtype: DTypeLike = np.float64,
    workers: int | None = None,
    scale: KnownMean | None = None,
) -> Simulator:
    """Return the cheapest simulator that meets the tolerance.

    A grid gets a `CirculantEmbedding` or a `SplitEmbedding`, or a `CholeskySimulator` if neither
    is good enough and the grid is small. Up to 10,000 points get a `CholeskySimulator`, and more
    are tied to a lattice. Data, which may hold intervals, give a `ConditionalSimulator`. A result
    beyond the tolerance warns.

    Parameters
    ----------
    model : Variogram, callable or Coregionalization
    where : Grid, Points or array_like of shape (n, d)
    data : Observations, optional
    mean : float, callable or Drift, optional
        By default 0 without data, and an unknown constant with data. A list gives each variable
        its own.
    tolerance : float, optional
        The largest ``report.covariance_error`` accepted. By default that means exact, but 1e-4 on
        a grid with data between the nodes, and 1e-3 past 10,000 points or data. In three axes
        both are ten times as much.
    covariates : array_like, optional
        The external drift at the targets, if the data have covariates.
    dtype : {numpy.float64, numpy.float32}
    workers : int, optional
        The number of threads; by default one per core, within your thread limit. It does not
        change the fields.
    scale : callable, optional
        A function of the coordinates that multiplies the field's departure from its mean.

    Returns
    -------
    Simulator

    Examples
    --------
    >>> import geofield as gf
    >>> simulator = gf.simulator(gf.WhittleMatern(nu=2.5, length=100), gf.Grid((200, 100)))
    >>> simulator.report.exact
    True
    >>> simulator.sample(3, rng=1).shape
    (3, 200, 100)
    """
    if data is not None:
        return ConditionalSimulator(
            model,
            where,
            data,
            mean=mean,
            tolerance=tolerance,
            covariates=covariates,
            dtype=dtype,
            workers=workers,
            scale=scale,
        )
    if covariates is not None:
        raise InvalidValueError("covariates are an external drift, which needs data; none given")
    field, settings = Field.of(model, where, mean, scale), as_settings(tolerance, dtype, workers)
    prior = field.prior(lambda part: choose_prior(part, field.domain, settings))
    chosen: Simulator
    if kind := _SIMULATORS.get(prior.method):
        options = {"mean": mean, "dtype": dtype, "workers": workers, "scale": scale}
        chosen = kind(field.checked.model, field.where, **options, _prior=prior)
    else:
        report = Report(
            method=prior.method, covariance_error=prior.error, dtype=settings.dtype.name
        )
        chosen = PriorSimulator(field, prior, report, settings.workers)
    if prior.method == "scaffold":
        warn_if_beyond(chosen.report, settings.tolerance or AT_SIZE[field.domain.ndim], SCATTERED)
    else:
        warn_if_beyond(chosen.report, settings.strict, REMEDY)
    return chosen
