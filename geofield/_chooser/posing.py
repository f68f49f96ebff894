"""From a user's model, means and data to what the numerics see. All checks are made here."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, is_sequence, show
from geofield.data._means import Drift, DriftBasis, KnownMean, Mean, as_scale
from geofield.data._observations import Observations, subset
from geofield.domains._space import OfDegrees
from geofield.errors import InvalidValueError
from geofield.frames._labels import in_variable_order, name_order
from geofield.geometry._domain import Domain
from geofield.geometry._globe import cartesian
from geofield.geometry._layers import ByVariable
from geofield.geometry._periods import Periods
from geofield.linalg._cross import CrossKernel
from geofield.linalg._kernel import Kernel
from geofield.posterior._problem import Problem
from geofield.posterior._trend import Trend
from geofield.variograms._algebra import sum_of
from geofield.variograms._base import ModelLike, Variogram
from geofield.variograms._coregionalization import Coregionalization, loadings
from geofield.variograms._covariance import Covariance, as_covariance, require_valid_on_globe
from geofield.variograms._custom import as_model
from geofield.variograms._periodic import periodised

AnyModel: TypeAlias = ModelLike | Coregionalization


@attrs.frozen(eq=False)
class Statement:
    """A checked model and scale, and how the user's coordinates are meant."""

    model: Variogram | Coregionalization
    scale: KnownMean
    west: float | None
    """On the globe, where the user's longitudes start."""

    @classmethod
    def of(cls, model: AnyModel, scale: object, stated: FloatArray, geographic: bool) -> Self:
        """Check a model and a scale for use at points like the stated ones."""
        if geographic:
            require_valid_on_globe(model)
        checked = model if isinstance(model, Coregionalization) else as_model(model)
        west = -180.0 * (stated[:, 0].max(initial=0) <= 180) if geographic else None
        return cls(checked, as_scale(scale, stated.shape[1]), west)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of a coregionalisation's variables."""
        return self.model.names if isinstance(self.model, Coregionalization) else ()

    def kernel(self, points: FloatArray, periods: Periods) -> Kernel:
        """Return the covariance within the box around some points in space."""
        sides = np.ptp(points, axis=0)

        def covariance(model: Variogram) -> Covariance:
            return as_covariance(model, len(sides), sides if sides.any() else 1.0)

        if not isinstance(model := self.model, Coregionalization):
            return Kernel(periodised(covariance(model), periods.lengths))
        return CrossKernel.of(
            [periodised(covariance(part), periods.lengths) for part in model.structures],
            loadings(model),
            lambda shares: covariance(
                sum_of([x * part for x, part in zip(shares.tolist(), model.structures)])
            ),
        )

    def function(self, parts: Sequence[KnownMean]) -> KnownMean:
        """Return a function of the kernel's coordinates, from the user's for each variable."""
        if self.west is not None:
            parts = [OfDegrees(x, self.west) if callable(x) else x for x in parts]
        is_shared = not callable(parts[0]) and all(x == parts[0] for x in parts)
        return ByVariable(parts) if self.names and not is_shared else parts[0]

    def in_order(self, data: Observations) -> Observations:
        """Return the data; for a coregionalisation with a column per variable, in its order."""
        count, labels = len(self.names), data.labels
        if not count:
            return data
        if (found := data.values.shape[1] if data.values.ndim == 2 else 1) != count:
            raise InvalidValueError(
                f"the model has {count} variables, {', '.join(self.names)}, and the data have "
                f"{found}; give values of shape (n, {count}), with NaN where one was not measured"
            )
        is_named = self.names[0] != "variable_0"
        order = name_order("the table of values", labels.values, self.names * is_named)
        names = ["values", "error_variance", "lower", "upper"]
        tables = {x: getattr(data, x) for x in names if np.ndim(getattr(data, x)) == 2}
        tables = {"values": data.values[:, None]} | tables
        labels = attrs.evolve(labels, values=np.array(labels.values, object)[order].tolist())
        return subset(data, labels=labels, **{name: x[:, order] for name, x in tables.items()})

    def problem(
        self,
        data: Observations,
        means: Sequence[Mean],
        singular: float,
        workers: int | None,
        domain: Domain | None = None,
    ) -> Problem:
        """Return the problem of data with a mean for each column, and targets in a domain."""
        points = cartesian(data.coords) if data.geographic else data.coords
        points = points if domain is None else domain.wrapped(points)
        box = np.vstack([points, *([] if domain is None else domain.bounds)])
        kernel = self.kernel(box, Periods.open(box.shape[1]) if domain is None else domain.periods)
        table, errors = (
            data.values.reshape(len(data), -1),
            data.error_variance.reshape(len(data), -1),
        )
        known = [0.0 if isinstance(mean, Drift) else mean for mean in means]
        if isinstance(kernel, CrossKernel):
            rows, columns = np.nonzero(~np.isnan(table))
            coords, values = np.column_stack([points[rows], columns]), table[rows, columns, None]
            scale = self.function([self.scale] * len(means))
            scale, known = (
                _Times(scale, ByVariable(kernel.deviations.tolist())),
                [self.function(known)],
            )
        else:
            rows, columns = np.arange(len(data)), np.zeros(len(data), dtype=int)
            coords, values, means = points, table, means[:1]
            scale, known = self.function([self.scale]), [self.function([x]) for x in known]
        covariates = None if data.covariates is None else data.covariates[rows]
        bases = [
            self._basis(kernel, k, mean, points[rows], covariates, columns == k)
            for k, mean in enumerate(means)
        ]
        trend = Trend(kernel, known, scale, bases)
        return Problem(
            trend=trend,
            coords=coords,
            values=values,
            error_variance=np.broadcast_to(errors, table.shape)[rows, columns],
            covariates=covariates if trend.covariate_count else None,
            groups=None if data.groups is None else data.groups[rows],
            rows=data.rows[rows],
            cells=rows * len(means) + columns,
            singular=singular,
            workers=workers,
        )

    def _basis(
        self,
        kernel: Kernel,
        variable: int,
        mean: Mean,
        points: FloatArray,
        covariates: Any,
        own: Any,
    ) -> DriftBasis:
        if kernel.spatial.unbounded and (callable(self.scale) or not isinstance(mean, Drift)):
            raise InvalidValueError(
                f"the model {self.model!r} is unbounded, so only differences of its field have a "
                "law: with data it needs a Drift as its mean, and takes no scale"
            )
        if isinstance(mean, Drift) and not own.any():
            raise InvalidValueError(
                f"{self.names[variable]} was measured nowhere, so its mean cannot be estimated; "
                "give it a known one"
            )
        return DriftBasis.at(mean, points[own], None if covariates is None else covariates[own])


