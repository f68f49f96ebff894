"""Each error that a simulator adds to its prior's is reported, and warned of once."""

import warnings

import numpy as np
import pytest

import geofield as gf
from geofield.compat._nag_embedding import GivenEmbedding

MODEL, GRID = gf.Exponential(variance=0.01, length=5), gf.Grid((6, 5))
PAIR = gf.Coregionalization([(MODEL, [[1e8, 0], [0, 1]])])
DATA = gf.Observations([[1, 1]], [1e6])
SMOOTH, LINE = gf.Gaussian(length=20), np.arange(10.0)


def messages_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert {x.filename for x in caught} <= {__file__}
    return [str(x.message) for x in caught]


@pytest.mark.parametrize(
    "build",
    [
        lambda **k: gf.CirculantEmbedding(MODEL, GRID, **k),
        lambda **k: gf.SplitEmbedding(MODEL, GRID, **k),
        lambda **k: gf.CholeskySimulator(MODEL, GRID, **k),
        lambda **k: gf.simulator(MODEL, GRID, method="separable", **k),
        lambda **k: gf.simulator(100 * MODEL, GRID, scale=lambda x, y: 0.1 + 0 * x, **k),
        lambda **k: gf.simulator(PAIR, GRID, **k),
        lambda **k: gf.simulator(MODEL, GRID, DATA, **k),
    ],
)
def test_float32_counts_the_rounding_of_a_large_mean(build):
    with pytest.warns(gf.ApproximationWarning, match=r"mean reaches 1e\+07.*float64") as caught:
        single = build(mean=1e6, dtype=np.float32)
    noise = np.random.default_rng(0).standard_normal((200, single.noise_size))
    rounding = single.transform(noise).reshape(200, -1) - 1e6 - noise @ single.operator.T
    assert len(caught) == 1
    assert 0.015 < rounding.var() / 0.01 < single.report.covariance_error < 0.5


def test_float32_counts_the_rounding_of_the_draws():
    single = gf.CholeskySimulator(MODEL, GRID, dtype=np.float32)
    rows = single.transform(np.eye(single.noise_size)).reshape(-1, GRID.size).astype(float)
    error = np.abs(rows.T @ rows - MODEL.matrix(GRID.points)).max() / 0.01
    assert 1e-8 < error < single.report.covariance_error
    assert single.report.exact


def test_a_place_with_no_variance_has_no_rounding_to_count():
    simulator = gf.simulator(MODEL, GRID, mean=5, scale=lambda x, y: x, dtype=np.float32)
    assert simulator.report.exact


@pytest.mark.parametrize("tolerance", [None, 2])
@pytest.mark.parametrize("columns", [1, 2])
def test_the_shift_of_the_mean_by_dropped_data_is_warned_of_once(tolerance, columns):
    values = np.tile(np.sin(LINE / 20), (columns, 1)).T
    values[0, 1:] = np.nan  # so that the second column has weights of its own

    def use():
        data = gf.Observations(LINE, values)
        return gf.simulator(SMOOTH, LINE + 20, data, tolerance=tolerance).conditional_variance

    assert sum("kriged mean is off" in message for message in messages_of(use)) == 1


def test_the_variance_does_not_warn_of_the_mean_again():
    data = gf.Observations(LINE, np.sin(LINE / 20))
    with pytest.warns(gf.ApproximationWarning, match="misses row|kriged mean is off") as caught:
        simulator = gf.simulator(SMOOTH, [12], data)
    assert len(caught) == 2
    assert messages_of(lambda: simulator.conditional_variance) == []


def test_the_variance_warns_as_kriging_does_and_only_when_first_asked_for():
    data = gf.Observations(LINE, 0 * LINE)
    simulator = gf.simulator(SMOOTH, [40], data, tolerance=2)
    (expected,) = messages_of(lambda: gf.Kriging(SMOOTH, data).predict([40]))
    assert messages_of(lambda: [simulator.conditional_variance for _ in range(2)]) == [expected]


def test_independent_columns_report_the_largest_of_their_errors():
    values = np.zeros((10, 2))
    values[1:, 0] = np.nan
    with pytest.warns(gf.ApproximationWarning, match="would tell more"):
        both, second = (
            gf.simulator(SMOOTH, [40], gf.Observations(LINE, x)) for x in (values, values[:, 1])
        )
    assert both.report == second.report


def test_intervals_keep_the_error_of_the_fields_that_they_are_added_to():
    coords, options = (
        [[1.5, 1.2], [3.3, 2.6]],
        {"mean": 0, "method": "embedding", "tolerance": 1e-2},
    )
    measured, bounded = (
        gf.simulator(MODEL, gf.Grid((20, 20)), gf.Observations(coords, [x, 0], upper=1), **options)
        for x in (0, np.nan)
    )
    assert bounded.report.covariance_error >= measured.report.covariance_error > 1e-8


def test_a_matrix_that_is_indefinite_by_rounding_reports_what_was_lost():
    matrix = np.array([[1, 1 + 1e-11], [1 + 1e-11, 1]])
    normal = gf.MultivariateNormal(0, matrix)
    rows = normal.transform(np.eye(normal.noise_size))
    assert 1e-12 < np.abs(rows.T @ rows - matrix).max() <= 1.01 * normal.report.covariance_error


def test_the_report_covers_what_the_kriging_of_drawn_intervals_misses():
    model, grid = gf.Exponential(length=30), gf.Grid((250, 220))
    coords = np.unique(np.random.default_rng(0).integers(220, size=(150, 2)), axis=0)
    data = gf.Observations(coords, np.full(len(coords), np.nan), upper=0)
    simulator = gf.simulator(model, grid, data, mean=0)
    correction, values = simulator._sampler.correction, gf.simulator(model, coords).sample(1, 1)[0]
    kriged = np.zeros((1, grid.size))
    correction.product.add(correction.solver.solve(values[:, None])[0], kriged, 1)
    exact = gf.Kriging(model, gf.Observations(coords, values), 0).predict(grid.points[::37]).mean
    assert 1e-7 < np.abs(kriged[0, ::37] - exact).max() < simulator.report.covariance_error


def test_given_eigenvalues_report_the_negligible_ones_that_are_left_out():
    roots = np.array([1, 1, 1e-7, 1])
    assert GivenEmbedding(roots, 1.0, (3,)).report.covariance_error == pytest.approx(
        1e-14 / 3, rel=0.3, abs=0
    )
