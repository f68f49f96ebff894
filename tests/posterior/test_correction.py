import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf
from geofield._chooser.problems import choose_errors, choose_posterior
from geofield._chooser.settings import Settings
from geofield._problems.data import problem_of
from geofield._problems.model import CheckedModel
from geofield._problems.targets import targets_of
from geofield.domains._grid import domain_of, geometry_of
from geofield.posterior._correction import Correction, conditional_check, largest_weights
from geofield.priors._noise import GivenNoise
from geofield.testing import implied_covariance

ROUGH = gf.Exponential(length=0.1)
SMOOTH = gf.WhittleMatern(nu=1.5, length=0.2) + gf.Nugget(variance=0.1)
PAIR = gf.Coregionalization(
    [
        (gf.Exponential(length=0.3), [[4, -2e3], [-2e3, 1e6]]),
        (gf.Spherical(length=0.2), [[1, 0], [0, 3e6]]),
        (gf.Nugget(), [[1, 0], [0, 0]]),
    ]
)


def conditioned(model, where, data, means, solver="auto", tolerance=None, scale=None):
    """The posterior, the targets and the kriging errors, which are drawn from a scaffold."""
    domain = domain_of(where)
    checked = CheckedModel.of(model, scale, domain.ndim, geometry_of(where)[0])
    checked = checked.for_data(data.coords)
    problem = problem_of(checked, data, means, 1e-8, 1, domain)
    targets = targets_of(checked, problem, means=means, stated=domain, covariates=None)
    posterior = choose_posterior(problem, solver)
    errors, _ = choose_errors(posterior, targets, Settings(method="scaffold", tolerance=tolerance))
    return posterior, targets, errors


def covariance_at(sampler, places):
    units = np.zeros((len(places), sampler.size))
    units[np.arange(len(places)), places] = 1
    root = sampler.adjoint(units, 1)
    return root @ root.T


def simple_kriging_covariance(model, coords, points):
    with_data = model.matrix(coords, points)
    return model.matrix(points) - with_data.T @ np.linalg.solve(model.matrix(coords), with_data)


def assert_dot_test(sampler):
    rng, fields = np.random.default_rng(1), np.empty((2, sampler.size))
    normals = rng.normal(size=(2, sum(sampler.segments)))
    sampler.fill(GivenNoise(normals, sampler.segments), fields, 2)
    weights = rng.normal(size=(3, sampler.size))
    weights.flags.writeable = False
    products = weights @ fields.T
    atol = 1e-10 * np.abs(products).max()
    assert_allclose(sampler.adjoint(weights, 2) @ normals.T, products, rtol=0, atol=atol)


@pytest.mark.parametrize(
    "where",
    [np.random.default_rng(1).random((60, 2)), gf.Grid((11, 9), spacing=0.1)],
    ids=["points", "grid"],
)
@pytest.mark.parametrize(
    ("model", "means", "scale"),
    [
        (ROUGH, [0.0], None),
        (SMOOTH, [gf.Drift(1)], lambda x, y: 1 + x / 9),
        (gf.Power(nu=0.8), [gf.Drift(0)], None),
        (PAIR, [1.0, gf.Drift(0)], None),
    ],
)
def test_conditioning_without_factors_is_as_close_as_reported(where, model, means, scale):
    rng = np.random.default_rng(0)
    points = np.vstack([getattr(where, "points", where)[:3], rng.random((110, 2))])
    values = gf.CholeskySimulator(model, points).sample(rng=rng)[0]
    if values.ndim == 2:
        values[5::2, 0] = np.nan
    data = gf.Observations(points, values, error_variance=0.05 * (np.arange(113) % 4 == 3))
    posterior, targets, errors = conditioned(model, where, data, means, "iterative", 0.02, scale)
    dense = gf.ConditionalSimulator(model, where, data, mean=means, scale=scale, method="cholesky")
    units = np.broadcast_to(targets.units, dense.shape).ravel()
    wanted = implied_covariance(dense) / np.outer(units, units)
    found = covariance_at(errors.sampler, np.arange(len(units)))
    assert 0 < np.abs(found - wanted).max() <= errors.error * posterior.kernel.reference_variance
    assert_array_equal(found[: values[:3].size], 0)
    means = posterior.mean(targets).mean.ravel()
    assert_allclose(means / units, dense.conditional_mean.ravel() / units, rtol=0, atol=1e-6)
    assert_allclose(wanted.diagonal(), dense.conditional_variance.ravel() / units**2, atol=1e-8)
    assert_dot_test(errors.sampler)


