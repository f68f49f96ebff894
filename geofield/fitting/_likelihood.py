"""Fitting a model to the data themselves by maximum likelihood."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from typing import Any, TypeAlias

import attrs
import numpy as np

from geofield._problems.data import problem_of, supports_of, warn_if_categories
from geofield._problems.model import AnyModel, CheckedModel
from geofield._runtime.arguments import FloatArray, as_count, as_flag
from geofield._runtime.memory import require_memory
from geofield._runtime.threads import as_workers, serial_blas, thread_count
from geofield.data._means import Drift, KnownMean
from geofield.data._observations import Observations
from geofield.empirical._residuals import Variable, detrended, diagonal_of, spacing_of, variables_of
from geofield.errors import InvalidValueError
from geofield.fitting._fit import Fit, Templates, best_fit, describe
from geofield.fitting._log_likelihood import Likelihood, drift_and_residuals
from geofield.fitting._parameters import Parameter
from geofield.fitting._search import Surface
from geofield.fitting._search_space import Scales, SearchSpace
from geofield.fitting._template import Template
from geofield.linalg._solver import DEFAULT_SINGULAR
from geofield.linalg._vecchia import ConditioningSets, conditioning_sets
from geofield.posterior._problem import Problem
from geofield.variograms._algebra import sum_of
from geofield.variograms._base import is_unbounded
from geofield.variograms._coregionalization import Coregionalization
from geofield.variograms._covariance import as_covariance, stretch
from geofield.variograms._geometry import metric_of
from geofield.variograms._presets import Nugget

_Metric: TypeAlias = tuple[tuple[float, ...], ...]

# The error accepted in integrating averages: a share of the variance far under its standard error.
_SHAPE_TOLERANCE = 1e-3
_SEARCHES = 4
# Up to this many values of one variable the exact likelihood takes seconds.
_MOST_EXACT = 2000
# For each block of half as many data. That is as accurate as 30 for each datum, and much faster.
_NEIGHBOURS = 64
# With more values than this, the searches from several starts run on a sample of the blocks.
_FEW = 300
# That sample has so many blocks for each doubling of the data.
_SAMPLED_BLOCKS = 6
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
    scale: KnownMean | None = None,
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
    scale : callable, optional
        A known function of the coordinates that multiplies the field's departure from its mean, as
        in `Kriging`. The fitted model is that of the field before it is multiplied.

    Returns
    -------
    Fit
        The best, with all of them in ``ranking``.

    Warns
    -----
    GeofieldWarning
        If the best fit failed, ended on a bound (a nugget of zero aside) or is undetermined.
    DataWarning
        If intervals are left out, or the values are the codes of three or more categories.

    Examples
    --------
    >>> import geofield as gf
    >>> data = gf.Observations([0, 1, 2, 3], [1.0, 3.0, 5.0, 7.0])
    >>> fit = gf.fit_likelihood(gf.Nugget(), data, restricted=False)
    >>> round(fit.model.variance, 3), round(fit.standard_errors["variance"], 3)
    (5.0, 3.536)
    """
    variables = variables_of(data, mean, "a likelihood fit", at_least=3)
    warn_if_categories(data, "a likelihood fit")
    names = tuple(x.name for x in variables if len(variables) > 1)
    problem, refined_for = _problem_for(data, variables, scale, as_workers(workers))
    if neighbours is None:
        is_few = len(problem) <= _MOST_EXACT / len(variables)
        neighbours = len(problem) if is_few else _NEIGHBOURS + bool(names) * _NEIGHBOURS // 2
    neighbours = as_count("neighbours", neighbours, at_least=1)
    restricted, scales = as_flag("restricted", restricted), _scales_of(problem)
    has_free_level = all(isinstance(x.mean, Drift) for x in variables) and not callable(scale)
    blocks_of = functools.cache(functools.partial(_blocks_of, problem))

    def fit(template: Template, free: list[Parameter]) -> Fit:
        for part in filter(is_unbounded, template.structures):
            if not (restricted and has_free_level):
                raise InvalidValueError(
                    f"the model {part!r} is unbounded, so only differences of the data have a "
                    "likelihood: it needs a Drift as its mean and restricted=True, and takes no "
                    "scale"
                )
        space = SearchSpace.of(template, free, scales)
        first = _maximise(problem, space, restricted, neighbours, blocks_of)
        if not (finer := refined_for(first.model)).quadrature_error:
            return first
        # Averages are first integrated coarsely, and then as finely as the fitted model needs.
        again = _maximise(finer, space, restricted, neighbours, blocks_of)
        note = f"the data's supports are integrated to {finer.quadrature_error:.2g} of the variance"
        if finer.quadrature_error > _SHAPE_TOLERANCE:
            return attrs.evolve(again, problems=(*again.problems, f"{note}: cut them smaller"))
        return attrs.evolve(again, notes=(*again.notes, note))

    return best_fit(model, len(scales.extent), names, data.geographic, fixed, fit)


