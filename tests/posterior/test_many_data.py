"""The variances of ``method="iterative"``, against those of one dense factor."""

import warnings

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import geofield as gf
from geofield.kriging._warnings import warn_of
from geofield.linalg._iterative import draw_weights
from geofield.posterior._predictor import Kriged

UNIFORM = np.random.default_rng(0).random((1100, 2))
LAKE = UNIFORM[np.hypot(*(UNIFORM - 0.5).T) > 0.2]
CLUSTERS = np.vstack([UNIFORM[:100], UNIFORM[:8].repeat(100, axis=0) + 0.03 * UNIFORM[300:]])
HOLES = np.c_[UNIFORM[:20].repeat(40, axis=0), np.tile(np.arange(40) / 40, 20)]
GRID, BOX = gf.Grid((15, 15), 0.085, -0.1), gf.Grid((6, 6, 5), 0.2)
ROUGH = gf.Exponential(length=0.1) + gf.Nugget(variance=0.1)
PRODUCT = gf.Exponential(length=0.3).over(0, 1) * gf.Spherical(length=0.2).over(2)
PAIR = gf.Coregionalization(
    [(gf.Exponential(length=0.2), [[1, 0.9], [0.9, 1]]), (gf.Nugget(), [[0.01, 0], [0, 0.02]])]
)


def measured(points, **options):
    return gf.Observations(points, np.sin(5 * points[:, 0]), **options)


def both(*arguments, **options):
    return [gf.Kriging(*arguments, **options, method=x) for x in ("cholesky", "iterative")]


def assert_as_close_as_reported(exact, found, sill=1.0):
    excess, report = found.variance - exact.variance, found.report
    assert np.nanmin(excess / (exact.variance + 1e-3)) > -1e-3
    assert np.nanmax(excess) <= report.variance_error * sill + 1e-9
    relative = np.nanmax(excess / np.maximum(exact.variance, 2e-5 * sill))
    assert relative - 1e-4 <= report.relative_variance_error <= 0.05


CASES = {
    "rough": (ROUGH, measured(LAKE), None, GRID),
    "smooth, round a lake": (
        gf.Gaussian(length=0.2) + gf.Nugget(variance=1e-3),
        measured(LAKE),
        0,
        GRID,
    ),
    "noisy clusters": (
        gf.Exponential(length=0.3),
        measured(CLUSTERS, error_variance=0.5),
        None,
        GRID,
    ),
    "a drift, far outside": (ROUGH, measured(CLUSTERS), gf.Drift(1), [[4, 0.5], [-20, 3]]),
    "a product, in holes": (PRODUCT + gf.Nugget(variance=0.01), measured(HOLES), None, BOX),
}


@pytest.mark.parametrize("case", CASES)
def test_variances_are_within_five_percent_and_as_close_as_reported(case):
    model, data, mean, where = CASES[case]
    dense, large = both(model, data, mean)
    assert_as_close_as_reported(dense.predict(where), large.predict(where))
    exact, found = dense.cross_validate(), large.cross_validate()
    assert_as_close_as_reported(exact, found)
    assert np.abs(found.predicted - exact.predicted).max() <= found.report.mean_error + 1e-6


def test_an_unbounded_variance_grows_far_from_the_data():
    exact, found = (x.predict([[4, 0.5], [20, 0.5]]) for x in both(gf.Power(), measured(UNIFORM)))
    assert_allclose(found.variance, exact.variance, rtol=0.05)


def test_variances_hold_under_a_scale_with_covariates():
    data = measured(LAKE, covariates=LAKE[:, 1] > 0.97)
    krigings = both(ROUGH, data, scale=lambda x, y: 1 + x * x)
    exact, found = (x.predict(GRID, np.ones(GRID.shape)) for x in krigings)
    assert_allclose(found.variance, exact.variance, rtol=0.05)


def test_variances_hold_for_blocks():
    exact, found = (x.predict(UNIFORM[:40], block=0.03) for x in both(ROUGH, measured(LAKE)))
    assert_allclose(found.variance, exact.variance, rtol=0.05)


