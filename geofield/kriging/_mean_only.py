"""The kriged mean with its report, for the command that leaves the variances out."""

from typing import Any

from geofield._runtime.arguments import FloatArray
from geofield.kriging._kriging import Kriging
from geofield.kriging._warnings import warn_of
from geofield.posterior._report import PredictionReport


def mean_and_report(
    kriging: Kriging, where: Any, covariates: Any, block: Any
) -> tuple[FloatArray, PredictionReport]:
    """Return what `Kriging.predict_mean` does, and the report of how it was found."""
    predictor, targets, *_ = kriging._aim_at(where, covariates, block, None)
    warn_of(kriged := predictor.mean(targets))
    return kriged.mean.reshape(targets.places.shape), kriged.report
