import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import geofield as gf
from geofield.testing import assert_covariance

GRID = gf.Grid((4, 3))
DATA = gf.Observations(GRID.points, np.sin(np.arange(12.0)))
DOORS = {
    "simulator": lambda model: gf.simulator(model, GRID),
    "circulant": lambda model: gf.CirculantEmbedding(model, GRID),
    "cholesky": lambda model: gf.CholeskySimulator(model, GRID.points),
    "kriging": lambda model: gf.Kriging(model, DATA),
    "fit": lambda model: gf.fit_likelihood(model, DATA),
    "in a sum": lambda model: gf.simulator(2 * (gf.Nugget() + model), GRID),
}


def subclass(base, **methods):
    return type("Mine", (base,), {name: staticmethod(x) for name, x in methods.items()})()


def kernel(x1, x2):
    return np.exp(-np.sum((x1 - x2) ** 2))


MISTAKES = [
    (subclass(gf.RadialVariogram, correlation=lambda r: 3 * np.exp(-r)), "1 at r = 0, not 3"),
    (subclass(gf.RadialVariogram, correlation=lambda r: 1 - np.exp(-r)), "is a semivariance"),
    (subclass(gf.RadialVariogram, correlation=lambda r: 1 + r), "is a semivariance"),
    (subclass(gf.Variogram, covariance=lambda dx, dy: np.hypot(dx, dy)), "is a semivariance"),
    (lambda dx, dy: 1.1 - math.exp(-math.hypot(dx, dy) / 5000), "is a semivariance"),
    (subclass(gf.Gaussian, matrix=lambda a: np.exp(-cdist(a, a))), "Mine.matrix disagrees"),
    (subclass(gf.Gaussian, semivariance=np.hypot), "Mine.semivariance disagrees"),
    (subclass(gf.Variogram, matrix=lambda a: np.exp(-cdist(a, a))), "must define covariance"),
    (kernel, "two points"),
    (lambda a, b, length=900: math.exp(-math.dist(a, b) / length), "two points"),
    (subclass(gf.Variogram, covariance=kernel), "two points"),
]


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(("model", "message"), MISTAKES)
def test_a_model_that_would_run_as_something_else_is_refused(door, model, message):
    with pytest.raises(gf.GeofieldError, match=message):
        DOORS[door](model)


@pytest.mark.parametrize("shape", [(4,), (2, 2, 2)])
def test_a_kernel_of_two_points_is_named_in_any_number_of_axes(shape):
    with pytest.raises(gf.InvalidValueError, match="two points"):
        gf.simulator(kernel, gf.Grid(shape))


@pytest.mark.parametrize(
    "model",
    [
        subclass(gf.Exponential, matrix=lambda a: np.exp(-cdist(a, a))),
        subclass(gf.RadialVariogram, correlation=lambda r: np.exp(-r - 1e-10)),
        subclass(gf.RadialVariogram, covariance=lambda dx, dy: 3 * np.exp(-np.hypot(dx, dy))),
        lambda dx, dy: np.exp(-((dx - dy) ** 2)),
        lambda dx, dy: np.exp(-np.linalg.norm([dx, dy])),
        lambda dx, dy: 1 / math.cosh(dx) / math.cosh(dy),
        lambda dx, dy: 1 - 1.5 * np.hypot(dx, dy) / 9 + 0.5 * (np.hypot(dx, dy) / 9) ** 3,
        lambda dx, dy: 2.0,
    ],
)
def test_a_sound_model_that_resembles_a_mistake_is_simulated(model):
    assert_covariance(gf.CholeskySimulator(model, GRID), model)


class Matrices(gf.RadialVariogram):
    def correlation(self, r):
        return np.multiply.outer(np.exp(-r), np.eye(2))


@pytest.mark.parametrize(
    "model", [Matrices(), gf.CustomVariogram(lambda dx, dy: np.exp(-abs(dx + dy)) * np.eye(2))]
)
def test_a_covariance_that_returns_a_matrix_is_sent_to_coregionalization(model):
    for use in (lambda: gf.simulator(model, gf.Grid((3, 3))), lambda: model.matrix(np.eye(3, 2))):
        with pytest.raises(gf.InvalidValueError, match=r"shape \(2, 2\).*Coregionalization"):
            use()


def test_a_matrix_takes_a_grid_unless_its_lags_are_not_plain_differences():
    model, grid = gf.Exponential(), gf.Grid((3, 2))
    assert np.array_equal(model.matrix(grid), model.matrix(grid.points))
    for where in (gf.Grid(4, periodic=True), gf.Points([[0, 0], [1, 1]], geographic=True)):
        with pytest.raises(gf.InvalidValueError, match="geographic or periodic"):
            model.matrix(where)
