"""Kriging and conditioning with data on supports, against the dense ``H C H.T``."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import geofield as gf
from geofield._chooser.problems import choose_errors, choose_posterior, choose_predictor
from geofield._chooser.settings import Settings
from geofield._problems.data import problem_of
from geofield._problems.model import CheckedModel
from geofield._problems.targets import targets_of
from geofield.domains._grid import domain_of
from geofield.geometry._support import Support
from geofield.linalg._kernel import Kernel
from geofield.linalg._operator import Demand, product_onto_support
from geofield.priors._noise import GivenNoise
from geofield.variograms._covariance import as_covariance

SMOOTH, NUGGET = gf.Exponential(length=3), 0.2
MODEL = SMOOTH + gf.Nugget(variance=NUGGET)
RNG = np.random.default_rng(0)
POINTS, GRID = RNG.uniform(0, 10, (40, 2)), gf.Grid((6, 5), 2.0)
# Twelve sums that share points, of which every other one is a mean.
WEIGHTS = RNG.uniform(0.5, 2, (12, 40)) * (RNG.random((12, 40)) < 0.2)
IS_MEAN = np.arange(12) % 2 == 0
SUPPORT = Support(POINTS, sparse.csr_array(WEIGHTS), IS_MEAN)
WITH_NUGGET = WEIGHTS * ~IS_MEAN[:, None]
VALUES = RNG.normal(size=12)


def scale(x, y):
    return 1 + x / 10


def among_sums(factors=1.0):
    whole, white = WEIGHTS * factors, WITH_NUGGET * factors
    return whole @ SMOOTH.matrix(POINTS) @ whole.T + NUGGET * white @ white.T


@pytest.mark.parametrize(
    "model",
    [MODEL, lambda x, y: np.exp(-np.hypot(x, y) / 3) + NUGGET * (np.hypot(x, y) == 0)],
    ids=["stated nugget", "hidden nugget"],
)
def test_a_nugget_averages_out_of_means_and_stays_in_other_sums(model):
    kernel, rows = Kernel(as_covariance(model, 2)), np.arange(12)
    assert_allclose(kernel.matrix(SUPPORT, SUPPORT), among_sums())
    assert_allclose(kernel.pairs(SUPPORT, rows[:, None], SUPPORT, rows[None]), among_sums())
    assert_allclose(kernel.variances(SUPPORT), among_sums().diagonal())


def test_the_operator_between_supports_is_the_matrix_and_has_its_transpose():
    weights, out = RNG.normal(size=(12, 3)), np.zeros((3, 5))
    kernel, demand = Kernel(as_covariance(MODEL, 2)), Demand(weights, 1e-9, 1, 1)
    product = product_onto_support(kernel, SUPPORT, SUPPORT[:5], demand)
    product.add(weights, out, 1)
    assert_allclose(out.T, among_sums()[:5] @ weights)
    assert_allclose(product.adjoint(out, 1), among_sums()[:, :5] @ out.T)


@pytest.fixture(scope="module")
def posed():
    """The targets of a grid given the sums, and their exact means and covariance."""
    checked, means = CheckedModel.of(MODEL, scale, 2, False), [gf.Drift(1)]
    problem = problem_of(checked, gf.Observations(SUPPORT.centres, VALUES), means, 1e-8, 1)
    support, units = SUPPORT.scaled(here := scale(*POINTS.T))
    problem = attrs.evolve(problem, support=support, units=units)
    targets = targets_of(checked, problem, means, domain_of(GRID), None)

    there, terms = scale(*GRID.points.T), WEIGHTS @ np.c_[np.ones(40), POINTS]
    left = np.block([[among_sums(here), terms], [terms.T, np.zeros((3, 3))]])
    between = WEIGHTS * here @ SMOOTH.matrix(POINTS, GRID.points) * there
    right = np.vstack([between, np.ones(30), GRID.points.T])
    solution = np.linalg.solve(left, right)
    prior = MODEL.matrix(GRID.points) * np.outer(there, there)
    return targets, VALUES @ solution[:12], prior - right.T @ solution


@pytest.mark.parametrize(
    ("rule", "method"),
    [(None, "cholesky"), (None, "iterative"), (gf.Neighbourhood(radius=99), "auto")],
)
def test_sums_are_kriged_by_every_method_under_a_drift_and_a_scale(posed, rule, method):
    targets, mean, covariance = posed
    predictor = choose_predictor(targets.problem, rule, method)
    kriged = predictor.predict(targets)
    assert_allclose(kriged.mean[:, 0], mean, atol=1e-6)
    assert_allclose(predictor.mean(targets).mean[:, 0], mean, atol=1e-6)
    assert_allclose(kriged.variance, covariance.diagonal(), rtol=1e-3)


@pytest.mark.parametrize("method", ["cholesky", "embedding"])
def test_fields_given_sums_have_the_kriging_covariance(posed, method):
    targets, _, covariance = posed
    errors, _ = choose_errors(choose_posterior(targets.problem), targets, Settings(method=method))
    size = sum(errors.sampler.segments)
    fields = np.empty((size, GRID.size))
    errors.sampler.fill(GivenNoise(np.eye(size), errors.sampler.segments), fields, 1)
    fields *= targets.units.ravel()
    assert errors.error < 1e-4
    assert_allclose(fields.T @ fields, covariance, atol=5 * errors.error + 1e-10, rtol=0)