def without_intervals(data: Observations, user: str) -> Observations:
    """Return data that hold no interval."""
    if (is_interval := data.is_interval).any():
        raise InvalidValueError(
            f"{user} takes no intervals, and row {data.rows[np.argwhere(is_interval)[0, 0]]} is "
            "one; gf.simulator honours them, and gf.summarize then gives the mean and the variance"
        )
    return data


def per_variable(mean: Any, names: Sequence[Any], count: int) -> list[Any]:
    """Return an entry for each variable: the same for all, or from a list or by name."""
    if isinstance(mean, Mapping):
        if set(mean) != set(names):
            raise InvalidValueError(f"mean must name the variables {list(names)}, not {list(mean)}")
        return [mean[name] for name in names]
    if not is_sequence(mean := in_variable_order("mean", mean, names)):
        return [mean] * count
    if len(mean) != count:
        raise InvalidValueError(
            f"mean must be one mean, or one for each of the {count} variables, not {show(mean)}"
        )
    return list(mean)


@attrs.frozen(eq=False)
class _Times:
    first: KnownMean
    second: ByVariable

    def __call__(self, *coordinates: FloatArray) -> FloatArray:
        first = self.first(*coordinates) if callable(self.first) else self.first
        return np.asarray(first * self.second(*coordinates))