def _problem_for(
    data: Observations, variables: list[Variable], scale: object, workers: int | None
) -> tuple[Problem, Callable[[AnyModel], Problem]]:
    """Return the problem that kriging would solve, under a pure nugget that the trials replace.

    The second result gives the same problem, with any shapes integrated to suit a model.
    """
    variances = [np.mean(detrended(x.data, x.mean) ** 2) for x in variables]
    for variance, x in zip(variances, variables):
        if not variance:
            raise InvalidValueError(
                f"the values{f' of {x.name}' * (len(variables) > 1)} are constant, or lie on "
                f"mean={x.mean!r}, so there is no variation to fit"
            )
    model: AnyModel = Nugget()
    if len(variables) > 1:
        model = Coregionalization([(Nugget(), np.diag(variances))])
    else:
        data = variables[0].data
    checked = CheckedModel.of(model, scale, data.ndim, data.geographic).for_data(data.coords)
    pose = functools.partial(
        problem_of, checked, data, [x.mean for x in variables], DEFAULT_SINGULAR, workers
    )
    problem = pose()

    def refined_for(fitted: AnyModel) -> Problem:
        if data.supports is None:
            return problem
        under = CheckedModel.of(fitted, None, data.ndim, data.geographic)
        return pose(quadrature=supports_of(under, data, _SHAPE_TOLERANCE))

    return problem, refined_for


def _scales_of(problem: Problem) -> Scales:
    """Return the variances and the distances that the data cover, from which a search starts."""
    kernel, centres = problem.kernel, problem.support.centres
    points, variables = kernel.in_space(centres), kernel.variables_of(centres)
    diagonal_of(points)  # refuses data that are all in one place

    @functools.cache
    def span(axes: tuple[int, ...]) -> tuple[float, float]:
        return spacing_of(points[:, axes]), diagonal_of(points[:, axes])

    _, residuals = drift_and_residuals(problem)
    variances = np.bincount(variables, residuals**2) / np.bincount(variables)
    return Scales(variances * kernel.deviations**2, np.ptp(points, axis=0), span)


def _maximise(
    problem: Problem,
    space: SearchSpace,
    restricted: bool,
    neighbours: int,
    blocks_of: Callable[[int, _Metric], list[ConditioningSets]],
) -> Fit:
    """Return the best model of a space: rough searches on a sample, then one on all the data."""
    count, is_exact = len(problem), _is_exact(problem, neighbours)
    if (unknowns := space.freedom + problem.drift.size) > count:
        raise InvalidValueError(
            f"{unknowns} parameters, the drift's included, cannot be fitted to {count} points; "
            "use more data, a simpler model, or fixed="
        )
    _require_memory(problem, neighbours, len(space.own_start()))

    def surface_of(neighbours: int, x: FloatArray | None) -> Surface:
        """Return the likelihood with the neighbours that suit ``x``; for None, of a sample."""
        if _is_exact(problem, neighbours):
            sets = [ConditioningSets(np.arange(count)[None], 0)]
        else:
            sets = blocks_of(neighbours, _metric(space, x))
            sets = _sample_of(*sets) if x is None else sets
        return Surface(Likelihood.of(problem, restricted, sets).score, space)

    with serial_blas():
        scout = surface_of(_FEW if count <= _FEW else _NEIGHBOURS, None)
        starts = scout.scouted(
            _SEARCHES, lambda x: space.rescaled(x, scout.along_changes(x, False).scale)
        )
    with nullcontext() if is_exact and count > _WORTH_THREADS else serial_blas():
        surface = surface_of(neighbours, starts[0])
        x = surface.optimum(starts, _FINE if count <= _FEW else _NEGLIGIBLE / 2)
        score = surface.along_changes(x)
        notes = [] if is_exact else [_note(neighbours, surface, surface_of(2 * neighbours, x), x)]
    return describe(
        space,
        x,
        score.information,
        converged=surface.promise(x) < _NEGLIGIBLE,
        method="restricted maximum likelihood" if restricted else "maximum likelihood",
        objective=score.cost,
        log_likelihood=-score.cost,
        aic=2 * (score.cost + unknowns),
        notes=notes,
    )


