import csv
import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geofield as gf
from geofield.testing import grids, implied_covariance, observations, points, variograms

ROUGH = [gf.Exponential, gf.Spherical, gf.Pentaspherical, gf.Nugget]
COAL = gf.Gaussian(variance=7.4599, length=30.1111)
both_methods = pytest.mark.parametrize("method", ["cholesky", "embedding"])


def textbook(model, targets, data, mean):
    """The conditional mean and covariance from the bordered kriging matrix."""
    degree = mean.degree if isinstance(mean, gf.Drift) else -1
    known = mean if degree < 0 else 0

    def basis(x):
        return np.column_stack([np.ones(len(x)), x])[:, : [0, 1, 4][degree + 1]]

    drift = basis(data.coords)
    matrix = model.matrix(data.coords) + np.diag(data.error_variance)
    matrix = np.block([[matrix, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
    right = np.vstack([model.matrix(data.coords, targets), basis(targets).T])
    weights = np.linalg.solve(matrix, right)
    return known + (data.values - known) @ weights[: len(data)], model.matrix(
        targets
    ) - right.T @ weights


def scattered(model, count, low, high, ndim=2, **options):
    coords = np.random.default_rng(count).uniform(low, high, (count, ndim))
    return gf.Observations(coords, gf.CholeskySimulator(model, coords).sample(1, 1)[0], **options)


def assert_textbook(simulator, mean, tolerance):
    model, where = simulator.model, simulator.where
    targets = where.points if isinstance(where, gf.Grid) else where
    centre, covariance = textbook(model, targets, simulator.data, mean)
    np.testing.assert_allclose(simulator.conditional_mean.ravel(), centre, atol=1e-8)
    np.testing.assert_allclose(
        simulator.conditional_variance.ravel(), covariance.diagonal(), atol=1e-9
    )
    true_error = np.abs(implied_covariance(simulator) - covariance).max() / model.variance
    assert true_error - 1e-11 <= simulator.report.covariance_error <= tolerance


@pytest.mark.parametrize("ndim", [1, 2, 3])
@given(data=st.data(), mean=st.sampled_from([1.5, gf.Drift()]))
def test_cholesky_matches_the_textbook(ndim, data, mean):
    model = data.draw(variograms(ndim=ndim, classes=ROUGH, nested=None))
    where = data.draw(points(ndim=ndim, unique=False))
    measured = data.draw(observations(ndim=ndim, noisy=None))
    assert_textbook(gf.ConditionalSimulator(model, where, measured, mean=mean), mean, 1e-10)


@pytest.mark.parametrize(("ndim", "side"), [(1, 20), (2, 5)])
@settings(max_examples=20)
@given(data=st.data(), mean=st.sampled_from([1.5, gf.Drift()]))
def test_embedding_matches_the_textbook(ndim, side, data, mean):
    model = data.draw(variograms(ndim=ndim, classes=ROUGH[:3], nested=None))
    grid, measured = (
        data.draw(grids(ndim=ndim, max_side=side)),
        data.draw(observations(ndim=ndim, noisy=None)),
    )
    simulator = gf.ConditionalSimulator(model, grid, measured, mean=mean, method="embedding")
    assert_textbook(simulator, mean, 1e-4)


class Sheared(gf.Variogram):
    def covariance(self, dx, dy):
        return np.exp(-np.hypot(dx - 0.3 * dy, dy) / 2)


@pytest.mark.parametrize(
    ("model", "shape", "mean", "error_variance"),
    [
        (
            gf.Exponential(length=(3, 2), angle=30) + gf.Nugget(variance=0.2),
            (14, 12),
            gf.Drift(1),
            0,
        ),
        (gf.Spherical(length=3) + gf.Gaussian(length=9), (14, 12), 0, 0.1),
        (gf.WhittleMatern(nu=1.5, length=2), (14, 12), gf.Drift(), 0),
        (Sheared(), (14, 12), 2, 0),
        (gf.Nugget(), (14, 12), gf.Drift(), 0),
        (gf.Exponential(length=2), (14, 1), 0, 0),
        (gf.Gaussian(length=20) + gf.Nugget(variance=0.1), (6, 5, 4), gf.Drift(), 0),
    ],
)
def test_data_may_lie_anywhere(model, shape, mean, error_variance):
    on_a_node, in_one_cell = [[3, 0, 0]], [[3.1, 4.2, 1.5], [3.6, 4.3, 1.4], [3.2, 4.9, 1.1]]
    outside, between = [[-3, 2, 0], [15.5, 13.2, 5]], [[7.5, 8.5, 2.5], [10.2, 1.7, 0.3]]
    coords = np.array(on_a_node + in_one_cell + outside + between)[:, : len(shape)]
    data = gf.Observations(coords, np.sin(coords.sum(axis=1) / 4), error_variance)
    simulator = gf.ConditionalSimulator(model, gf.Grid(shape), data, mean=mean, method="embedding")
    assert simulator.report.method == "embedding"
    assert_textbook(simulator, mean, 1e-3 if len(shape) == 3 else 1e-4)


def test_data_far_outside_are_neither_dropped_nor_moved():
    model = gf.Cauchy(nu=0.5, length=12) + gf.Nugget(variance=0.1)
    data = gf.Observations([[2.5], [9000.0], [9003.0], [-50000.0]], [1, 2, 2.2, -1])
    simulator = gf.ConditionalSimulator(model, gf.Grid(30), data, mean=0, method="embedding")
    assert simulator.noise_size < 9000
    assert_textbook(simulator, 0, 1e-4)


def test_residuals_that_are_correlated_from_afar_are_followed():
    def separable(dx, dy):
        return np.exp(-(abs(dx) + abs(dy)) / 9)

    simulator = gf.simulator(separable, gf.Grid((100, 110)), scattered(separable, 50, 0, 99))
    assert simulator.report.covariance_error < 1e-8


def test_a_compact_model_in_three_axes_is_conditioned_on_its_whole_torus():
    model = gf.Spherical(length=(4, 3, 2), angle=30) + gf.Nugget(variance=0.1)
    data = scattered(model, 12, -1, 5, ndim=3)
    simulator = gf.ConditionalSimulator(model, gf.Grid((6, 5, 4)), data, method="embedding")
    assert_textbook(simulator, gf.Drift(), 1e-10)


def test_data_on_nodes_make_the_embedding_exact():
    data = gf.Observations([[0, 0], [3, 4], [4, 4], [11, 2], [-2, 5]], [1, 2, 3, 4, 5])
    model = gf.Exponential(length=3) + gf.Nugget(variance=0.1)
    simulator = gf.ConditionalSimulator(model, gf.Grid((12, 10)), data, method="embedding")
    assert_textbook(simulator, gf.Drift(), 1e-10)


def test_a_tight_tolerance_is_met_on_a_small_grid():
    model = gf.Exponential(length=2)
    data = scattered(model, 6, 0, 9)
    simulator = gf.ConditionalSimulator(
        model, gf.Grid((10, 10)), data, method="embedding", tolerance=1e-9
    )
    assert_textbook(simulator, gf.Drift(), 1e-9)


def test_a_tolerance_out_of_reach_warns():
    model, grid = gf.SymmetricStable(nu=0.5, length=9), gf.Grid((70, 60))
    data = scattered(model, 3, 0, 60)
    with pytest.warns(gf.ApproximationWarning, match="beyond the tolerance of 1e-14"):
        gf.ConditionalSimulator(model, grid, data, method="embedding", tolerance=1e-14)
    assert gf.ConditionalSimulator(model, grid, data).report.method == "embedding"


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (gf.Exponential(length=(40, 25), angle=20) + gf.Nugget(variance=0.1), (300, 200)),
        (gf.Exponential(length=(90, 9)), (300, 200)),
        (gf.Spherical(length=60), (200, 300)),
        (gf.WhittleMatern(nu=1.5, length=500), (50_000,)),
        (gf.WhittleMatern(nu=1.5, length=6), (40, 36, 30)),
    ],
    ids=repr,
)
def test_a_large_grid_has_the_kriging_mean_and_variance(model, shape):
    grid = gf.Grid(shape, origin=3)
    data = scattered(model, 150, 0, np.array(shape) + 5, ndim=len(shape))
    simulator = gf.simulator(model, grid, data, mean=gf.Drift(1))
    nodes = np.random.default_rng(0).choice(grid.size, 400, replace=False)
    centre, covariance = textbook(model, grid.points[nodes], data, gf.Drift(1))
    np.testing.assert_allclose(simulator.conditional_mean.ravel()[nodes], centre, atol=1e-6)
    scores = (simulator.sample(40, 1).reshape(40, -1)[:, nodes] - centre) / np.sqrt(
        covariance.diagonal()
    )
    assert simulator.report.method == "embedding"
    assert simulator.report.covariance_error <= (1e-3 if len(shape) == 3 else 1e-4)
    assert "_variance" not in vars(simulator)
    assert scores.var() == pytest.approx(1, abs=0.1)


def test_the_report_covers_single_precision():
    model, grid = gf.Gaussian(length=8), gf.Grid((60, 60))
    data = gf.Observations(scattered(model, 15, 22, 38).coords, np.zeros(15))
    single, double = (
        gf.simulator(model, grid, data, mean=gf.Drift(1), dtype=x) for x in ("float32", "float64")
    )
    nodes = np.arange(0, grid.size, 7)
    rows = [x.transform(np.eye(x.noise_size)) - x.conditional_mean for x in (single, double)]
    actual, wanted = (x.T @ x for x in (r.reshape(len(r), -1)[:, nodes] for r in rows))
    assert np.abs(actual - wanted).max() <= single.report.covariance_error


def test_the_report_covers_what_dropped_data_would_tell():
    model, data = gf.Gaussian(length=20), gf.Observations(np.arange(10.0), np.zeros(10))
    with pytest.warns(gf.ApproximationWarning, match="dropped from it would tell more"):
        simulator = gf.simulator(model, gf.Grid(100), data, mean=0)
    with mpmath.workdps(60):
        among, wanted = (
            mpmath.matrix(
                [[mpmath.exp(-(mpmath.mpf(i - j) ** 2) / 400) for j in x] for i in range(10)]
            )
            for x in (range(10), [40])
        )
        variance = float(1 - (wanted.T * mpmath.lu_solve(among, wanted))[0])
    with pytest.warns(gf.ApproximationWarning, match="could lower the variances"):
        excess = simulator.conditional_variance[40] - variance
    assert 0.5 < excess <= simulator.report.covariance_error
    with pytest.warns(gf.ApproximationWarning, match="could lower the variances"):
        gf.Kriging(model, data, mean=0).predict([40])


@both_methods
def test_inactive_nodes_are_nan_and_change_no_others(method):
    model, active = gf.Exponential(length=3), np.add.outer(range(9), range(8)) % 4 > 0
    data, grid = scattered(model, 7, 0, 8), gf.Grid((9, 8), active=active)
    simulator = gf.ConditionalSimulator(model, grid, data, method=method)
    centre, covariance = textbook(model, grid.points[active.ravel()], data, gf.Drift())
    prediction, inner = gf.Kriging(model, data).predict(grid), np.ix_(*[active.ravel()] * 2)
    for field in (simulator.sample()[0], simulator.conditional_variance, prediction.mean):
        np.testing.assert_array_equal(np.isnan(field), ~active)
    np.testing.assert_allclose(simulator.conditional_mean[active], centre)
    np.testing.assert_allclose(prediction.variance[active], covariance.diagonal())
    np.testing.assert_allclose(implied_covariance(simulator)[inner], covariance, atol=1e-4)


@pytest.mark.parametrize("kind", [gf.CirculantEmbedding, gf.SplitEmbedding, gf.CholeskySimulator])
def test_every_simulator_honours_a_mask(kind):
    model, active = gf.Exponential(length=2), np.eye(5, 4) == 0
    simulator = kind(model, grid := gf.Grid((5, 4), active=active))
    np.testing.assert_array_equal(np.isnan(simulator.sample()[0]), ~active)
    inner = np.ix_(*[active.ravel()] * 2)
    wanted = model.matrix(grid.points)[inner]
    np.testing.assert_allclose(implied_covariance(simulator)[inner], wanted, atol=1e-8)


@both_methods
def test_the_coal_seam_has_no_hidden_jitter(method):
    grid, data = gf.Grid((5, 5), spacing=25), gf.datasets.coal_seam()
    simulator = gf.ConditionalSimulator(COAL, grid, data, mean=40.1173, method=method)
    nodes = [0, 3, 2, 4], [0, 3, 2, 4]
    means, deviations = (
        [40.66303914, 40.10917937, 38.04100993, 41.64276398],
        [0.53214477, 0.0024073435, 0.016586144, 0.41484159],
    )
    np.testing.assert_allclose(simulator.conditional_mean[nodes], means, atol=1e-7)
    np.testing.assert_allclose(
        np.sqrt(simulator.conditional_variance[nodes]), deviations, rtol=1e-6
    )


def test_a_fine_grid_on_the_coal_seam_meets_the_tolerance_despite_huge_weights():
    simulator = gf.simulator(COAL, gf.Grid((401, 401), 0.25), gf.datasets.coal_seam(), mean=40.1173)
    corner = np.array([field[0, 0] for field in simulator.stream(400, 1)])
    assert simulator.report.covariance_error <= 1e-4
    assert (corner.mean(), corner.std()) == pytest.approx((40.663, 0.532), abs=0.1)


SPHERICAL = gf.Spherical(variance=0.59, length=874)
NUGGET = gf.Nugget(variance=0.04)


@pytest.mark.parametrize(
    ("case", "model", "mean"),
    [
        ("simple", SPHERICAL + NUGGET, 5.9),
        ("ordinary", SPHERICAL + NUGGET, None),
        ("linear_drift", SPHERICAL + NUGGET, gf.Drift(1)),
        (
            "external_drift",
            gf.Exponential(variance=0.15, length=300) + gf.Nugget(variance=0.05),
            None,
        ),
        ("anisotropic", gf.Spherical(variance=0.59, length=(1200, 600), angle=50) + NUGGET, None),
        ("matern", gf.WhittleMatern(variance=0.6, length=200, nu=1.3) + 2 * NUGGET, None),
        ("measurement_error", SPHERICAL, None),
    ],
)
def test_moments_match_gstat(study, case, model, mean):
    def columns(path, wanted):
        rows = csv.DictReader(path.read_text().splitlines())
        return np.array(
            [[row[key] for key in wanted] for row in rows if row.get("case", case) == case], float
        )

    soil = columns(study.survey, ["x", "y", "dist", "zinc"])
    gstat = columns(study.results / "kriging.csv", ["x", "y", "dist", "mean", "variance"])
    at_data, at_targets = (
        np.sqrt(x[:, 2]) if case == "external_drift" else None for x in (soil, gstat)
    )
    data = gf.Observations(
        soil[:, :2], np.log(soil[:, 3]), 0.04 * (case == "measurement_error"), at_data
    )
    simulator = gf.ConditionalSimulator(model, gstat[:, :2], data, mean=mean, covariates=at_targets)
    np.testing.assert_allclose(simulator.conditional_mean, gstat[:, 3], atol=1e-8)
    np.testing.assert_allclose(simulator.conditional_variance, gstat[:, 4], atol=1e-8)
    np.testing.assert_allclose(implied_covariance(simulator).diagonal(), gstat[:, 4], atol=1e-8)


@both_methods
def test_a_node_on_a_datum_takes_its_value_despite_rounding(method):
    grid, data = (
        gf.Grid((8, 8), spacing=0.1),
        gf.Observations([[0.3, 0.7], [0.25, 0.1]], [5.0, 1.0]),
    )
    simulator = gf.ConditionalSimulator(gf.Gaussian() + gf.Nugget(), grid, data, method=method)
    assert grid.axes[0][3] != 0.3
    assert (simulator.sample(20, 1)[:, 3, 7] == 5).all()
    assert simulator.conditional_variance[3, 7] == 0


def test_repeated_targets_and_rows_are_ordinary():
    data = gf.Observations([[0, 0], [0, 0]], [2.0, 2.0])
    fields = gf.ConditionalSimulator(gf.Exponential(), [[1, 1], [0, 0], [1, 1]], data).sample(9, 1)
    assert (fields[:, 0] == fields[:, 2]).all()
    assert (fields[:, 1] == 2).all()


@both_methods
@pytest.mark.parametrize("variance", [1e-20, 1e20])
def test_the_result_scales_with_the_variance(method, variance):
    def built(scale):
        data = gf.Observations([[0.5], [3.2]], np.sqrt(scale) * np.array([1, -2]))
        return gf.ConditionalSimulator(
            gf.Exponential(variance=scale), gf.Grid(6), data, method=method
        )

    np.testing.assert_allclose(
        implied_covariance(built(variance)) / variance, implied_covariance(built(1)), atol=1e-9
    )
    np.testing.assert_allclose(
        built(variance).conditional_mean / variance**0.5, built(1).conditional_mean
    )


@both_methods
def test_a_quadratic_drift_in_utm_metres_is_reproduced(method):
    origin = np.array([654_321.0, 5_432_100.0])

    def surface(xy):
        u, v = ((xy - origin) / 100).T
        return 3 + u - v + 0.5 * u * u - u * v

    coords = origin + np.random.default_rng(0).uniform(0, 300, (25, 2))
    grid, data = gf.Grid((7, 7), 50, origin), gf.Observations(coords, surface(coords))
    simulator = gf.ConditionalSimulator(
        gf.Exponential(length=80), grid, data, mean=gf.Drift(2), method=method
    )
    np.testing.assert_allclose(simulator.conditional_mean.ravel(), surface(grid.points), atol=1e-9)


@both_methods
def test_a_callable_mean_is_added_to_the_kriged_residuals(method):
    mean, grid, coords = (
        gf.QuadraticMean(const=1, cx=2, cxy=-1),
        gf.Grid((4, 3)),
        np.array([[0.5, 1], [2, 2.5]]),
    )

    def kriged(values, mean):
        data = gf.Observations(coords, values)
        return gf.ConditionalSimulator(
            gf.Exponential(), grid, data, mean=mean, method=method
        ).conditional_mean

    shifted = kriged([1, 2] - mean(*coords.T), 0) + mean(*np.ix_(*grid.axes))
    np.testing.assert_allclose(kriged([1, 2], mean), shifted)


@both_methods
def test_variables_are_independent_and_keep_their_own_gaps(method):
    coords, grid, model = [[0.5], [2.0], [4.2]], gf.Grid(6), gf.Exponential(length=2)
    values, means = np.array([[1, 10, 7], [2, np.nan, 8], [3, 30, 9]]), [0.0, gf.Drift(), 8.0]
    joint = gf.ConditionalSimulator(
        model, grid, gf.Observations(coords, values), mean=means, method=method
    )
    covariance = implied_covariance(joint).reshape(6, 3, 6, 3)
    assert joint.sample(2, 1).shape == (2, 6, 3)
    assert np.abs(covariance[:, 0, :, 1:]).max() < 1e-14
    for k, mean in enumerate(means):
        centre, wanted = textbook(model, grid.points, gf.Observations(coords, values[:, k]), mean)
        np.testing.assert_allclose(joint.conditional_mean[:, k], centre)
        np.testing.assert_allclose(joint.conditional_variance[:, k], wanted.diagonal(), atol=1e-12)
        np.testing.assert_allclose(covariance[:, k, :, k], wanted, atol=1e-7)


@pytest.mark.parametrize("data", [gf.Observations([[0, 0]], [np.nan]), gf.Observations([], [])])
def test_no_usable_data_gives_unconditional_fields_with_a_warning(data):
    model, grid = gf.Exponential(), gf.Grid((3, 3))
    with pytest.warns(gf.DataWarning, match="unconditional"):
        simulator = gf.simulator(model, grid, data, mean=4)
    assert (simulator.conditional_mean == 4).all()
    assert (simulator.conditional_variance == 1).all()
    np.testing.assert_allclose(implied_covariance(simulator), model.matrix(grid.points), atol=1e-10)


def test_a_dropped_datum_warns_only_if_it_is_missed():
    def built(last):
        data = gf.Observations([[0.0], [5.0], [5 + 1e-9]], [0, 1, last])
        return gf.ConditionalSimulator(gf.Gaussian(), [[1.0]], data)

    with pytest.warns(gf.ApproximationWarning, match="misses row [12] by 0.5"):
        built(1.5)
    with warnings.catch_warnings(action="error"):
        assert built(1).report.dropped in [(1,), (2,)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sgs"}, "method must be one of"),
        ({"singular": -1}, "singular must be"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"mean": gf.Drift(1)}, "determine only 2 of the 3 terms"),
        ({"mean": [0, 1]}, "one for each of the 1 variables"),
        ({"covariates": [1]}, "only when the data have covariates"),
    ],
)
def test_bad_options_are_named(options, message):
    transect = gf.Observations([[0, 0], [1, 1], [2, 2]], [1, 2, 4])
    with pytest.raises(gf.GeofieldError, match=message):
        gf.ConditionalSimulator(gf.Exponential(), [[0, 1]], transect, **options)


def test_an_invalid_model_is_refused():
    nodes = gf.Grid((6, 6)).points
    with pytest.raises(gf.NotPositiveDefiniteError):
        gf.ConditionalSimulator(
            gf.Gaussian(length=3, norm=1), [[0.5, 0.5]], gf.Observations(nodes, nodes[:, 0])
        )
