"""Every Gaussian simulator is a mean plus a linear operator, whose adjoint is its transpose."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import lsqr

import geofield as gf

MODEL = gf.Exponential(length=(5, 3), angle=20) + gf.Nugget(variance=0.1)
PRODUCT = gf.Exponential(length=3).over(0) * gf.Spherical(length=4).over(1)
PAIR = gf.Coregionalization([(gf.Exponential(length=4), [[1, 5], [5, 100]])])
GRID, MASKED = gf.Grid((12, 9)), gf.Grid((12, 9), active=np.eye(12, 9) == 0)
GLOBE = gf.Grid((8, 4), (45, 30), (0, -45), geographic=True)
POINTS = np.random.default_rng(0).uniform(0, 9, (40, 2))
DATA = gf.Observations([[1, 2], [4.5, 2.2], [7, 6.1]], [1.0, 0.0, 2.0], [0, 0.1, 0])
TWO = gf.Observations(DATA.coords, [[1, np.nan], [0, 3], [2, 9]])


def scale(x, y):
    return 1 + x / 9


class Walk(gf.Simulator):
    noise_size = 4

    def transform(self, noise):
        return np.cumsum(noise, axis=1)[:, 1:] + np.array([7, np.nan, 7])


def on_mask(model, *data, **options):
    return lambda: gf.simulator(model, MASKED, *data, mean=3, scale=scale, **options)


KINDS = {
    **{x: on_mask(MODEL, method=x) for x in ("cholesky", "circulant", "split")},
    **{f"data, {x}": on_mask(MODEL, DATA, method=x) for x in ("cholesky", "embedding")},
    "separable": on_mask(PRODUCT),
    "scaffold": lambda: gf.simulator(MODEL, POINTS, method="scaffold"),
    "globe": lambda: gf.simulator(gf.Exponential(length=3000), GLOBE, method="globe"),
    "unbounded": lambda: gf.simulator(gf.Power(nu=1.4), MASKED),
    "periodic": lambda: gf.simulator(MODEL, gf.Grid((12, 9), periodic=True)),
    "no variance": lambda: gf.CholeskySimulator(gf.Nugget(variance=0), GRID),
    "coregionalisation": on_mask(PAIR),
    "data, scaffold": lambda: gf.simulator(MODEL, POINTS, DATA, method="scaffold"),
    "data, drift": lambda: gf.simulator(MODEL, GRID, DATA, mean=gf.Drift(1), method="embedding"),
    "data, coregionalisation": on_mask(PAIR, TWO, method="embedding"),
    "data, columns": on_mask(MODEL, TWO),
    "matrix": lambda: gf.MultivariateNormal([1, 2, 3], [[2, 1, 1], [1, 1, 1], [1, 1, 1]]),
    "subclass": Walk,
    **{
        f"float32, {x}": on_mask(MODEL, method=x, dtype=np.float32)
        for x in ("cholesky", "circulant", "split", "separable")
    },
    "float32, data": on_mask(MODEL, DATA, method="embedding", dtype=np.float32),
}


@pytest.fixture(scope="module", params=KINDS)
def simulator(request):
    return KINDS[request.param]()


def vectors(operator):
    generator = np.random.default_rng(1)
    return (generator.standard_normal((size, 3)) for size in operator.shape)


def test_the_adjoint_passes_the_dot_test(simulator):
    fields, noise = vectors(operator := simulator.operator)
    forward, backward = fields.T @ (operator @ noise), (operator.T @ fields).T @ noise
    assert_allclose(backward, forward, rtol=0, atol=1e-10 * np.abs(forward).max())


def test_transform_is_the_mean_plus_the_operator_with_zero_rows_where_inactive(simulator):
    _, noise = vectors(operator := simulator.operator)
    mean, *fields = simulator.transform(np.vstack([0 * noise[:, 0], noise.T])).reshape(4, -1)
    accuracy = 1e-4 if simulator.dtype == np.float32 else 1e-11
    assert_allclose((operator @ noise).T, np.nan_to_num(fields - mean), rtol=0, atol=accuracy)


def test_vectors_and_pickles_give_the_columns_of_a_matrix_product(simulator):
    fields, noise = vectors(operator := simulator.operator)
    copy = pickle.loads(pickle.dumps(operator))
    assert_allclose(copy.matvec(noise[:, 1]), operator.matmat(noise)[:, 1], atol=1e-10)
    assert_allclose(copy.rmatvec(fields[:, 1]), operator.rmatmat(fields)[:, 1], atol=1e-10)


def test_the_least_noise_that_makes_a_field_has_its_mahalanobis_length():
    simulator = gf.CirculantEmbedding(MODEL, GRID)
    field = simulator.sample(rng=1).ravel()
    noise = lsqr(simulator.operator, field, atol=1e-12, btol=1e-12)[0]
    assert_allclose(noise @ noise, field @ np.linalg.solve(MODEL.matrix(GRID.points), field))


def test_a_gap_in_a_vector_is_refused():
    with pytest.raises(gf.InvalidValueError, match="fields must be finite"):
        gf.simulator(MODEL, MASKED).operator.rmatvec(np.full(MASKED.size, np.nan))
