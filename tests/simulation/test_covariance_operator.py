import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import cg, eigsh

import geofield as gf

RNG = np.random.default_rng(0)
MODEL = gf.Exponential(variance=3, length=4) + gf.Nugget(variance=0.5)
TURNED = gf.Spherical(length=(5, 2), angle=30) + gf.Nugget(variance=0.5)
PAIR = gf.Coregionalization([(TURNED, [[4, 1], [1, 2]]), (gf.Gaussian(), [[9, 3], [3, 1]])])
GRID = gf.Grid((7, 5), (1, -0.5), (0, 2))
MASKED = gf.Grid((7, 5), active=RNG.random((7, 5)) < 0.6)
TORUS = gf.Grid((7, 6), periodic=(True, False))
GLOBE = gf.Grid((8, 5), (45, 30), (0, -60), active=RNG.random((8, 5)) < 0.8, geographic=True)
POINTS = np.vstack([RNG.uniform(0, 6, (20, 2)), [[1, 1], [1, 1]]])


def nodes(where):
    """Every place, active or not, and whether each is."""
    if not isinstance(where, gf.Grid):
        return where, np.ones(len(where))
    points = np.stack(np.meshgrid(*where.axes, indexing="ij"), -1).reshape(-1, where.ndim)
    return points, np.ones(len(points)) if where.active is None else where.active.ravel()


def dense(model, where, other=None):
    (rows, here), (columns, there) = nodes(where), nodes(where if other is None else other)
    blocks = model.covariance(*np.moveaxis(rows[:, None] - columns, -1, 0))
    count = len(getattr(model, "names", "z"))
    blocks = blocks.reshape(len(rows), -1, count, count) * np.outer(here, there)[..., None, None]
    return blocks.transpose(0, 2, 1, 3).reshape(len(rows) * count, -1)


def assert_is(operator, matrix):
    x, y = RNG.standard_normal(matrix.shape[1]), RNG.standard_normal(matrix.shape[0])
    assert np.allclose(operator @ np.eye(len(x)), matrix, rtol=0, atol=1e-10)
    assert np.allclose(operator.T @ np.eye(len(y)), matrix.T, rtol=0, atol=1e-10)
    assert np.allclose(operator.matvec(x), matrix @ x)
    assert np.allclose(operator.rmatvec(y), y @ matrix)


@pytest.mark.parametrize("shape", [1, 9, (1, 4), (4, 3, 5)])
def test_a_grid_of_any_axes_has_the_dense_matrix(shape):
    assert_is(gf.covariance_operator(MODEL, gf.Grid(shape)), dense(MODEL, gf.Grid(shape)))


@pytest.mark.parametrize("model", [TURNED, PAIR])
@pytest.mark.parametrize("other", [None, MASKED, gf.Grid((3, 4), 1, (2, 0.5)), POINTS[:5]])
@pytest.mark.parametrize("where", [GRID, MASKED, POINTS])
def test_any_two_kinds_of_place_have_the_dense_matrix(model, where, other):
    operator = gf.covariance_operator(model, where, other)
    assert_is(operator, dense(model, where, other))
    assert operator.error == 0


def test_a_periodic_grid_sums_the_images_also_for_points_beyond_it():
    points = np.array([[8.0, 1], [-2.5, 3]])
    for other in (nodes(TORUS)[0], points):
        matrix = sum(dense(TURNED, TORUS, other + np.array([7 * k, 0])) for k in range(-3, 4))
        operator = gf.covariance_operator(TURNED, points if other is points else TORUS, TORUS)
        assert_is(operator, matrix.T)


def test_the_globe_has_the_covariance_of_its_simulator():
    model = gf.Exponential(length=4000) + gf.Nugget()
    root = gf.CholeskySimulator(model, GLOBE).operator
    assert_is(gf.covariance_operator(model, GLOBE), root @ (root.T @ np.eye(40)))


def test_many_points_are_within_the_error_that_the_operator_gives():
    points, x = RNG.uniform(0, 30, (6000, 2)), RNG.standard_normal(6000)
    operator = gf.covariance_operator(MODEL, points, tolerance=1e-3)
    miss = np.abs((operator @ x)[:300] - MODEL.matrix(points[:300], points) @ x).max() / 3.5
    assert 0 < operator.error <= 1e-3
    assert miss < 5 * operator.error


@pytest.mark.parametrize("model", [TURNED, PAIR])
@pytest.mark.parametrize("other", [None, GRID, POINTS])
def test_given_weights_multiply_the_matrix_nugget_included(model, other):
    weights = RNG.standard_normal((3, 35))
    sums = np.kron(weights, np.eye(len(getattr(model, "names", "z"))))
    matrix = (
        sums
        @ dense(model, GRID, other)
        @ (sums.T if other is None else np.eye(len(dense(model, other))))
    )
    assert_is(gf.covariance_operator(model, gf.Supports(GRID, weights), other), matrix)


