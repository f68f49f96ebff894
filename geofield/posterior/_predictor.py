"""What kriging from all data and from neighbourhoods share. See "Kriging" in docs/theory.md."""

import abc
from collections.abc import Callable, Iterable
from typing import ClassVar

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray, warn
from geofield._runtime.progress import progress
from geofield._runtime.threads import blocks, map_tasks
from geofield.errors import ApproximationWarning, DataWarning
from geofield.posterior._problem import Problem
from geofield.posterior._report import PredictionReport
from geofield.posterior._targets import Batch, Targets

# A variance that dropped data leave too large by this share of the model's is worth a warning.
NOTABLE_LOSS = 1e-4
# So is a mean that is off by so many standard deviations.
_NOTABLE_MISS = 1e-4


@attrs.frozen(eq=False)
class Solved:
    """Predictions of the residuals by target and column, and their variance by target."""

    mean: FloatArray
    variance: FloatArray
    dropped_data: bool = False
    """Whether a neighbourhood had to drop a datum."""
    lowered: int = 0


@attrs.frozen(eq=False)
class Kriged:
    """Predictions in the values' units, by target and column; NaN where there is none."""

    mean: FloatArray
    variance: FloatArray
    """Without any measurement error."""
    report: PredictionReport
    dropped_data: bool = False

    def with_errors(self, **errors: float) -> "Kriged":
        """Return the same, with more in the report."""
        return attrs.evolve(self, report=attrs.evolve(self.report, **errors))  # type: ignore[arg-type]


class Predictor(abc.ABC):
    """The kriging of a problem."""

    method: ClassVar[str]

    def __init__(self, problem: Problem) -> None:
        self.problem, self.kernel, self.trend = problem, problem.kernel, problem.trend

    @abc.abstractmethod
    def solve(self, batch: Batch) -> Solved:
        """Predict some targets that lie close together."""

    @abc.abstractmethod
    def left_out(self, labels: IntArray) -> Kriged | None:
        """Predict each datum from those of other labels, if that is quick. Few share a label."""

    @property
    @abc.abstractmethod
    def tile(self) -> int:
        """How many targets are best solved together."""

    def predict(self, targets: Targets) -> Kriged:
        """Return the means and the variances."""
        every = targets.places
        tiles = every.tiles(self.tile, np.eye(self.kernel.spatial.ndim, every.ndim))
        kriged = self._gathered(targets.__getitem__, tiles, every.size, every.count, self.solve)
        places, rows = targets.pinned
        kriged.mean[places], kriged.variance[places] = self.problem.values[rows], 0
        gaps = np.isnan(kriged.variance).sum() - (every.size - every.count)
        return kriged.with_errors(unpredicted=gaps)

    def at(self, batch: Batch) -> Kriged:
        """Predict at points, however many and wherever they are."""
        return self.by_tile(batch, self.solve)

    def by_tile(self, batch: Batch, solve: Callable[[Batch], Solved]) -> Kriged:
        """Solve a batch of any size."""
        tiles = [np.arange(x.start, x.stop) for x in blocks(len(batch), self.tile)]
        size = len(batch)
        kriged = self._gathered(batch.__getitem__, [tiles], size, size, solve)
        return kriged.with_errors(unpredicted=np.isnan(kriged.variance).sum())

    def mean(self, targets: Targets) -> Kriged:
        """Return the means, and the variances only if they cost nothing more."""
        return self.predict(targets)

    def variance(self, targets: Targets) -> FloatArray:
        """Return the variances alone."""
        return self.predict(targets).variance

    def warn_of_missed_data(self) -> bool:
        """Warn if the data themselves are not reproduced, and say whether that is so."""
        return False

    def _gathered(
        self,
        batch_of: Callable[[IntArray], Batch],
        tiles: Iterable[list[IntArray]],
        size: int,
        count: int,
        solve: Callable[[Batch], Solved],
    ) -> Kriged:
        mean = np.full((size, len(self.trend.means)), np.nan)
        variance = np.full(size, np.nan)

        def fill(places: IntArray) -> tuple[bool, int]:
            batch = batch_of(places)
            solved, factors = solve(batch), self.trend.factors(batch.points)
            known = batch.footprint.average(self.trend.known, batch.points)
            mean[places] = known + factors * solved.mean
            variance[places] = factors[:, 0] ** 2 * solved.variance
            advance(len(places))
            return solved.dropped_data, solved.lowered

        with progress(count, "target") as advance:
            notes = [x for some in tiles for x in map_tasks(fill, some, self.problem.workers)]
        dropped, lowered = np.sum(notes, axis=0)
        return Kriged(
            mean, variance, PredictionReport(method=self.method, lowered=lowered), dropped > 0
        )


def warn_of(kriged: Kriged, is_left_out: bool = False) -> None:
    """Give a warning for each way in which a result is not what was asked for."""
    report, remedy = kriged.report, "add a Nugget or an error_variance"
    if kriged.dropped_data:
        warn(
            "the covariance matrices of some neighbourhoods are singular, so data were dropped "
            f"from them; {remedy}, or lower singular",
            ApproximationWarning,
        )
    if report.lowered:
        warn(
            f"at {report.lowered:,} targets the neighbours do not determine the drift, so a lower "
            "degree was used there; take more of them, or spread them with per_group or per_sector",
            ApproximationWarning,
        )
    if report.unpredicted:
        warn(
            f"{report.unpredicted:,} targets have too few neighbours, and are NaN; widen the "
            "radius, or lower min_count",
            DataWarning,
        )
    if report.method == "cholesky" and report.variance_error > NOTABLE_LOSS:
        warn(
            "the data's covariance matrix is singular, and the data that were dropped from it "
            f"could lower the variances by up to {report.variance_error:.2g} of the model's; "
            f"{remedy}, or lower singular",
            ApproximationWarning,
        )
    if report.mean_error > _NOTABLE_MISS and not is_left_out:
        warn(
            f"the kriged mean is off by up to {report.mean_error:.2g} standard deviations: the "
            f"data's matrix is ill-conditioned, or too large to sum more closely; {remedy}",
            ApproximationWarning,
        )