def test_variances_hold_across_the_seam_of_a_periodic_grid():
    grid, model = gf.Grid((20, 20), 0.05, periodic=True), gf.Spherical(length=0.2)
    assert_as_close_as_reported(*(x.predict(grid) for x in both(model, measured(UNIFORM[:600]))))


@pytest.mark.parametrize("collocated", [False, True])
def test_a_sparse_variable_has_its_covariances_and_is_left_out_by_row_or_value(collocated):
    values = np.sin(5 * LAKE)
    values[40:, 0] = np.nan
    dense, large = both(PAIR, gf.Observations(LAKE, values), [0, gf.Drift(0)])
    assert_allclose(large.predict(GRID).covariance, dense.predict(GRID).covariance, rtol=0.05)
    exact, found = (x.cross_validate(collocated=collocated) for x in (dense, large))
    assert_as_close_as_reported(exact, found, 1.02)
    assert np.nanmax(np.abs(found.predicted - exact.predicted)) <= found.report.mean_error * 1.01


@pytest.mark.filterwarnings("ignore:under the model, the other data determine")
def test_dropped_data_enter_the_report_and_are_warned_of():
    """Two close data give a smooth field's slope, which is lost if one of them is dropped."""
    model, points = gf.Gaussian(length=0.02), np.vstack([UNIFORM[:200], UNIFORM[0] + 5e-7])
    data, target = measured(points), [UNIFORM[0] + 0.005]
    exact = gf.Kriging(model, data, 0, singular=1e-13).predict(target)
    with warnings.catch_warnings(action="ignore"):
        kriging = gf.Kriging(model, data, 0, method="iterative")
    with pytest.warns(gf.ApproximationWarning, match="off by over 5%"):
        found = kriging.predict(target)
    assert 0.01 < found.variance - exact.variance <= found.report.variance_error
    assert 1e-3 < np.abs(found.mean - exact.mean) <= found.report.mean_error
    with pytest.warns(gf.ApproximationWarning, match="off by over 5%"):
        check = kriging.cross_validate()
    assert check.report.variance_error >= check.variance[[0, -1]].max() > 0.1
    assert check.report.mean_error >= np.abs(check.residual[[0, -1]]).max() > 0.01


def test_leaving_one_out_reports_what_the_iteration_leaves():
    """So few data are all in one tile, whose variances are exact."""
    exact, found = (x.cross_validate() for x in both(ROUGH, measured(UNIFORM[:100])))
    assert 1e-12 < np.abs(found.predicted - exact.predicted).max() <= found.report.mean_error


def test_folds_report_the_relative_error_of_the_worst():
    assert_as_close_as_reported(
        *(x.cross_validate(2, rng=1) for x in both(ROUGH, measured(UNIFORM)))
    )


def test_a_negative_variance_shows_an_invalid_model():
    def invalid(x, y):
        return np.exp(-((np.hypot(x, y) / 8) ** 2.2))

    data = measured(np.random.default_rng(3).uniform(0, 100, (40, 2)))
    with pytest.raises(gf.NotPositiveDefiniteError):
        gf.Kriging(invalid, data, 0, method="iterative").predict(gf.Grid((128, 128), 0.8))


def test_the_warning_names_the_error_and_a_remedy():
    report = gf.Kriging(ROUGH, measured(UNIFORM[:50]), method="iterative").predict(GRID).report
    report = attrs.evolve(report, relative_variance_error=0.06, variance_error=0.02)
    with pytest.warns(gf.ApproximationWarning, match='up to 0.02 .* method="cholesky"'):
        warn_of(Kriged(np.empty(0), np.empty(0), report))


def test_drawn_weights_have_the_precision_as_their_covariance_in_its_smoothest_direction():
    """Under a nugget, the sparse factor alone is far off in that direction."""
    model = gf.Gaussian(length=0.3) + gf.Nugget(variance=0.1)
    kriging = gf.Kriging(model, measured(UNIFORM[:300]), 0, method="iterative")
    weights = draw_weights(kriging._predictor.solver.factor, 500, 1e-6)
    variances, modes = np.linalg.eigh(model.matrix(UNIFORM[:300]))
    assert_allclose((modes.T @ weights).var(axis=1) * variances, 1, atol=0.35)
