"""Many columns of values under one model, and the weights that they share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import geofield as gf

MODEL = gf.Exponential(length=30) + gf.Nugget(variance=0.1)
RNG = np.random.default_rng(0)
POINTS, DAYS = RNG.uniform(0, 100, (25, 2)), RNG.normal(size=(25, 5))
GRID = gf.Grid((4, 3), 30, active=np.arange(12).reshape(4, 3) != 5)
METHODS = pytest.mark.parametrize("options", [{}, {"method": "iterative"}, {"neighbours": 9}])


@METHODS
@pytest.mark.parametrize("mean", [gf.Drift(1), [0, 1, 2, gf.Drift(), 4]])
def test_each_column_is_kriged_and_cross_validated_as_it_is_alone(mean, options):
    values = DAYS.copy()
    values[3, [1, 4]] = np.nan
    together = gf.Kriging(MODEL, gf.Observations(POINTS, values), mean, **options)
    found, check = together.predict(GRID), together.cross_validate()
    assert_allclose(together.predict_mean(GRID), found.mean, atol=1e-6)
    assert_allclose(found.covariance[0, 0], np.diag(found.variance[0, 0]))
    for day, column in enumerate(values.T):
        alone = gf.Kriging(MODEL, gf.Observations(POINTS, column), together.mean[day], **options)
        own, rows = alone.predict(GRID), ~np.isnan(column)
        assert_allclose(
            [found.mean[..., day], found.variance[..., day]], [own.mean, own.variance], atol=1e-6
        )
        assert_allclose(check.zscore[rows, day], alone.cross_validate().zscore, atol=1e-5)


def test_a_year_of_days_evaluates_the_model_no_more_often_than_one_day():
    def lags_for(values):
        sizes = []

        def model(x, y):
            sizes.append(np.size(x))
            return np.exp(-np.hypot(x, y) / 30)

        gf.Kriging(model, gf.Observations(POINTS, values)).predict(GRID)
        return sum(sizes)

    assert lags_for(np.tile(DAYS, 73)) == lags_for(DAYS[:, 0])


@METHODS
@pytest.mark.parametrize("where", [GRID, gf.Supports.segments(POINTS[:3], POINTS[3:6])])
def test_the_weights_give_the_kriged_mean_of_any_values(where, options):
    data = gf.Observations(POINTS, DAYS)
    kriging = gf.Kriging(MODEL, data, gf.Drift(1), scale=lambda x, y: 1 + x / 50, **options)
    weights = kriging.weights(where)
    assert sparse.issparse(weights) == ("neighbours" in options)
    assert_allclose(
        weights @ DAYS, np.nan_to_num(kriging.predict_mean(where)).reshape(-1, 5), atol=1e-5
    )


def test_the_weights_of_cokriging_have_a_column_for_each_cell_of_the_table():
    model = gf.Coregionalization([(MODEL, [[400, 12], [12, 1]])])
    values = np.where(np.arange(50).reshape(25, 2) % 3, DAYS[:, :2], np.nan)
    kriging = gf.Kriging(model, gf.Observations(POINTS, values), mean=[0, 0])
    weighted = kriging.weights(POINTS[:4] + 1) @ np.nan_to_num(values).ravel()
    assert_allclose(weighted, kriging.predict_mean(POINTS[:4] + 1).ravel())


def test_weights_give_nan_where_the_kriged_mean_is_nan():
    data, rule = gf.Observations([0, 1, 4], [5.0, 6, 7]), gf.Neighbourhood(2, 1.5, min_count=2)
    weights = gf.Kriging(gf.Exponential(), data, neighbours=rule).weights([0.5, 4.5, 10])
    assert_allclose(weights @ data.values, [5.5, np.nan, np.nan])
