"""Kriging: the best linear unbiased prediction, and its variance."""

import functools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from geofield._chooser.problems import choose_predictor
from geofield._problems.data import (
    in_model_order,
    problem_of,
    warn_if_categories,
    without_intervals,
)
from geofield._problems.model import AnyModel, CheckedModel, per_variable
from geofield._problems.targets import as_block, targets_of, warn_if_astray
from geofield._runtime.arguments import (
    FloatArray,
    IntArray,
    as_choice,
    as_count,
    as_flag,
    read_only,
    warn,
)
from geofield._runtime.memory import require_memory
from geofield._runtime.progress import progress
from geofield._runtime.threads import as_workers
from geofield.data._means import KnownMean, Mean, as_mean
from geofield.data._neighbourhood import Neighbourhood
from geofield.data._observations import Observations, as_observations, as_targets
from geofield.domains._grid import AXIS_NAMES, Grid, domain_of
from geofield.empirical._residuals import as_one_variable
from geofield.errors import DataWarning, InvalidValueError
from geofield.frames._frames import points_in
from geofield.frames._labels import in_row_order
from geofield.geometry._domain import Domain
from geofield.kriging._cross_validation import CrossValidation, assign_folds
from geofield.kriging._prediction import DriftEstimate, Prediction, covariance_of
from geofield.kriging._warnings import warn_of, warn_of_missed_data, warn_of_quadrature
from geofield.linalg._solver import DEFAULT_SINGULAR, as_singular
from geofield.posterior._blocks import Box
from geofield.posterior._posterior import Posterior
from geofield.posterior._predictor import Kriged, Predictor
from geofield.posterior._quadrature import QuadratureError, choose_order
from geofield.posterior._report import PredictionReport, combined
from geofield.posterior._targets import DomainTargets, ListedTargets
from geofield.variograms._base import Variogram
from geofield.variograms._coregionalization import Coregionalization


