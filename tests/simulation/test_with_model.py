import pickle
from functools import partial

import numpy as np
import pytest

import geofield as gf

GRID = gf.Grid((9, 8))
BOTH = pytest.mark.parametrize("kind", [gf.CirculantEmbedding, gf.CholeskySimulator])


def spherical(length):
    return gf.Spherical(length=length)


def pair(correlation, nugget=0.1):
    sills = [[1, 20 * correlation], [20 * correlation, 400]]
    return gf.Coregionalization([(spherical(4), sills), (gf.Nugget(), nugget * np.eye(2))])


def field(simulator):
    return simulator.transform(np.random.default_rng(0).standard_normal((1, simulator.noise_size)))


def true_error(simulator):
    """The largest error of the fields' covariance, from the dense matrix."""
    root, points = simulator.operator @ np.eye(simulator.noise_size), GRID.points
    blocks = simulator.model.covariance(*np.moveaxis(points[:, None] - points, -1, 0))
    matrix = blocks.transpose(0, 2, 1, 3).reshape(len(root), -1) if blocks.ndim > 2 else blocks
    deviations = np.sqrt(matrix.diagonal())
    return np.abs((root @ root.T - matrix) / np.outer(deviations, deviations)).max()


@BOTH
@pytest.mark.parametrize(
    ("first", "model"),
    [
        (spherical(6), spherical(3)),
        (gf.Spherical(length=(6, 5), angle=30), spherical(3)),
        (spherical(6), gf.Spherical(length=(4, 2), angle=30)),
        (gf.Gaussian(length=30) + gf.Nugget(variance=1e-9), gf.Gaussian(length=1)),
        (spherical(8), gf.Gaussian(length=1.3)),
        (pair(0.5), pair(-1)),
    ],
)
def test_a_less_demanding_model_is_exact_with_the_same_noise(kind, first, model):
    if kind is gf.CirculantEmbedding and first.covariance(20, 0).max() > 0.5:
        first = gf.Gaussian(length=3) + gf.Nugget(variance=1e-9)
    simulator = kind(first, GRID)
    other = simulator.with_model(model)
    assert (type(other), other.model, other.noise_size) == (kind, model, simulator.noise_size)
    assert other.report.exact
    assert true_error(other) < 1e-10


@BOTH
@pytest.mark.parametrize(
    ("family", "values"),
    [
        (spherical, np.linspace(6, 5.5, 12)),
        (lambda x: gf.Spherical(length=(4, 2), angle=x), np.linspace(1, -1, 5)),
        (pair, np.linspace(0.01, -0.01, 5)),
    ],
)
def test_fields_move_little_with_the_model_and_forget_the_path(kind, family, values):
    chain = [kind(family(values[0]), GRID)]
    for value in values:
        chain.append(chain[-1].with_model(family(value)))
    fields = np.concatenate([field(x) for x in chain])
    steps = np.abs(np.diff(fields, axis=0)) / fields.std(axis=(0, 1, 2))
    assert steps[0].max() < 1e-9 < steps.max() < 0.15
    assert np.array_equal(field(chain[0].with_model(family(values[-1])))[0], fields[-1])


def test_a_singular_matrix_is_factored_in_the_first_order():
    first = gf.CholeskySimulator(gf.Gaussian(length=8), GRID)
    near, smoother = (first.with_model(gf.Gaussian(length=x)) for x in (8.001, 40))
    assert first.noise_size < 72
    assert np.abs(field(near) - field(first)).max() < 2e-3
    assert true_error(smoother) < 1e-10


@pytest.mark.parametrize(
    ("kind", "first", "model"),
    [
        (gf.CirculantEmbedding, spherical(2), gf.Exponential(length=9)),
        (gf.CirculantEmbedding, gf.Gaussian(length=5), gf.Gaussian(length=1)),
        (gf.CholeskySimulator, gf.Gaussian(length=20), gf.Exponential(length=9)),
        (gf.CholeskySimulator, pair(1), pair(0.5)),
        (gf.CirculantEmbedding, pair(1), pair(0.5)),
    ],
)
def test_a_more_demanding_model_warns_with_its_true_error(kind, first, model):
    simulator = kind(first, GRID)
    with pytest.warns(gf.ApproximationWarning, match="most demanding"):
        other = simulator.with_model(model)
    assert other.noise_size == simulator.noise_size
    assert other.report.covariance_error == pytest.approx(true_error(other))


@pytest.mark.parametrize(
    "build",
    [
        partial(gf.CirculantEmbedding, padding="zeros", sizes="classic"),
        partial(gf.simulator, method="circulant"),
        partial(gf.simulator, method="cholesky"),
        gf.simulator,
    ],
)
def test_the_other_arguments_are_kept_also_in_a_pickle(build):
    grid = gf.Grid((10, 12), active=np.arange(120).reshape(10, 12) % 7 > 0)
    options = {"mean": lambda x, y: x, "scale": lambda x, y: 1 + y, "dtype": np.float32}
    first = build(gf.Exponential(length=1.5), grid, **options, workers=1)
    other = pickle.loads(pickle.dumps(first)).with_model(gf.Exponential(variance=4, length=1.5))
    mean = np.arange(10)[:, None]
    assert other.dtype == np.float32
    assert np.allclose(field(other) - mean, 2 * (field(first) - mean), atol=1e-4, equal_nan=True)


def test_a_structure_that_the_chooser_split_is_refused():
    terms = [(gf.Exponential(length=8), np.eye(2)), (gf.Gaussian(length=8), np.eye(2))]
    simulator = gf.simulator(gf.Coregionalization(terms), gf.Grid((16, 16)))
    with pytest.raises(gf.InvalidTypeError, match="by name"):
        simulator.with_model(simulator.model)


def test_an_invalid_model_is_refused():
    with pytest.raises(gf.NotPositiveDefiniteError):
        gf.CholeskySimulator(spherical(3), GRID).with_model(lambda x, y: 1.0 * (np.hypot(x, y) < 2))


def test_other_numbers_of_variables_are_refused():
    with pytest.raises(gf.InvalidValueError, match="as many variables"):
        gf.CholeskySimulator(spherical(3), GRID).with_model(pair(0))


@pytest.mark.parametrize("kind", [gf.SplitEmbedding, gf.KarhunenLoeve, gf.UnconditionalSimulator])
def test_other_simulators_name_the_two_that_can(kind):
    with pytest.raises(gf.InvalidTypeError, match="CirculantEmbedding or a CholeskySimulator"):
        kind(spherical(3), GRID).with_model(spherical(2))
