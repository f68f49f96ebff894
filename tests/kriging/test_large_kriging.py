import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import geofield as gf

MODELS = [
    gf.Exponential(length=20),
    gf.Spherical(variance=3, length=(60, 20), angle=30) + gf.Nugget(variance=0.5),
    gf.WhittleMatern(nu=1.0, length=5),
    gf.Power(slope=0.1, nu=1.2),
    lambda dx, dy: np.exp(-np.abs(dx) / 30 - np.abs(dy) / 10),
]
GRID = gf.Grid((14, 12), spacing=9.0, origin=-5.0)


def survey(model, count, seed=0, **options):
    """Half of the data lie on lines, and all have a trend."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (count, 2))
    points[::2, 1] = points[::2, 1] // 25 * 25
    values = gf.simulator(model, points).sample(rng=rng)[0] + 3 + 0.01 * points[:, 0]
    return gf.Observations(points, values, **options)


def both(*arguments, **options):
    return [gf.Kriging(*arguments, **options, method=x) for x in ("cholesky", "iterative")]


def scale_of(model):
    return (
        40.0
        if isinstance(model, gf.Power)
        else float(getattr(model, "covariance", model)(0.0, 0.0))
    )


@settings(max_examples=12)
@given(
    model=st.sampled_from(MODELS),
    count=st.integers(5, 400),
    degree=st.sampled_from([0, 1]),
    error=st.sampled_from([0.0, 0.2]),
    seed=st.integers(0, 9),
)
def test_the_mean_is_the_dense_one_and_the_variance_as_close_as_reported(
    model, count, degree, error, seed
):
    data = survey(model, count, seed, error_variance=error)
    dense, large = (x.predict(GRID) for x in both(model, data, gf.Drift(degree)))
    assert large.report.method == "iterative"
    assert large.report.mean_error < 1e-6
    assert_allclose(large.mean, dense.mean, atol=1e-6 * scale_of(model) ** 0.5, rtol=0)
    gap = np.abs(large.variance - dense.variance).max() / scale_of(model)
    assert gap <= large.report.variance_error + 1e-9
    assert large.report.relative_variance_error <= 0.05


def test_sums_on_a_mesh_give_the_dense_mean():
    data = survey(MODELS[0], 1500, covariates=np.arange(1500) % 7)
    dense, large = both(MODELS[0], data, gf.Drift(1))
    fine = gf.Grid((261, 221), spacing=0.45, origin=-5.0)  # so many nodes are summed on a mesh
    found = large.predict_mean(fine, np.ones(fine.shape))
    wanted = dense.predict(GRID, np.ones(GRID.shape)).mean
    assert 1e-10 < np.abs(found[::20, ::20] - wanted).max() < 1e-6
    assert_allclose(large.drift.coefficients, dense.drift.coefficients, atol=1e-5)
    assert_allclose(large.drift.standard_errors, dense.drift.standard_errors, rtol=1e-4)


@pytest.mark.parametrize("method", ["cholesky", "iterative"])
def test_the_mean_alone_is_that_of_a_prediction_over_blocks(method):
    data = survey(MODELS[1], 80)
    wanted = gf.Kriging(MODELS[1], data, lambda x, y: x * x / 1e3).predict(GRID, block=6)
    kriging = gf.Kriging(MODELS[1], data, lambda x, y: x * x / 1e3, method=method)
    assert_allclose(kriging.predict_mean(GRID, block=6), wanted.mean, atol=1e-6)


@pytest.mark.parametrize("model", MODELS[:2])
@pytest.mark.parametrize("folds", [None, 3])
def test_cross_validation_is_as_close_as_reported(model, folds):
    dense, large = (x.cross_validate(folds, 1) for x in both(model, survey(model, 500)))
    scale, report = scale_of(model), large.report
    assert np.abs(large.predicted - dense.predicted).max() <= report.mean_error * scale**0.5 + 1e-6
    assert np.abs(large.variance - dense.variance).max() <= report.variance_error * scale
    assert large.rmse == pytest.approx(dense.rmse, rel=0.01)


def test_data_that_a_smooth_model_makes_redundant_are_thinned():
    points = np.random.default_rng(0).uniform(0, 100, (10_001, 2))
    data = gf.Observations(points, np.sin(points[:, 0] / 40))
    with pytest.warns(gf.ApproximationWarning, match="data were dropped"):
        kriging = gf.Kriging(gf.Gaussian(length=40), data)
    assert kriging.predict_mean([[50, 50]]) == pytest.approx(np.sin(1.25), abs=1e-4)


def test_an_invalid_model_is_refused():
    data = survey(MODELS[0], 300)
    with pytest.raises(gf.NotPositiveDefiniteError):
        gf.Kriging(gf.Gaussian(length=20, norm=1), data, method="iterative")


def test_too_many_data_are_refused_before_anything_is_allocated(monkeypatch):
    data = survey(MODELS[0], 500)
    monkeypatch.setenv("GEOFIELD_MEMORY_GB", "0.001")
    with pytest.raises(gf.TooLargeError, match="500 data"):
        gf.Kriging(MODELS[0], data, method="iterative")


@pytest.mark.parametrize("periodic", [True, (False, True)])
def test_sums_on_a_mesh_reach_across_the_seams_of_a_periodic_grid(periodic):
    coarse, fine = (gf.Grid((x, x), spacing=100 / x, periodic=periodic) for x in (20, 400))
    kriging = gf.Kriging(gf.Exponential(length=10), survey(MODELS[0], 100))
    mean, wanted = kriging.predict_mean(fine)[::20, ::20], kriging.predict(coarse).mean
    assert 1e-12 < np.abs(mean - wanted).max() < 1e-6