@attrs.frozen(init=False, eq=False, repr=False)
class Kriging:
    """Predictions from a model and any number of data. Building it finds the data's weights once.

    Parameters
    ----------
    model : Variogram, callable or Coregionalization
    data : Observations
        One variable, or those of a coregionalisation. Their ``error_variance`` is filtered out,
        while a `Nugget` is honoured.
    mean : float, callable or Drift, optional
        A known mean gives simple kriging. The default, ``Drift(degree=0)``, gives ordinary kriging,
        and a higher degree universal kriging. A drift includes the data's covariates. A list gives
        each variable its own.
    neighbours : int or Neighbourhood, optional
        Use only some data for each target, such as so many of the nearest by the model's
        anisotropic distance, and estimate any drift from them. By default all data.
    singular : float, default 1e-8
        A datum that the others determine to within this share of the variance is dropped.
    workers : int, optional
        The number of threads; by default one per core, within your thread limit.
    scale : callable, optional
        A function of the coordinates that multiplies the field's departure from its mean.
    method : {"auto", "cholesky", "iterative", "neighbourhoods"}
        How all the data are solved for. ``"auto"`` factors up to 10,000, which is exact. Past that
        it iterates: the mean is the same, and the variances are within 5%, or a warning says so.
        ``"neighbourhoods"`` is what runs wherever ``neighbours`` leaves some data out.

    Examples
    --------
    >>> import geofield as gf
    >>> model = gf.Gaussian(variance=7.4599, length=30.1111)
    >>> kriging = gf.Kriging(model, gf.datasets.coal_seam(), mean=40.1173)
    >>> kriging.predict([[0, 0], [50, 50]]).mean.round(3)
    array([40.663, 38.041])
    """

    model: Variogram | Coregionalization
    data: Observations
    mean: Mean | tuple[Mean, ...]
    neighbours: int | Neighbourhood | None
    _checked: CheckedModel
    _method: str
    _predictor: Predictor

    def __init__(
        self,
        model: AnyModel,
        data: Observations,
        mean: Mean | Sequence[Mean] | None = None,
        neighbours: int | Neighbourhood | None = None,
        *,
        singular: float = DEFAULT_SINGULAR,
        workers: int | None = None,
        scale: KnownMean | None = None,
        method: str = "auto",
    ) -> None:
        data = without_intervals(as_observations(data), "kriging")
        warn_if_categories(data, "kriging")
        checked = CheckedModel.of(model, scale, data.ndim, data.geographic).for_data(data.coords)
        names = checked.names
        data = (
            in_model_order(checked, data)
            if names and len(data)
            else as_one_variable(data, "kriging", 1)
        )
        means = [
            as_mean(x, data.ndim)
            for x in (per_variable(mean, names, len(names)) if names else [mean])
        ]
        method = as_choice("method", method, ("auto", "cholesky", "iterative", "neighbourhoods"))
        neighbours = _as_neighbours(neighbours, method, data.geographic)
        problem = problem_of(checked, data, means, as_singular(singular), as_workers(workers))
        predictor = choose_predictor(problem, _rule_of(neighbours), method)
        warn_of_missed_data(predictor)
        mean = tuple(means) if names else means[0]
        self.__attrs_init__(checked.model, data, mean, neighbours, checked, method, predictor)

    @property
    def drift(self) -> DriftEstimate:
        """The drift's coefficients and their standard errors: none, if the mean is known."""
        if not isinstance(posterior := self._predictor, Posterior):
            raise InvalidValueError("each neighbourhood has its own drift; krige from all the data")
        labels, ndim, terms = self.data.labels, self.data.ndim, posterior.problem.drift
        axes = terms.chart.names or (
            labels.coords if len(labels.coords) == ndim else AXIS_NAMES[:ndim]
        )
        count = terms.covariate_count
        covariates = (
            labels.covariates
            if len(labels.covariates) == count
            else [f"covariate_{k}" for k in range(count)]
        )
        return DriftEstimate._of(posterior, [*map(str, [*axes, *covariates])], self._checked.names)

    def predict(
        self,
        where: Grid | ArrayLike,
        covariates: ArrayLike | None = None,
        block: ArrayLike | None = None,
        *,
        block_points: int | None = None,
    ) -> Prediction:
        """Predict the field at points, or its average over a block about each.

        Parameters
        ----------
        where : Grid, Points or array_like of shape (n, d)
        covariates : array_like, optional
            The external drift at the targets, if the data have covariates; for blocks, its average.
        block : float, tuple of float or array_like of shape (q, d), optional
            The sides of a box centred on each target, or equally weighted offsets from the target
            that fill any other shape. A nugget averages out over a block.
        block_points : int, optional
            The Gauss-Legendre points per axis of a box. By default 4, or as many more as bring the
            kriging variances within 1%. The report gives the estimated error either way.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import geofield as gf
        >>> kriging = gf.Kriging(gf.Exponential(variance=7, length=30), gf.datasets.coal_seam())
        >>> grid = gf.Grid.from_bounds([(0, 100), (0, 100)], shape=(10, 10))
        >>> points, cells = kriging.predict(grid), kriging.predict(grid, block=grid.spacing)
        >>> cells.mean.shape, bool(cells.variance.mean() < points.variance.mean())
        ((10, 10), True)
        """
        predictor, targets, quadrature = self._aim_at(where, covariates, block, block_points)
        report = _reported(kriged := predictor.predict(targets), quadrature)
        shape, names = targets.places.shape, self._checked.names
        prediction = Prediction(
            kriged.mean.reshape(shape), kriged.variance.reshape(shape), report=report, names=names
        )
        between_variables = functools.partial(covariance_of, predictor, targets)
        return prediction._with_covariance(between_variables) if names else prediction

    def predict_mean(
        self,
        where: Grid | ArrayLike,
        covariates: ArrayLike | None = None,
        block: ArrayLike | None = None,
        *,
        block_points: int | None = None,
    ) -> FloatArray:
        """Return ``predict(...).mean`` without the variances, which on a large map cost the most.

        Parameters
        ----------
        where, covariates, block, block_points
            As for `predict`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import geofield as gf
        >>> kriging = gf.Kriging(gf.Exponential(variance=7, length=30), gf.datasets.coal_seam())
        >>> kriging.predict_mean(gf.Grid((200, 200), spacing=0.5)).shape
        (200, 200)
        """
        return mean_and_report(self, where, covariates, block, block_points)[0]

    def cross_validate(
        self, folds: int | ArrayLike | None = None, rng: Any = None, *, collocated: bool = False
    ) -> CrossValidation:
        """Predict each datum from the others, with the model as it is.

        Parameters
        ----------
        folds : int or array_like, optional
            The number of random folds, or a label for each datum, such as its district. By default
            the data are left out one at a time, which with all data takes no new factorisation.
        rng : optional
            Whatever ``np.random.default_rng`` takes, for random folds.
        collocated : bool, default False
            With several variables, whether a value is predicted with the help of the others in
            its row. By default the whole row is left out.

        Returns
        -------
        CrossValidation

        Examples
        --------
        >>> import geofield as gf
        >>> kriging = gf.Kriging(gf.Exponential(variance=7, length=30), gf.datasets.coal_seam())
        >>> kriging.cross_validate().rmse < kriging.cross_validate(folds=2, rng=1).rmse
        True
        """
        data, whole, problem = self.data, self._predictor, self._predictor.problem
        if len(data) < 2:
            raise InvalidValueError(
                f"cross-validation needs at least 2 distinct points, but data is {data}"
            )
        fold = assign_folds(in_row_order("folds", folds, data.labels.index), len(data), rng)
        rows, variables = np.divmod(problem.cells, count := data.values[0].size)
        labels = fold[rows] * count + variables * as_flag("collocated", collocated)
        kriged = whole.left_out(labels) if fold.max() + 1 == len(data) else None
        warn_of(kriged := kriged or self._leave_folds_out(labels), is_left_out=True)
        predicted, variance = np.full((2, *data.values.shape), np.nan)
        predicted.flat[problem.cells] = kriged.mean[:, 0]
        variance.flat[problem.cells] = kriged.variance + problem.error_variance
        if (variance == 0).any():
            warn(
                f"under the model, the other data determine row "
                f"{data.rows[np.argwhere(variance == 0)[0, 0]]} exactly, so z-scores may be "
                "infinite; add a Nugget or an error_variance",
                DataWarning,
            )
        return CrossValidation(
            observed=data.values,
            predicted=read_only(predicted),
            variance=read_only(variance),
            fold=read_only(fold),
            report=kriged.report,
            names=self._checked.names,
            index=data.rows if data.labels.index is None else data.labels.index,
        )

    def __repr__(self) -> str:
        degrees = [basis.degree for basis in self._predictor.problem.drift.bases]
        kind = ("simple", "ordinary", "universal")[min(max(degrees) + 1, 2)]
        kind = "external drift" if self._predictor.problem.drift.covariate_count else kind
        nearest = f", {self.neighbours}" + " neighbours" * isinstance(self.neighbours, int)
        data = f"{len(self.data):,} data{nearest if self.neighbours else ''}"
        return f"<Kriging: {kind}, {data}, {self.model!r}>"

    def _aim_at(
        self, where: object, covariates: object, block: Any, block_points: int | None
    ) -> tuple[Predictor, DomainTargets, QuadratureError | None]:
        """Return the predictor for a user's targets, those targets, and the error of their box."""
        places, covariates = as_targets(where, self.data, covariates)
        stated, checked = domain_of(places), self._checked
        size = stated.size * self.data.values[0].size
        require_memory(24 * size, f"a prediction at {size:,} targets", "predict part by part")
        if block is not None and (self.data.geographic or callable(checked.scale)):
            raise InvalidValueError(
                "blocks must all be alike, which on the globe or under a scale they are not; "
                "simulate on a finer grid, and average the fields"
            )
        offsets = points_in("block", block, self.data.labels.coords)[0]
        shape, order = as_block(offsets, block_points, stated.ndim)
        predictor = self._on_periodic(stated) if stated.periods else self._predictor
        aim = functools.partial(
            targets_of, checked, predictor.problem, self._means, stated, covariates
        )
        warn_if_astray(centres := aim())
        if not isinstance(shape, Box):
            return predictor, aim(shape) if shape else centres, None
        warn_of_quadrature(shape, error := choose_order(predictor, centres, shape, order))
        return predictor, aim(shape.quadrature(error.order)), error

    def _on_periodic(self, grid: Domain) -> Predictor:
        """Return the predictor under the model summed over a grid's periods."""
        if self.neighbours is not None:
            raise InvalidValueError(
                "neighbourhoods do not wrap around a periodic grid; krige from all the data"
            )
        old = self._predictor.problem
        problem = problem_of(self._checked, self.data, self._means, old.singular, old.workers, grid)
        warn_of_missed_data(predictor := choose_predictor(problem, None, self._method))
        return predictor

    @property
    def _means(self) -> tuple[Mean, ...]:
        return self.mean if isinstance(self.mean, tuple) else (self.mean,)

    def _leave_folds_out(self, labels: IntArray) -> Kriged:
        problem, rule = self._predictor.problem, _rule_of(self.neighbours)
        mean, variance, parts = np.empty((len(labels), 1)), np.empty(len(labels)), []
        with progress(len(labels), "datum") as advance:
            for label in np.unique(labels):
                held = labels == label
                others = choose_predictor(problem[~held], rule, self._method)
                parts.append(
                    kriged := others.predict(ListedTargets.held_out(others.problem, problem[held]))
                )
                mean[held], variance[held] = kriged.mean, kriged.variance
                advance(int(held.sum()))
        report = combined([x.report for x in parts])
        return Kriged(mean, variance, report, any(x.dropped_data for x in parts))


