import math
import pickle

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval2d
from numpy.testing import assert_allclose

import geofield as gf

MODEL = gf.Exponential(length=2)
GRID = gf.Grid((4, 3), spacing=(1, -2), origin=(1, 5))
X, Y = np.meshgrid(*GRID.axes, indexing="ij")
QUADRATIC = gf.QuadraticMean(const=1, cx=2, cy=3, cxx=4, cyy=5, cxy=6)
TRANSECT = gf.Observations([[0, 0], [1, 1], [3, 3]], [1, 3, 7])


def mean_field(mean, where):
    simulator = gf.simulator(MODEL, where, mean=mean)
    return simulator.transform(np.zeros((1, simulator.noise_size)))[0]


@pytest.mark.parametrize(
    ("mean", "expected"),
    [
        (None, 0 * X),
        (np.int64(4), 4 + 0 * X),
        (QUADRATIC, polyval2d(X, Y, [[1, 3, 5], [2, 6, 0], [4, 0, 0]])),
        (lambda x, y: x, X),
        (lambda x, y: 7, 7 + 0 * X),
        (lambda x, y: math.sin(x) if y > 2 else y, np.where(Y > 2, np.sin(X), Y)),
    ],
)
def test_a_known_mean_is_the_field_of_zero_noise(mean, expected):
    assert_allclose(mean_field(mean, GRID), expected)
    assert_allclose(mean_field(mean, GRID.points), expected.ravel())


def test_a_quadratic_mean_works_on_a_line_and_does_not_vary_with_z():
    assert_allclose(mean_field(QUADRATIC, gf.Grid(3)), [1, 7, 21])
    assert_allclose(mean_field(QUADRATIC, gf.Grid((2, 1, 3))), [[[1] * 3], [[7] * 3]])


def test_means_are_values():
    assert {pickle.loads(pickle.dumps(QUADRATIC)), gf.Drift()} == {QUADRATIC, gf.Drift(degree=0)}
    assert gf.Drift(1) != gf.Drift(2)


@pytest.mark.parametrize("origin", [(0, 0), (512_000, 5_403_000)])
def test_a_drift_reproduces_its_own_polynomial_even_in_utm_metres(origin):
    offsets = np.random.default_rng(1).uniform(0, 9, size=(12, 2))
    data = gf.Observations(offsets + origin, QUADRATIC(*offsets.T))
    simulator = gf.ConditionalSimulator(MODEL, GRID.points + origin, data, mean=gf.Drift(2))
    assert_allclose(simulator.conditional_mean, QUADRATIC(X, Y).ravel(), rtol=1e-7)


def test_a_covariate_is_followed_far_from_the_data():
    data = gf.Observations([0, 1, 2], [12, 16, 14], covariates=[1, 3, 2])
    simulator = gf.ConditionalSimulator(MODEL, [90], data, covariates=[50])
    assert_allclose(simulator.conditional_mean, [110])


def test_a_transect_determines_a_slope_along_itself_only():
    along = gf.ConditionalSimulator(MODEL, [[9, 9]], TRANSECT, mean=gf.Drift(1))
    assert_allclose(along.conditional_mean, [19])
    with pytest.raises(gf.InvalidValueError, match="only 2 of the 3 terms"):
        gf.ConditionalSimulator(MODEL, [[9, 0]], TRANSECT, mean=gf.Drift(1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.Drift(-1), "degree must be .* at least 0, not -1"),
        (lambda: gf.Drift(1.5), "degree must be a whole number"),
        (lambda: gf.QuadraticMean(cxy=np.nan), "cxy must be a finite number"),
        (lambda: mean_field(gf.Drift(), GRID), "estimated from data"),
        (lambda: mean_field(gf.Drift, GRID), r"write Drift\(\)"),
        (lambda: mean_field("linear", GRID), "not 'linear'"),
        (lambda: mean_field(lambda x: x, GRID), "must take 2 coordinates"),
        (lambda: mean_field(lambda x, y: x * np.nan, GRID), "mean must be finite"),
    ],
)
def test_a_bad_mean_is_refused(call, message):
    with pytest.raises(gf.GeofieldError, match=message):
        call()
