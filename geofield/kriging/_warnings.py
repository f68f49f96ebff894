"""The warnings of kriging: each way in which a result is not what was asked for."""

import numpy as np

from geofield._runtime.arguments import warn
from geofield.errors import ApproximationWarning, DataWarning
from geofield.posterior._blocks import Box
from geofield.posterior._predictor import Kriged, Predictor
from geofield.posterior._quadrature import QUADRATURE_TOLERANCE, QuadratureError
from geofield.posterior._report import VARIANCE_TOLERANCE

# A variance that is off by this share of the model's is worth a warning.
NOTABLE_VARIANCE_ERROR = 1e-4
# So is a mean that is off by so many standard deviations.
NOTABLE_MEAN_ERROR = 1e-4

_REGULARISE = "add a Nugget or an error_variance"


def warn_of_missed_data(predictor: Predictor) -> bool:
    """Warn if the kriged mean does not reproduce the data, and say whether that is so."""
    problem, (missed, misfits) = predictor.problem, predictor.missed_data()
    if len(missed):
        worst = np.argsort(-misfits)[:5]
        rows = ", ".join(f"row {problem.rows[missed[i]]} by {misfits[i]:.3g}" for i in worst)
        more = f" and {len(missed) - len(worst)} more" if len(missed) > len(worst) else ""
        warn(
            f"the covariance matrix of the {len(problem)} data is singular, so some data were "
            f"dropped, and the result misses {rows}{more}; {_REGULARISE}, or lower singular",
            ApproximationWarning,
        )
    return bool(len(missed))


def warn_of(kriged: Kriged, is_left_out: bool = False) -> None:
    """Warn of whatever in a report is beyond its tolerance."""
    report = kriged.report
    if kriged.dropped_data:
        warn(
            "the covariance matrices of some neighbourhoods are singular, so data were dropped "
            f"from them; {_REGULARISE}, or lower singular",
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
    if report.relative_variance_error > VARIANCE_TOLERANCE:
        warn(
            f"some kriging variances may be off by over {VARIANCE_TOLERANCE:.0%}, and by up to "
            f"{report.variance_error:.2g} of the model's variance: the model is too smooth for so "
            f"many data to be summarised, or some were dropped; {_REGULARISE}, pass method="
            '"cholesky", or thin the data',
            ApproximationWarning,
        )
    elif report.method != "iterative" and report.variance_error > NOTABLE_VARIANCE_ERROR:
        warn(
            "the data's covariance matrix is singular, and the data dropped from it, or rounding, "
            f"could lower the variances by up to {report.variance_error:.2g} of the model's; "
            f"{_REGULARISE}, or lower singular",
            ApproximationWarning,
        )
    elif report.mean_error > NOTABLE_MEAN_ERROR and not is_left_out:
        warn(
            f"the kriged mean is off by up to {report.mean_error:.2g} standard deviations: the "
            f"data's matrix is singular or ill-conditioned, or too large to sum more closely; "
            f"{_REGULARISE}",
            ApproximationWarning,
        )


def warn_of_quadrature(box: Box, error: QuadratureError) -> None:
    """Warn if a box is not integrated finely enough."""
    if error.relative > QUADRATURE_TOLERANCE:
        warn(
            f"with {error.order} points per axis, the kriging variance of block={list(box.sides)} "
            f"is off by up to about {error.relative:.1%}; pass a larger block_points, or take "
            "smaller blocks",
            ApproximationWarning,
        )
