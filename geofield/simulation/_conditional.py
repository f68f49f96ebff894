"""The conditional simulator and its report."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from geofield._problems.data import in_model_order, warn_if_categories
from geofield._problems.model import AnyModel, CheckedModel, per_variable
from geofield._runtime.arguments import FloatArray, read_only, warn
from geofield.data._means import KnownMean, Mean, as_mean
from geofield.data._observations import Observations, as_targets
from geofield.domains._grid import Grid, Where, domain_of, geometry_of
from geofield.errors import ApproximationWarning, InvalidValueError
from geofield.linalg._solver import DEFAULT_SINGULAR, as_singular
from geofield.linalg._truncated import MIXED
from geofield.priors._sampler import StackedSampler
from geofield.simulation._parts import Part, parts_of
from geofield.simulation._report import Report, as_settings, warn_if_beyond
from geofield.simulation._simulator import SamplerSimulator
from geofield.variograms._base import Variogram
from geofield.variograms._coregionalization import Coregionalization

_UNMIXED = (
    "the values at the intervals have an autocorrelation of {:.2f} after {} steps, so the fields "
    "are too much alike, and may be biased; a Nugget, a rougher model or a known mean helps"
)


@attrs.frozen(kw_only=True, repr=False)
class ConditionalReport(Report):
    """The `Report` of a `ConditionalSimulator`. Its error concerns the conditional covariance.

    Attributes
    ----------
    data_count : int
        How many data were usable.
    dropped : tuple of int
        The rows left out because the others determine them, to within ``singular``.
    interval_count : int
        How many intervals are drawn, by a Markov chain for each field.
    chain_steps : int
        The steps that each chain takes from a late state of a trial chain.
    autocorrelation : float
        Over that many steps, of the values that move most slowly. Two fields are correlated by at
        most about its square.
    mixed : bool
        Whether it is at most 0.05.

    Examples
    --------
    >>> import geofield as gf
    >>> data = gf.datasets.coal_seam()
    >>> report = gf.ConditionalSimulator(gf.Exponential(length=30), [[50, 50]], data).report
    >>> report.data_count, report.dropped
    (75, ())
    """

    data_count: int
    dropped: tuple[int, ...]
    interval_count: int = 0
    chain_steps: int = 0
    autocorrelation: float = 0.0

    @property
    def mixed(self) -> bool:
        """Whether the autocorrelation is at most 0.05."""
        return self.autocorrelation <= MIXED

    def _lines(self) -> dict[str, str]:
        dropped = f", {len(self.dropped):,} of them redundant" if self.dropped else ""
        lines = super()._lines() | {"conditioned on": f"{self.data_count:,} data{dropped}"}
        verdict = "mixed" if self.mixed else "not mixed"
        chain = (
            f"{self.interval_count:,} intervals, autocorrelation {self.autocorrelation:.2f} after "
            f"{self.chain_steps} step{'s' * (self.chain_steps > 1)} ({verdict})"
        )
        return lines | ({"chain": chain} if self.interval_count else {})


class ConditionalSimulator(SamplerSimulator[ConditionalReport]):
    """Fields that honour measurements.

    Data may lie anywhere and are never moved to a node. With several variables the fields have a
    last axis for them. A `Coregionalization` ties them together; under any other model they are
    independent, and share their weights where they share their gaps.

    Intervals among the data are drawn anew for each field, up to 5,000 of them. The fields are then
    not Gaussian: `transform` and the conditional moments are refused, and `summarize` serves.

    Parameters
    ----------
    model : Variogram, callable or Coregionalization
    where : Grid, Points or array_like of shape (n, d)
    data : Observations
    mean : float, callable or Drift, optional
        By default ``Drift(degree=0)``: an unknown constant. A list gives each variable its own.
    method : {"auto", "cholesky", "embedding"}
        ``"cholesky"`` is exact, and slow past 10,000 targets or data. ``"embedding"`` corrects an
        unconditional field, at any size. ``"auto"`` takes the cheaper one that meets the tolerance.
    singular : float, default 1e-8
        A datum that the others determine to within this share of the variance is dropped. If the
        result then misses it, a warning names the row and the misfit.
    tolerance : float, optional
        The largest covariance error accepted without a warning. By default as for `simulator`.
    covariates : array_like, optional
        The external drift at the targets, if the data have covariates.
    dtype : {numpy.float64, numpy.float32}
    workers : int, optional
        The number of threads; by default one per core, within your thread limit. It does not
        change the fields.
    scale : callable, optional
        A function of the coordinates that multiplies the field's departure from its mean.

    Attributes
    ----------
    conditional_mean, conditional_variance : ndarray
        Of the shape of one field. The variance is computed when first asked for.
    data : Observations
    report : ConditionalReport

    Examples
    --------
    >>> import geofield as gf
    >>> model = gf.Gaussian(variance=7.4599, length=30.1111)
    >>> data = gf.datasets.coal_seam()
    >>> simulator = gf.ConditionalSimulator(model, [[0, 0], [0.7, 59.6]], data, mean=40.1173)
    >>> simulator.conditional_mean.round(3), simulator.conditional_variance.round(3)
    (array([40.663, 34.1  ]), array([0.283, 0.   ]))
    >>> simulator.sample(3, rng=1)[:, 1]
    array([34.1, 34.1, 34.1])
    """

    model: Variogram | Coregionalization
    where: Where
    data: Observations
    _parts: tuple[Part, ...]

    def __init__(
        self,
        model: AnyModel,
        where: Grid | ArrayLike,
        data: Observations,
        *,
        mean: Mean | Sequence[Mean] | None = None,
        method: str = "auto",
        singular: float = DEFAULT_SINGULAR,
        tolerance: float | None = None,
        covariates: ArrayLike | None = None,
        dtype: DTypeLike = np.float64,
        workers: int | None = None,
        scale: KnownMean | None = None,
    ) -> None:
        places, covariates = as_targets(where, data, covariates)
        singular, settings = as_singular(singular), as_settings(tolerance, dtype, workers, method)
        stated = domain_of(places)
        checked = CheckedModel.of(model, scale, stated.ndim, geometry_of(places)[0])
        checked, data = checked.for_data(data.coords), in_model_order(checked, data)
        warn_if_categories(data, "a Gaussian simulator")
        columns = data.values.shape[1:]
        means = per_variable(mean, checked.names or data.labels.values, math.prod(columns))
        means = [as_mean(x, stated.ndim) for x in means]
        parts, centre = parts_of(checked, places, data, means, covariates, singular, settings)

        worst = max(parts, key=lambda part: part.errors.error / part.tolerance)
        chains = [part.chains for part in parts if part.chains]
        report = ConditionalReport(
            method=worst.errors.method,
            covariance_error=worst.errors.error,
            dtype=settings.dtype.name,
            data_count=len(data),
            dropped=tuple(sorted({row for part in parts for row in part.dropped})),
            interval_count=sum(len(x.law.mean) for x in chains),
            chain_steps=max((x.steps for x in chains), default=0),
            autocorrelation=max((x.autocorrelation for x in chains), default=0.0),
        )
        shape, sampler, factor = (*stated.shape, *columns), worst.errors.sampler, worst.scale
        if columns and not checked.names:
            sampler = StackedSampler(tuple(part.errors.sampler for part in parts))
            factor = factor[..., None] if factor.ndim else factor
        super().__init__(sampler, shape, report, centre.reshape(shape), settings.workers, factor)
        self._set(model=checked.model, where=places, data=data, _parts=parts)
        warn_if_beyond(report, worst.tolerance, worst.remedy)
        if not report.mixed:
            warn(_UNMIXED.format(report.autocorrelation, report.chain_steps), ApproximationWarning)

    def transform(self, noise: ArrayLike) -> FloatArray:
        self._require_gaussian("transform")
        return super().transform(noise)

    transform.__doc__ = SamplerSimulator.transform.__doc__

    @property
    def conditional_mean(self) -> FloatArray:
        """The fields' mean: the kriging prediction."""
        self._require_gaussian("conditional_mean")
        return self._mean

    @functools.cached_property
    def conditional_variance(self) -> FloatArray:
        """The fields' variance: the kriging variance."""
        self._require_gaussian("conditional_variance")
        variances = {part: part.variance() for part in set(self._parts)}
        columns = np.column_stack([variances[part] for part in self._parts])
        return read_only(columns.reshape(self.shape))

    def _require_gaussian(self, name: str) -> None:
        if self.report.interval_count:
            raise InvalidValueError(
                f"fields given intervals are not Gaussian, and have no {name}; draw them with "
                "sample, or get their mean and standard deviation from gf.summarize"
            )