def _is_exact(problem: Problem, neighbours: int) -> bool:
    """Say whether the data are so few that Vecchia's approximation would save nothing."""
    return len(problem) <= 4 * neighbours


def _blocks_of(problem: Problem, neighbours: int, metric: _Metric) -> list[ConditioningSets]:
    """Return one block that is given nothing, then the others with their nearest earlier data."""
    kernel, centres, size = problem.kernel, problem.support.centres, max(neighbours // 2, 1)
    points = stretch(kernel.in_space(centres - centres[0]), np.array(metric))
    variables = kernel.variables_of(centres)
    sets = conditioning_sets(points, variables, neighbours, size, problem.workers)
    # The first few blocks are merged, which leaves enough data before each of the others.
    merged = 3 * neighbours // size
    return [ConditioningSets(sets[:merged].own[None], 0), sets[merged:]]


def _sample_of(first: ConditioningSets, later: ConditioningSets) -> list[ConditioningSets]:
    """Return the first block and some later ones, spread evenly over the logarithm of spacing."""
    before = np.arange(len(later)) * len(later[:1].own) + len(first.own)
    steps = np.floor(_SAMPLED_BLOCKS * np.log2(before))
    return [first, later[np.unique(steps, return_index=True)[1]]]


def _metric(space: SearchSpace, x: FloatArray | None) -> _Metric:
    """Return T such that ``|T h|`` ranks lags h as the model at ``x`` does, or as a guess would.

    The order of the data depends on T, and the likelihood on the order. So T is symmetric, scaled
    and rounded: all models with one shape of ellipse then share it, however they are written.
    """
    extent = space.scales.extent
    sides = np.where(extent > 0, extent, extent.max())
    if x is None:
        # Axes that a model tells apart may differ in their units, as space and time do.
        is_round = all(
            p.component is None and len(p.factor.axes) == len(extent) for p in space.free
        )
        metric: FloatArray = np.eye(len(extent)) / (1 if is_round else sides)
    else:
        model = sum_of([term.structure.model for term in space.terms(x)])
        metric = metric_of(as_covariance(model, len(extent), extent))
    _, stretches, axes = np.linalg.svd(metric, full_matrices=False)
    across = axes.T * stretches @ axes * sides
    return tuple(map(tuple, np.round(across / (np.abs(across).max() or 1.0), 6) / sides))


def _require_memory(problem: Problem, neighbours: int, parameters: int) -> None:
    count, is_exact = len(problem), _is_exact(problem, neighbours)
    size = count if is_exact else min(count, 8 * neighbours)
    at_once = 1 if is_exact else thread_count(problem.workers)
    matrices = at_once * (2 * parameters + 10) * size**2
    require_memory(
        8 * (matrices + count * (100 + 3 * problem.drift.size)),
        f"the likelihood of {count:,} data",
        "lower neighbours, thin the data, or use fit_variogram",
    )


def _note(count: int, surface: Surface, finer: Surface, x: FloatArray) -> str:
    """Say what the approximation is, and measure it against one with twice the neighbours."""
    note = f"the likelihood is Vecchia's, with each block of data given {count} neighbours"
    if math.isinf(finer.score(x).cost):
        return f"{note}; with {2 * count} the model is singular, so the error is unknown"
    note += f"; with {2 * count} its logarithm changes by {surface.cost(x) - finer.cost(x):.3g}"
    if not len(x):
        return note
    # No estimate moves by more of its standard errors than the step's length in the information.
    shift = math.sqrt(2 * max(finer.promise(x), 0))
    return f"{note}, and the estimates by about {shift:.2g} standard errors at most"
