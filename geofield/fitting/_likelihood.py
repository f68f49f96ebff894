"""Fitting a model to the data themselves by maximum likelihood."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import attrs
import numpy as np
import scipy

from geofield._runtime.arguments import FloatArray, as_count, as_flag
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import as_workers, serial_blas, thread_count
from geofield.data._means import Drift
from geofield.data._observations import Observations
from geofield.empirical._residuals import (
    Variable,
    detrended,
    diagonal_of,
    drift_at,
    points_of,
    spacing_of,
    variables_of,
)
from geofield.errors import InvalidValueError
from geofield.fitting._blocks import is_one_block, levels_of, one_block
from geofield.fitting._fit import Fit, Templates, best_fit, describe
from geofield.fitting._log_likelihood import Likelihood, Measurements
from geofield.fitting._parameters import Parameter
from geofield.fitting._search import Surface
from geofield.fitting._search_space import Scales, SearchSpace
from geofield.fitting._template import Template
from geofield.variograms._algebra import sum_of
from geofield.variograms._base import is_unbounded
from geofield.variograms._covariance import as_covariance, stretch
from geofield.variograms._geometry import metric_of

_SEARCHES = 4
# Up to this many values of one variable the exact likelihood takes seconds.
_MOST_EXACT = 2000
# For each block of half as many data. That is as accurate as 30 for each datum, and much faster.
_NEIGHBOURS = 64
# With more values than this, the searches from several starts run on a sample of small blocks.
_FEW, _SCOUTS_NEIGHBOURS = 300, 48
# Under this many values, NumPy's and SciPy's BLAS pools spend longer waiting for each other.
_WORTH_THREADS = 2000
# A search has converged when a Newton step would gain less log-likelihood than this.
_NEGLIGIBLE = 1e-3
# The gain at which a search ends on so few data that steps cost nothing.
_FINE = 1e-8


def fit_likelihood(
    model: Templates,
    data: Observations,
    mean: Any = None,
    restricted: bool = True,
    fixed: str | Iterable[str] | Mapping[str, float] = (),
    *,
    neighbours: int | None = None,
    workers: int | None = None,
) -> Fit:
    """Fit a model by maximising the Gaussian likelihood of the data.

    It needs no bins, and gives standard errors. Up to 2,000 values of one variable, or 1,000 of two
    and so on, the likelihood is exact. Beyond that it is Vecchia's, whose time is proportional to
    their number, and the fit's ``notes`` say how much that matters.

    Parameters
    ----------
    model : Variogram, callable, Coregionalization, or a list of them
        The template, as for `fit_variogram`. A list is ranked by AIC.
    data : Observations
        Several variables need not share their places. The ``error_variance`` is taken as known.
    mean : float, callable or Drift, or one per variable, optional
        By default ``Drift(degree=0)``, with the data's covariates.
    restricted : bool, default True
        Use the likelihood of the contrasts that the drift does not affect (REML), which removes
        the bias of estimating it. Restricted likelihoods compare only under the same mean.
    fixed : str, iterable of str, or dict, optional
        As for `fit_variogram`. With everything fixed, the result holds the template's likelihood.
    neighbours : int, optional
        Use Vecchia's likelihood at any size, with each block of data given so many others. The
        default for many data is 64, or 96 for several variables. With as many as there are values
        the likelihood is exact.
    workers : int, optional
        The number of threads; by default one per core.

    Returns
    -------
    Fit
        The best, with all of them in ``ranking``.

    Warns
    -----
    GeofieldWarning
        If the best fit failed, ended on a bound (a nugget of zero aside) or is undetermined.

    Examples
    --------
    >>> import geofield as gf
    >>> data = gf.Observations([0, 1, 2, 3], [1.0, 3.0, 5.0, 7.0])
    >>> fit = gf.fit_likelihood(gf.Nugget(), data, restricted=False)
    >>> round(fit.model.variance, 3), round(fit.standard_errors["variance"], 3)
    (5.0, 3.536)
    """
    variables = variables_of(data, mean, "a likelihood fit", at_least=3)
    values, several = _measurements(variables), len(variables) > 1
    if neighbours is None:
        is_few = len(values) <= _MOST_EXACT / len(variables)
        neighbours = len(values) if is_few else _NEIGHBOURS + several * _NEIGHBOURS // 2

    @functools.cache
    def span(axes: tuple[int, ...]) -> tuple[float, float]:
        return spacing_of(values.coords[:, axes]), diagonal_of(values.coords[:, axes])

    diagonal_of(values.coords)
    variances = np.bincount(values.variable, values.residuals**2) / np.bincount(values.variable)
    problem = _Problem(
        values,
        Scales(variances, values.extent, span),
        as_flag("restricted", restricted),
        all(isinstance(x.mean, Drift) for x in variables),
        as_count("neighbours", neighbours, at_least=1),
        as_workers(workers),
    )
    names, fit = tuple(x.name for x in variables if several), functools.partial(_fit, problem)
    return best_fit(model, len(values.extent), names, data.geographic, fixed, fit)


def _measurements(variables: list[Variable]) -> Measurements:
    # A drift's likelihood is the same for any shift along it, and small values round less.
    residuals = [detrended(x.data, x.mean) for x in variables]
    for own, x in zip(residuals, variables):
        if not own.any():
            raise InvalidValueError(
                f"the values{f' of {x.name}' * (len(variables) > 1)} are constant, or lie on "
                f"mean={x.mean!r}, so there is no variation to fit"
            )
    coords = np.vstack([points_of(x.data) for x in variables])
    return Measurements(
        coords=coords,
        extent=np.ptp(coords, axis=0),
        variable=np.repeat(range(len(variables)), [len(x.data) for x in variables]),
        residuals=np.concatenate(residuals),
        error_variance=np.concatenate([x.data.error_variance for x in variables]),
        drift=scipy.linalg.block_diag(
            *(np.linalg.qr(drift_at(x.data, x.mean)).Q for x in variables)
        ),
    )


@attrs.frozen(eq=False)
class _Problem:
    """The data, and how their likelihood is to be computed."""

    data: Measurements
    scales: Scales
    restricted: bool
    has_unknown_means: bool
    neighbours: int
    workers: int | None

    @property
    def is_exact(self) -> bool:
        return is_one_block(len(self.data), self.neighbours)

    def surface(self, space: SearchSpace, neighbours: int, x: FloatArray | None = None) -> Surface:
        """Return the likelihood, with the neighbours that are nearest under the model at ``x``.

        With no model yet, it is that of a sample: one batch of blocks from each level.
        """
        if is_one_block(len(self.data), neighbours):
            levels = one_block(len(self.data))
        else:
            points = stretch(self.data.coords, self._metric(space, x))
            levels = levels_of(points, neighbours, max(neighbours // 2, 1), self.workers)
        batches = [level[0] for level in levels] if x is None else [*itertools.chain(*levels)]
        return Surface(
            Likelihood.of(self.data, batches, self.restricted, self.workers).score, space
        )

    def _metric(self, space: SearchSpace, x: FloatArray | None) -> FloatArray:
        extent = self.data.extent
        if x is not None:
            model = sum_of([term.structure.model for term in space.terms(x)])
            return metric_of(as_covariance(model, len(extent), extent))
        # Axes that a model tells apart may differ in their units, as space and time do.
        is_round = all(
            p.component is None and len(p.factor.axes) == len(extent) for p in space.free
        )
        return np.eye(len(extent)) / np.where(is_round | (extent == 0), 1, extent)

    def require_memory(self, parameters: int) -> None:
        count = len(self.data)
        size = count if self.is_exact else min(count, 8 * self.neighbours)
        at_once = 1 if self.is_exact else thread_count(self.workers)
        matrices = at_once * (2 * parameters + 10) * size**2
        require_memory(
            8 * (matrices + count * (40 + 2 * self.data.drift.shape[1])),
            f"the likelihood of {count:,} data",
            "lower neighbours, thin the data, or use fit_variogram",
        )


def _fit(problem: _Problem, template: Template, free: list[Parameter]) -> Fit:
    for part in filter(is_unbounded, template.structures):
        if not (problem.restricted and problem.has_unknown_means):
            raise InvalidValueError(
                f"the model {part!r} is unbounded, so only differences of the data have a "
                "likelihood: it needs a Drift as its mean, and restricted=True"
            )
    space, count = SearchSpace.of(template, free, problem.scales), len(problem.data)
    if (unknowns := space.freedom + problem.data.drift.shape[1]) > count:
        raise InvalidValueError(
            f"{unknowns} parameters, the drift's included, cannot be fitted to {count} points; "
            "use more data, a simpler model, or fixed="
        )
    problem.require_memory(len(space.own_start()))
    with serial_blas():
        scout = problem.surface(space, _FEW if count <= _FEW else _SCOUTS_NEIGHBOURS)
        starts = scout.scouted(
            _SEARCHES, lambda x: space.rescaled(x, scout.along_changes(x, False).scale)
        )
    with nullcontext() if problem.is_exact and count > _WORTH_THREADS else serial_blas():
        surface = problem.surface(space, problem.neighbours, starts[0])
        x = surface.optimum(starts, _FINE if count <= _FEW else _NEGLIGIBLE / 2)
        score = surface.along_changes(x)
        notes = [] if problem.is_exact else [_vecchia_note(problem, surface, x)]
    return describe(
        space,
        x,
        score.information,
        converged=surface.promise(x) < _NEGLIGIBLE,
        method="restricted maximum likelihood" if problem.restricted else "maximum likelihood",
        objective=score.cost,
        log_likelihood=-score.cost,
        aic=2 * (score.cost + unknowns),
        notes=notes,
    )


def _vecchia_note(problem: _Problem, surface: Surface, x: FloatArray) -> str:
    """Say what the approximation is, and measure it against one with twice the neighbours."""
    count = problem.neighbours
    note = f"the likelihood is Vecchia's, with each block of data given {count} neighbours"
    finer = problem.surface(surface.space, 2 * count, x)
    if math.isinf(finer.score(x).cost):
        return f"{note}; with {2 * count} the model is singular, so the error is unknown"
    note += f"; with {2 * count} its logarithm changes by {surface.cost(x) - finer.cost(x):.3g}"
    if not len(x):
        return note
    # No estimate moves by more of its standard errors than the step's length in the information.
    shift = math.sqrt(2 * max(finer.promise(x), 0))
    return f"{note}, and the estimates by about {shift:.2g} standard errors at most"
