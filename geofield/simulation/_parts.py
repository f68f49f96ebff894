"""Conditioning each set of variables that share a posterior."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from geofield._chooser.problems import choose_errors, choose_posterior, choose_prior
from geofield._chooser.settings import Settings
from geofield._problems.data import problem_of
from geofield._problems.model import CheckedModel
from geofield._problems.targets import targets_of, warn_if_astray
from geofield._runtime.arguments import FloatArray, warn
from geofield.data._means import Drift, Mean
from geofield.data._observations import Observations, subset
from geofield.domains._grid import Where, domain_of
from geofield.errors import DataWarning
from geofield.kriging._warnings import NOTABLE_VARIANCE_ERROR, warn_of, warn_of_missed_data
from geofield.linalg._truncated import Chains
from geofield.posterior._intervals import Intervals, bounds_of
from geofield.posterior._predictor import Predictor
from geofield.posterior._problem import Problem
from geofield.posterior._targets import DomainTargets, Targets
from geofield.priors._prior import Prior
from geofield.simulation._field import Field
from geofield.simulation._split import REMEDY

SCATTERED = (
    "so many points are tied to a lattice only approximately, and worst where they crowd under a "
    "smooth model. A Nugget helps, and tolerance= accepts the error"
)
_REMEDIES = {
    "scaffold": SCATTERED,
    "cholesky": "the data's matrix is ill-conditioned: add a Nugget or an error_variance",
    "embedding": (
        "data between or far outside the nodes are tied to the grid only approximately. A finer "
        "or wider grid helps, as does a Nugget or an error_variance under a very smooth model; "
        'method="cholesky" is exact, and tolerance= accepts the error'
    ),
    "dropped": (
        "the data's matrix is singular, and the data that were dropped from it would tell more; "
        "add a Nugget or an error_variance, or lower singular"
    ),
}
# The least default tolerance with intervals, by axes: a finer one is lost in the chains' error.
_WITH_INTERVALS = {1: 1e-4, 2: 1e-4, 3: 1e-3}


@attrs.frozen(eq=False)
class Part:
    """How the variables that share a posterior are drawn about their means."""

    errors: Prior
    tolerance: float
    remedy: str
    variance: Callable[[], FloatArray]
    scale: FloatArray
    dropped: Sequence[int] = ()
    chains: Chains | None = None


def parts_of(
    checked: CheckedModel,
    where: Where,
    data: Observations,
    means: list[Mean],
    covariates: object,
    singular: float,
    settings: Settings,
) -> tuple[tuple[Part, ...], FloatArray]:
    """Return a part per column, or one for a coregionalisation, and each place's means."""
    domain, bounds = domain_of(where), bounds_of(data)
    table, parts = bounds[0], dict[int, Part]()
    errors = np.broadcast_to(data.error_variance.T, table.T.shape).T
    centre = np.empty((domain.size, len(means)))
    for group in [list(range(len(means)))] if checked.names else _sharing(bounds, errors, means):
        present, own_means = ~np.isnan(table[:, group]).all(axis=1), [means[k] for k in group]
        own = subset(data, present, values=table[:, group], error_variance=errors[:, group])
        if len(own):
            problem = problem_of(checked, own, own_means, singular, settings.workers, domain)
            aim = functools.partial(
                targets_of, checked, means=own_means, stated=domain, covariates=covariates
            )
            own_bounds = bounds[:, present][..., group].reshape(2, -1)
            fields, part = _condition(problem, own_bounds, aim, settings)
        else:
            _warn_of_no_data(group, data, means)
            fields, part = _without_data(checked, where, own_means, settings)
        centre[:, group] = fields.reshape(domain.size, -1)
        parts |= dict.fromkeys(group[:1] if checked.names else group, part)
    return tuple(parts[column] for column in sorted(parts)), centre


def _condition(
    problem: Problem,
    bounds: FloatArray,
    aim: Callable[[Problem], DomainTargets],
    settings: Settings,
) -> tuple[FloatArray, Part]:
    method = "cholesky" if settings.method == "cholesky" else "auto"
    solve = functools.partial(choose_posterior, method=method)
    problem, intervals = Intervals.of(problem, bounds, solve)
    targets, posterior = aim(problem), solve(problem)
    warn_if_astray(targets)
    has_warned = warn_of_missed_data(posterior)
    errors, tolerance = choose_errors(posterior, targets, settings)
    if intervals:
        tolerance = settings.tolerance or max(tolerance, _WITH_INTERVALS[targets.places.base.ndim])
        errors = intervals.added_to(errors, posterior, targets, tolerance)
    kriged, lost = posterior.mean(targets), posterior.cost_of_dropping(targets)[1]
    if not lost:  # or else the one warning of the simulator covers the mean too
        warn_of(kriged)
    remedy = _REMEDIES["dropped" if lost > errors.error else errors.method]
    if lost:
        tolerance = (
            settings.tolerance or max(tolerance, NOTABLE_VARIANCE_ERROR)
        ) + has_warned * lost
    scale = targets.units
    if settings.dtype != float:
        # Fields are rounded once, at the end: in their deviations, and in their mean.
        rounding = 2 * float(np.finfo(settings.dtype).eps)
        largest = np.nanmax(np.abs(kriged.mean).max(axis=1).reshape(targets.places.shape) / scale)
        lost += rounding + (rounding * largest) ** 2 / (
            problem.kernel.spatial.reference_variance or np.inf
        )
    errors = attrs.evolve(errors, error=errors.error + lost)
    variance = functools.partial(_kriging_variance, posterior, targets)
    dropped = problem.rows[posterior.solver.dropped].tolist()
    chains = intervals.chains if intervals else None
    return kriged.mean, Part(errors, tolerance, remedy, variance, scale, dropped, chains)


def _kriging_variance(predictor: Predictor, targets: Targets) -> FloatArray:
    return predictor.by_tiles(targets).variance


def _without_data(
    checked: CheckedModel, where: Where, means: list[Mean], settings: Settings
) -> tuple[FloatArray, Part]:
    known: list[Any] = [None if isinstance(mean, Drift) else mean for mean in means]
    each = [
        Field.of(checked.model, where, x, checked.scale)
        for x in ([known] if checked.names else known)
    ]
    field = each[0]
    prior = field.prior(lambda part: choose_prior(part, field.domain, settings))
    centre = np.stack([np.broadcast_to(x.mean(), field.places.shape) for x in each], axis=-1)
    return centre, Part(prior, settings.strict, REMEDY, field.variance, field.scale())


def _sharing(bounds: FloatArray, errors: FloatArray, means: list[Mean]) -> list[list[int]]:
    """Group the variables that have the same gaps, errors and drift, and so the same weights."""
    groups: dict[object, list[int]] = {}
    for variable, mean in enumerate(means):
        lower, upper = bounds[..., variable]
        pattern = np.where(np.isnan(lower), -1, errors[:, variable]).tobytes()
        key = (pattern, mean if isinstance(mean, Drift) else None)
        groups.setdefault(variable if (lower < upper).any() else key, []).append(variable)
    return list(groups.values())


def _warn_of_no_data(group: list[int], data: Observations, means: list[Mean]) -> None:
    which = f" for variables {group}" if data.values.ndim == 2 else ""
    centred = ", with mean 0" if isinstance(means[group[0]], Drift) else ""
    warn(f"there are no usable data{which}, so the fields are unconditional{centred}", DataWarning)