def test_means_over_blocks_match_the_closed_form_without_the_nugget():
    line = gf.Grid(5, active=[1, 1, 0, 1, 1])
    operator = gf.covariance_operator(MODEL, gf.Supports.blocks(line))
    lags = np.abs(np.subtract.outer(range(5), range(5)))
    apart, same = 96 * (np.cosh(1 / 4) - 1) * np.exp(-lags / 4), 96 * (np.expm1(-1 / 4) + 1 / 4)
    matrix = np.where(lags, apart, same) * np.outer(line.active, line.active)
    assert np.abs(operator @ np.eye(5) - matrix).max() / 3.5 < 2 * operator.error < 2e-4


def test_a_quadrature_that_misses_the_tolerance_warns():
    with pytest.warns(gf.ApproximationWarning, match="smaller shapes"):
        gf.covariance_operator(MODEL, gf.Supports.segments([0], [90]), [1], tolerance=1e-9)


def test_scipy_solves_with_it_and_finds_its_eigenvalues():
    operator, matrix = gf.covariance_operator(MODEL, MASKED), dense(MODEL, MASKED)
    solution, failure = cg(operator, matrix.sum(axis=1), rtol=1e-10)
    assert not failure
    assert np.allclose(solution, MASKED.active.ravel())
    assert np.allclose(eigsh(operator, 3)[0], np.linalg.eigvalsh(matrix)[-3:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((gf.Power(), GRID), "unbounded"),
        ((MODEL, GRID, [1, 2]), "same number of axes"),
        ((MODEL, GLOBE, POINTS), "geographic"),
        ((MODEL, TORUS, gf.Grid((5, 5), periodic=True)), "same periods"),
    ],
)
def test_what_has_no_covariance_matrix_is_refused(arguments, message):
    with pytest.raises(gf.InvalidValueError, match=message):
        gf.covariance_operator(*arguments)


@pytest.mark.parametrize(
    ("model", "where", "count"),
    [
        (TURNED, MASKED, 7),
        (PAIR, POINTS, 12),
        (PAIR, gf.Grid((16, 14)), 5),
        (gf.Exponential(variance=1e-12, length=2), gf.Grid((22, 22)), 9),
        (gf.Gaussian(length=200), gf.Grid(500), 20),
    ],
)
def test_the_modes_are_the_leading_eigenvectors_and_the_error_is_true(model, where, count):
    simulator, matrix = gf.KarhunenLoeve(model, where, count), dense(model, where)
    values, modes = simulator.eigenvalues, np.nan_to_num(simulator.modes).reshape(count, -1)
    assert np.abs(values - np.linalg.eigvalsh(matrix)[::-1][:count]).max() < 1e-10 * values[0]
    assert np.abs(modes @ matrix - values[:, None] * modes).max() < 1e-6 * values[0]
    assert np.allclose(modes @ modes.T, np.eye(count))
    root, deviations = simulator.operator @ np.eye(count), np.sqrt(matrix.diagonal()) + 1e-100
    error = np.abs((matrix - root @ root.T) / np.outer(deviations, deviations)).max()
    assert simulator.report.covariance_error == pytest.approx(error, abs=1e-9)
    assert simulator.variance_share == pytest.approx(values.sum() / matrix.trace())


def test_every_copy_of_a_much_repeated_eigenvalue_is_found():
    model, cube = gf.Spherical(length=3), gf.Grid((10, 10, 10), periodic=True)
    row = gf.covariance_operator(model, cube) @ np.eye(1000)[0]
    spectrum = np.sort(np.fft.fftn(row.reshape(cube.shape)).real, axis=None)[::-1]
    assert np.allclose(gf.KarhunenLoeve(model, cube, 60).eigenvalues, spectrum[:60])


@pytest.mark.parametrize("variance", [0, 2])
def test_a_nugget_has_modes_of_one_variance(variance):
    simulator = gf.KarhunenLoeve(gf.Nugget(variance=variance), gf.Grid(400), 3)
    assert np.allclose(simulator.eigenvalues, variance)
    assert np.allclose(simulator.modes @ simulator.modes.T, np.eye(3))


def test_rounding_chooses_neither_signs_nor_among_equal_modes():
    grid, model = gf.Grid((20, 20)), gf.Exponential(length=6)
    first, second = (gf.KarhunenLoeve(model, where, 7) for where in (grid, grid.points))
    assert np.allclose(first.modes.reshape(7, -1), second.modes, atol=1e-6)


def test_a_field_is_the_mean_plus_the_scaled_modes():
    options = {"mean": 3, "scale": lambda x, y: 1 + x, "dtype": np.float32}
    simulator, noise = gf.KarhunenLoeve(MODEL, MASKED, 4, **options), RNG.standard_normal((2, 4))
    departures = np.tensordot(noise * np.sqrt(simulator.eigenvalues), simulator.modes, 1)
    fields = pickle.loads(pickle.dumps(simulator)).transform(noise)
    assert fields.dtype == np.float32
    assert np.allclose(fields, 3 + np.arange(1, 8)[:, None] * departures, atol=1e-5, equal_nan=True)


def test_truncation_warns_only_beyond_a_given_tolerance():
    assert gf.KarhunenLoeve(MODEL, GRID, tolerance=1e-8).noise_size == 35
    with pytest.warns(gf.ApproximationWarning, match="more modes"):
        gf.KarhunenLoeve(MODEL, GRID, 3, tolerance=0.01)
