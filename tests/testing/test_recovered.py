import itertools

import attrs
import numpy as np
import pytest

import geofield as gf
from geofield.domains._grid import nodes_of
from geofield.testing import assert_covariance_recovered
from geofield.testing._moments import grid_moments, point_moments, whiten, whitened_moments
from geofield.variograms._covariance import Covariance

GRID = gf.Grid((16, 16))
MODELS = [
    gf.Exponential(length=(4, 2)),
    gf.Spherical(variance=3, length=(30, 20)),
    gf.Gaussian(length=(12, 8)),
]


def draw(model, where, count, seed=0, mean=0.0):
    """Fields from NumPy's own factorisation, so that no simulator is trusted."""
    points = where.points if isinstance(where, gf.Grid) else where
    fields = np.random.default_rng(seed).multivariate_normal(
        np.full(len(points), mean), model.matrix(points), count, method="eigh"
    )
    return fields.reshape(count, *where.shape) if isinstance(where, gf.Grid) else fields


def fails(*arguments, **options):
    try:
        assert_covariance_recovered(*arguments, **options)
    except AssertionError:
        return True
    return False


def seed_from(fields):
    return int(1e9 * abs(fields.flat[0]))


def wrapped_around(model, fields):
    lags = np.minimum(np.arange(16), 16 - np.arange(16))
    eigenvalues = np.fft.fft2(model.covariance(lags[:, None], lags)).real.clip(0)
    noise = np.random.default_rng(seed_from(fields)).standard_normal(fields.shape)
    return np.fft.ifft2(np.sqrt(eigenvalues) * np.fft.fft2(noise)).real


def stretched(factor):
    def fault(model, fields):
        longer = attrs.evolve(model, length=factor * np.array(model.length))
        return draw(longer, GRID, len(fields), seed_from(fields))

    return fault


FAULTS = {
    "variance 10% high": lambda model, fields: 1.1**0.5 * fields,
    "variance 10% low": lambda model, fields: 0.9**0.5 * fields,
    "length 20% long": stretched(1.2),
    "length 20% short": stretched(0.8),
    "swapped axes": lambda model, fields: fields.transpose(0, 2, 1),
    "wrap-around": wrapped_around,
    "repeated": lambda model, fields: np.tile(fields[:1000], (2, 1, 1)),
    "mirrored": lambda model, fields: np.r_[fields[:1000], -fields[:1000]],
}


@pytest.fixture(scope="module", params=MODELS, ids=lambda model: type(model).__name__)
def study(request):
    return request.param, draw(request.param, GRID, 2000)


def test_correct_fields_pass(study):
    model, fields = study
    assert not fails(fields, model, GRID)
    assert not fails(fields.reshape(2000, -1), model, GRID.points)


@pytest.mark.parametrize("fault", FAULTS)
def test_2000_fields_of_16_by_16_reveal_each_fault(study, fault):
    model, fields = study
    faulty = FAULTS[fault](model, fields)
    assert fails(faulty, model, GRID)
    assert fails(faulty.reshape(2000, -1), model, GRID.points)


@pytest.mark.parametrize("count", [1, 200])
@pytest.mark.parametrize("model", [gf.Nugget(), gf.Gaussian(length=50)], ids=["white", "smooth"])
@pytest.mark.parametrize("where", [gf.Grid((3, 2)), gf.Grid((3, 2)).points], ids=["grid", "points"])
def test_false_alarms_are_rarer_than_alpha(where, model, count):
    trials, alpha = 100, 0.1
    samples = np.split(draw(model, where, trials * count), trials)
    assert sum(fails(fields, model, where, alpha=alpha) for fields in samples) <= alpha * trials


def families_of(kind, flat, model, grid):
    nodes = nodes_of(grid)
    points = grid.points[nodes.places()]
    matrix = model.matrix(points)
    if kind == "grid":
        return list(grid_moments(flat, Covariance(model, 2), nodes))
    return [*point_moments(flat, matrix, points), whitened_moments(*whiten(flat, matrix))]