def assert_as_close_as_reported(model, grid, data, tolerance):
    posterior, targets, errors = conditioned(model, grid, data, [gf.Drift(0)], tolerance=tolerance)
    places, dense = targets.places.places(), gf.ConditionalSimulator(model, grid, data)
    wanted = implied_covariance(dense)[np.ix_(places, places)]
    error = np.abs(covariance_at(errors.sampler, places) - wanted).max()
    assert error / posterior.kernel.reference_variance - 1e-11 <= errors.error <= tolerance
    assert_dot_test(errors.sampler)


@pytest.mark.parametrize(("times", "time_axis"), [([0, 1, 3], 0), ([0.3, 1, 2.7], 1)])
def test_stations_in_space_and_time_are_conditioned_factor_by_factor(times, time_axis):
    space = gf.Exponential(length=4).over(1 - time_axis)
    time = gf.Spherical(variance=2, length=3).over(time_axis)
    stations = np.random.default_rng(0).uniform(0, 5, (4, 1)).repeat(len(times), axis=0)
    points = np.insert(stations, time_axis, np.tile(times, 4), axis=1)
    data = gf.Observations(points, np.zeros(len(points)))
    assert_as_close_as_reported(space * time + space + time, gf.Grid((11, 10)), data, 1e-4)


@pytest.mark.parametrize("periodic", [(True, False, False), (False, False, True)])
def test_a_separable_model_is_conditioned_on_a_periodic_grid(periodic):
    model = gf.Exponential(length=1).over(0, 1) * gf.Spherical(length=2).over(2)
    data = gf.Observations([[0.5, 1.2, 1], [5.4, 3.3, 3.5], [2, 2.5, 1]], [1, 2, 3])
    assert_as_close_as_reported(model, gf.Grid((6, 5, 4), periodic=periodic), data, 1e-2)


def test_a_masked_globe_is_conditioned_as_points_are():
    active = np.arange(84).reshape(12, 7) % 5 > 0
    grid = gf.Grid((12, 7), spacing=30.0, origin=(0, -90), geographic=True, active=active)
    data = gf.Observations([[359.0, 1], [-30, 30], [100, 88]], [1.0, 2, 3], geographic=True)
    assert_as_close_as_reported(gf.Exponential(length=4000), grid, data, 0.02)


@pytest.mark.parametrize(
    ("shape", "solver"), [((150, 100), "cholesky"), ((30, 30), "iterative")], ids=["mesh", "steps"]
)
def test_the_error_of_the_correction_is_reported(shape, solver):
    # The data lie on nodes, so that the prior is exact, and the error is the correction's alone.
    rng, grid, model = np.random.default_rng(0), gf.Grid(shape), gf.Exponential(length=20)
    nodes = rng.permutation(grid.size)
    data, places = gf.Observations(grid.points[nodes[:400]], np.zeros(400)), nodes[400:550]
    *_, errors = conditioned(model, grid, data, [0.0], solver, tolerance=1e-3)
    wanted = simple_kriging_covariance(model, data.coords, grid.points[places])
    assert 1e-8 < np.abs(covariance_at(errors.sampler, places) - wanted).max() <= errors.error
    assert errors.error <= 1e-3
    assert_dot_test(errors.sampler)


def test_the_error_of_a_mesh_covers_the_places_at_which_it_was_not_checked():
    grid, coords = gf.Grid((150, 100)), np.random.default_rng(0).uniform(0, 99, (400, 2))
    model, data = gf.Exponential(length=20), gf.Observations(coords, np.zeros(400))
    posterior, targets, _ = conditioned(model, grid, data, [0.0], tolerance=0.1)
    correction = Correction.of(posterior, targets, 1e-5, 1)
    weights = posterior.solver.typical_weights(2)
    correction.product.add(weights, sums := np.zeros((2, grid.size)), 1)
    largest = np.abs(sums - weights.T @ model.matrix(coords, grid.points)).max()
    assert correction.product.error**2 < largest**2 <= correction.error


@pytest.mark.parametrize(
    "model",
    [
        gf.Exponential(length=6),
        gf.Spherical(length=60),
        gf.WhittleMatern(nu=1, length=(9, 4), angle=50),
    ],
    ids=repr,
)
def test_the_check_of_all_pairs_is_exact_and_the_narrowest_search_covers_it(model):
    grid, coords = gf.Grid((24, 20)), np.random.default_rng(0).uniform(-2, 24, (40, 2))
    data = gf.Observations(coords, np.zeros(40))
    posterior, targets, errors = conditioned(model, grid, data, [0.0], tolerance=1e-2)
    solver, starts = posterior.solver, largest_weights(targets, posterior.solver)[0]
    check = conditional_check(posterior, targets, solver, errors.sampler.prior, starts)
    found = covariance_at(errors.sampler, np.arange(grid.size))
    truth = np.abs(found - simple_kriging_covariance(model, coords, grid.points)).max()
    assert errors.error == pytest.approx(truth, rel=1e-6)
    assert truth < check.by_search(2) < 3 * truth