def mean_and_report(
    kriging: Kriging, where: object, covariates: object, block: Any, block_points: int | None = None
) -> tuple[FloatArray, PredictionReport]:
    """Return what `Kriging.predict_mean` does, and the report on it."""
    predictor, targets, quadrature = kriging._aim_at(where, covariates, block, block_points)
    report = _reported(kriged := predictor.mean(targets), quadrature)
    return kriged.mean.reshape(targets.places.shape), report


def _reported(kriged: Kriged, quadrature: QuadratureError | None) -> PredictionReport:
    """Warn of a result's errors, and return its report with those of any box's quadrature."""
    warn_of(kriged)
    if quadrature is None:
        return kriged.report
    report = kriged.plus_errors(quadrature.mean, quadrature.variance).report
    return attrs.evolve(report, quadrature_error=quadrature.relative)


def _as_neighbours(neighbours: object, method: str, geographic: bool) -> int | Neighbourhood | None:
    if neighbours is None:
        if method == "neighbourhoods":
            raise InvalidValueError('method="neighbourhoods" needs neighbours=, such as 32')
        return None
    if not isinstance(neighbours, Neighbourhood):
        return as_count("neighbours", neighbours, at_least=1)
    if geographic and (neighbours.per_sector or isinstance(neighbours.radius, tuple)):
        raise InvalidValueError("on the globe a neighbourhood has no sectors, and one radius")
    return neighbours


def _rule_of(neighbours: int | Neighbourhood | None) -> Neighbourhood | None:
    return Neighbourhood(neighbours) if isinstance(neighbours, int) else neighbours