@pytest.mark.parametrize("kind", ["grid", "points"])
@pytest.mark.parametrize("active", [np.ones((3, 3)), [[0, 1, 1], [1, 0, 1], [1, 1, 0]]])
def test_each_quadratic_statistic_has_the_stated_moments_and_weight(kind, active):
    """Recover each form's matrix by polarisation, and compare with its exact eigenvalues."""
    model, grid = gf.Exponential(length=(3, 1), angle=30), gf.Grid((3, 3), (1, -0.5), 0, active)
    root = np.linalg.cholesky(model.matrix(grid.points[grid.active.ravel()]))

    def statistics(field, part="observed"):
        families = families_of(kind, field[:, None], model, grid)
        return np.concatenate([getattr(x, part) for x in families if x.weight.any()])

    pairs = itertools.product(root.T, root.T)
    forms = np.array([(statistics(a + b) - statistics(a - b)) / 4 for a, b in pairs])
    weights = np.linalg.eigvalsh(forms.T.reshape(-1, *root.shape))
    expected, sd, bound = (statistics(root[0], part) for part in ("expected", "sd", "weight"))
    np.testing.assert_allclose(expected, weights.sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(sd**2, 2 * (weights**2).sum(axis=1), atol=1e-12)
    assert (np.abs(weights).max(axis=1) <= bound + 1e-12).all()


def test_the_message_names_the_worst_lag_and_the_numbers():
    grid, model = gf.Grid(40, spacing=0.5), gf.Nugget()
    fields = draw(model, grid, 400)
    fields[:, 20:] = fields[:, :20]
    pattern = r"covariance at lag \(10.0\) is [01]\.\d+ and should be 0 \+/- 0\.\d+"
    with pytest.raises(AssertionError, match=pattern):
        assert_covariance_recovered(fields, model, grid)


def test_one_repeat_among_many_is_found():
    fields = draw(MODELS[0], gf.Grid((4, 4)), 1000)
    fields[700] = fields[3]
    with pytest.raises(AssertionError, match="field 700 repeats field 3"):
        assert_covariance_recovered(fields, MODELS[0], gf.Grid((4, 4)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("factor", "verb"), [(-1, "mirrors"), (1.0001, "repeats")])
def test_antithetic_fields_and_near_copies_are_found_around_any_mean(factor, verb, dtype):
    fields = draw(MODELS[0], gf.Grid((4, 4)), 50)
    doubled = (7.3 + np.r_[fields, factor * fields]).astype(dtype)
    with pytest.raises(AssertionError, match=f"field 50 {verb} field 0"):
        assert_covariance_recovered(doubled, MODELS[0], gf.Grid((4, 4)), mean=7.3)


@pytest.mark.parametrize("mean", [0.0, 7.3])
@pytest.mark.parametrize("where", [gf.Grid(1), GRID, GRID.points], ids=["node", "grid", "points"])
@pytest.mark.parametrize("model", [gf.Exponential(length=3), gf.Gaussian(length=30)], ids=repr)
def test_one_field_that_is_just_the_mean_fails(model, where, mean):
    size = where.size if isinstance(where, gf.Grid) else len(where)
    with pytest.raises(AssertionError, match="field 0 hardly departs from the mean"):
        assert_covariance_recovered(np.full((1, size), mean), model, where, mean=mean)


def test_a_tolerance_admits_a_jitter_and_no_real_fault():
    model, grid = gf.Gaussian(variance=50, length=1e4), gf.Grid((8, 8))
    fields = draw(model + gf.Nugget(variance=50e-6), grid, 2000)
    for where in (grid, grid.points):
        flat = fields.reshape(2000, -1)
        assert fails(flat, model, where)
        assert not fails(flat, model, where, tolerance=1e-6)
        assert not any(fails(one[None], model, where, tolerance=1e-6) for one in flat[:10])
        assert fails(flat, model + gf.Nugget(variance=5), where, tolerance=1e-6)


def test_values_that_rounding_makes_equal_are_no_repeats():
    fields = draw(gf.Nugget(), gf.Grid(1), 20_000, mean=100).astype(np.float32)
    assert len(np.unique(fields)) < len(fields)
    assert not fails(fields, gf.Nugget(), gf.Grid(1), mean=100)


def test_fields_that_depend_on_the_last_are_found():
    fields = draw(MODELS[0], gf.Grid((4, 4)), 1001)
    with pytest.raises(AssertionError, match="successive fields"):
        assert_covariance_recovered(
            0.8 * fields[1:] + 0.6 * fields[:-1], MODELS[0], gf.Grid((4, 4))
        )


def test_float32_fields_of_a_very_smooth_model_pass():
    model, grid = gf.Gaussian(length=1e4), gf.Grid((5, 5))
    assert not fails(draw(model, grid, 3000, mean=40).astype(np.float32), model, grid, mean=40)


def test_a_field_with_no_variance_must_be_its_mean():
    assert not fails(np.full((5, 3), 2.0), 0 * gf.Gaussian(), gf.Grid(3), mean=2)
    assert fails(np.full((5, 3), 2.1), 0 * gf.Gaussian(), gf.Grid(3), mean=2)


@pytest.mark.parametrize("shape", [(3000,), (120, 90), (20, 1, 70)])
def test_one_large_field_is_enough(shape):
    model, grid = gf.Exponential(length=2), gf.Grid(shape)
    field = gf.CirculantEmbedding(model, grid).sample(1, rng=1)
    assert not fails(field, model, grid)
    assert fails(field, gf.Exponential(length=6), grid)


def test_the_mean_is_a_number_a_function_or_an_array():
    grid = gf.Grid((4, 3))
    trend = np.add.outer(np.arange(4.0), np.zeros(3))
    fields = draw(MODELS[0], grid, 500) + trend
    assert not fails(fields, MODELS[0], grid, mean=lambda x, y: x)
    assert not fails(fields, MODELS[0], grid, mean=trend)
    with pytest.raises(AssertionError, match="departure from the mean"):
        assert_covariance_recovered(fields, MODELS[0], grid, mean=trend + 0.3)


def test_a_matrix_serves_for_conditional_fields():
    model, grid = gf.Exponential(length=3), gf.Grid(6)
    simulator = gf.ConditionalSimulator(model, grid, gf.Observations([2.0], [1.0]), mean=0)
    prior, fields = model.matrix(grid.points), simulator.sample(2000, rng=1)
    assert not fails(fields, prior - np.outer(prior[2], prior[2]), grid, mean=prior[2])
    assert fails(fields, prior, grid, mean=prior[2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fields": np.zeros((5, 3, 4))}, r"fields must have shape \(n, 4, 3\)"),
        ({"fields": np.zeros((0, 4, 3))}, "n at least 1"),
        ({"fields": np.full((5, 4, 3), np.nan)}, "fields must be finite"),
        ({"alpha": 0}, "alpha must be"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"mean": np.zeros(3)}, "mean must be"),
        ({"model": np.eye(3)}, r"must have shape \(12, 12\)"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    arguments = {"fields": np.zeros((5, 4, 3)), "model": gf.Nugget(), "where": gf.Grid((4, 3))}
    with pytest.raises(gf.GeofieldError, match=message):
        assert_covariance_recovered(**arguments | changes)


def print_error_rates(alpha=0.1, trials=1000, repeats=20):
    """Print the counts in docs/testing.md, which take a few minutes."""
    grid = gf.Grid((4, 4))
    for model in (gf.Nugget(), gf.Exponential(length=2), gf.Gaussian(length=50)):
        for count in (1, 5, 200):
            samples = np.split(draw(model, grid, trials * count, seed=count), trials)
            alarms = sum(fails(fields, model, grid, alpha=alpha) for fields in samples)
            print(f"{model}, {count} fields: {alarms} of {trials} false alarms at alpha={alpha}")
    for model in MODELS:
        samples = [draw(model, GRID, 2000, seed) for seed in range(repeats)]
        for name, fault in {"none": lambda model, fields: fields, **FAULTS}.items():
            rejected = sum(fails(fault(model, fields), model, GRID) for fields in samples)
            print(f"{model}, fault {name}: {rejected} of {repeats} rejected")


if __name__ == "__main__":
    print_error_rates()


@pytest.mark.parametrize("as_matrix", [False, True])
def test_only_the_active_nodes_of_a_grid_are_compared(as_matrix):
    model, active = MODELS[0], np.hypot(*np.indices(GRID.shape)) % 7 < 4
    grid = attrs.evolve(GRID, active=active)
    fields = np.where(active, draw(model, GRID, 400).reshape(-1, *GRID.shape) + 2, np.nan)
    right, wrong = (x.matrix(GRID.points) if as_matrix else x for x in (model, 1.15 * model))
    assert_covariance_recovered(fields, right, grid, mean=np.where(active, 2, np.nan))
    assert_covariance_recovered(fields, right, grid, mean=2)
    with pytest.raises(AssertionError, match="do not match"):
        assert_covariance_recovered(fields, wrong, grid, mean=2)
    with pytest.raises(gf.InvalidValueError, match="must be finite"):
        assert_covariance_recovered(fields, right, GRID, mean=2)
