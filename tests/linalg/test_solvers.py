"""The solvers of the kriging system against dense formulas, on points and on other supports."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import geofield as gf
from geofield._problems.model import CheckedModel
from geofield.geometry._support import Support
from geofield.linalg._dense import DenseSolver
from geofield.linalg._iterative import IterativeSolver
from geofield.linalg._local import factor_near
from geofield.linalg._solver import System
from geofield.linalg._vecchia import VecchiaFactor, conditioning_sets, inverse_factors
from geofield.variograms._covariance import Covariance

SMOOTH, NUGGET = gf.Exponential(variance=2, length=(30, 15), angle=20), gf.Nugget(variance=0.2)
SILLS = np.array([[[4, -1], [-1, 0.5]], [[1, 0.1], [0.1, 0.3]]])
PAIR = gf.Coregionalization([(SMOOTH, SILLS[0]), (NUGGET, SILLS[1])])
KINDS = ["points", "sums", "means", "two variables", "sums of two variables"]
every_support = pytest.mark.parametrize("kind", KINDS)


def system_at(points, model, weights=None, is_average=False, errors=0.0):
    support = Support(points, weights, is_average)
    kernel = CheckedModel.of(model, None, 2, False).kernel(points[:, :2])
    drift = support.sum(np.c_[np.ones(len(points)), points[:, 0] / 100])
    return System(kernel, support, np.broadcast_to(errors, len(support)), drift, 1e-8, 1)


def case(kind, count):
    """A system, and its matrix from the public models alone."""
    rng, size = np.random.default_rng(0), 1 if kind in ("points", "two variables") else 3
    points = rng.uniform(0, 100, (count, 2)).repeat(size, 0) + rng.normal(size=(count * size, 2))
    weights = linalg.block_diag(*rng.dirichlet(np.ones(size), count))
    model, errors = SMOOTH + NUGGET, rng.uniform(0, 0.1, count)
    matrix = (SMOOTH if kind == "means" else model).matrix(points)
    if "two" in kind:
        variables = rng.integers(2, size=len(points))
        matrix = sum(
            x.matrix(points) * y[np.ix_(variables, variables)]
            for x, y in zip([SMOOTH, NUGGET], SILLS)
        )
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        model, points = PAIR, np.c_[points, variables]
    held = sparse.csr_array(weights) if size > 1 else None
    system = system_at(points, model, held, kind == "means", errors)
    return system, weights @ matrix @ weights.T + np.diag(errors)


def bordered_solve(matrix, drift, values, constraints):
    whole = np.block([[matrix, drift], [drift.T, np.zeros((2, 2))]])
    return np.linalg.solve(whole, np.vstack([values, constraints]))


def sides(count):
    return np.split(np.random.default_rng(1).normal(size=(count + 2, 2)), [count])


def spectrum(factor, matrix):
    return np.linalg.eigvalsh(factor.whiten(factor.whiten(matrix).T))


@every_support
@pytest.mark.parametrize("solver", [DenseSolver, VecchiaFactor])
def test_few_data_are_solved_exactly(solver, kind):
    system, matrix = case(kind, 25)
    if solver is VecchiaFactor:  # which keeps the variables apart
        variables = system.kernel.variables_of(system.support.centres)
        matrix *= variables[:, None] == variables
    factor, expected = solver(system), bordered_solve(matrix, system.drift, *sides(25))
    assert_allclose(np.vstack(factor.solve(*sides(25))), expected, atol=1e-9)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_a_large_dense_factor_multiplies_and_whitens_as_its_matrix_does():
    system, matrix = case("points", 1000)
    solver, values = DenseSolver(system), sides(1000)[0]
    assert_allclose(solver.multiply(values), matrix @ values, atol=1e-10)
    columns = matrix[solver.kept, :200]
    assert_allclose(solver.whiten_kept(columns).T @ solver.whiten(values), values[:200], atol=1e-9)


@pytest.mark.parametrize("solver", [DenseSolver, VecchiaFactor])
def test_redundant_data_are_dropped_and_still_honoured(solver):
    points = np.random.default_rng(0).uniform(0, 100, (12, 2))
    points, model = np.vstack([points, points[:4] + 1e-7]), gf.Gaussian(length=20)
    factor, values = solver(system_at(points, model)), np.sin(points[:, :1] / 20)
    weights, coefficients = factor.solve(values)
    assert sorted(factor.dropped % 12) == [0, 1, 2, 3]
    assert not weights[factor.dropped].any()
    fitted = model.matrix(points) @ weights + factor.system.drift @ coefficients
    assert_allclose(fitted, values, atol=1e-6)


@pytest.mark.parametrize("solver", [DenseSolver, VecchiaFactor])
def test_an_indefinite_model_is_refused(solver):
    points = np.random.default_rng(0).uniform(0, 10, (150, 2))
    with pytest.raises(gf.NotPositiveDefiniteError):
        solver(system_at(points, gf.Gaussian(length=3, norm=1)))


def test_the_sparse_factor_is_a_good_preconditioner_on_lines():
    points = np.array([(x, y) for x in range(0, 100, 20) for y in np.arange(0, 100, 0.8)])
    factor = VecchiaFactor(system_at(points, SMOOTH))
    eigenvalues = spectrum(factor, SMOOTH.matrix(points))
    assert 0.6 < eigenvalues[0] < eigenvalues[-1] < 1.6
    assert eigenvalues.mean() == pytest.approx(1)


@every_support
def test_conjugate_gradients_reach_the_dense_solution(kind):
    system, matrix = case(kind, 150)
    factor = VecchiaFactor(system)
    solver = IterativeSolver(factor, factor.solve(*sides(150))[0], 1e-9)
    expected = bordered_solve(matrix, system.drift, *sides(150))
    assert_allclose(np.vstack(solver.solve(*sides(150))), expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["points", "means", "two variables"])
def test_the_chebyshev_solver_is_linear_and_adds_no_more_variance_than_it_says(kind):
    system, matrix = case(kind, 150)
    factor = VecchiaFactor(system)
    solver, error = IterativeSolver(factor, factor.typical_weights(1), 1e-9).for_sampling(1e-4)
    operator, values = solver.solve(np.eye(150))[0], sides(150)[0]
    assert_allclose(solver.solve(values)[0], operator @ values, atol=1e-10)
    exact = bordered_solve(matrix, system.drift, np.eye(150), np.zeros((2, 150)))[:150]
    missed = matrix @ (operator - exact)
    assert (missed @ matrix @ missed.T).diagonal().max() <= error < 2e-4


@every_support
def test_many_small_factors_whiten_as_dense_ones_do(kind):
    system, matrix = case(kind, 30)
    nearest, values = (
        np.array([[3, 7, 11, 2], [9, 0, -1, -1]]),
        np.array([[1, 2, 3, 4], [5, 6, 0, 0]]),
    )
    factor, dropped = factor_near(system, nearest.T, values.T[None])
    for own, right, whitened in zip(nearest, values, factor[:, 4].T):
        lower = np.linalg.cholesky(matrix[np.ix_(own[own >= 0], own[own >= 0])])
        assert_allclose(whitened[own >= 0], np.linalg.solve(lower, right[own >= 0]))
    assert not dropped


@every_support
def test_the_matrices_within_sets_are_parts_of_the_whole(kind):
    system, matrix = case(kind, 30)
    sets, sills = np.array([[3, 7, 11], [9, 0, 3]]), SILLS if "two" in kind else np.ones((2, 1, 1))
    terms = [(Covariance(x, 2), y) for x, y in zip([SMOOTH, NUGGET], sills)]
    matrix -= np.diag(system.errors)
    matrices = system.kernel.within(system.support, sets)
    assert_allclose(matrices(terms), [matrix[np.ix_(x, x)] for x in sets])
    assert_allclose(matrices([(x, -2 * y) for x, y in terms]), -2 * matrices(terms))


def test_inverse_factors_whiten_and_refuse_a_singular_matrix():
    matrix = case("points", 8)[1]
    assert_allclose(
        inverse_factors(matrix[None].copy())[0] @ np.linalg.cholesky(matrix), np.eye(8), atol=1e-12
    )
    with pytest.raises(np.linalg.LinAlgError):
        inverse_factors(np.ones((1, 2, 2)))


@settings(max_examples=40)
@given(*(st.integers(1, x) for x in (300, 20, 12, 3)), st.sampled_from([2, 1000]))
def test_each_datum_is_in_one_block_given_distinct_earlier_data(count, most, size, ndim, places):
    rng = np.random.default_rng(count)
    points = rng.integers(places, size=(count, ndim)).astype(float)
    earlier = []
    for row in conditioning_sets(points, rng.integers(2, size=count), most, size, 1).members:
        others, own = (x[x >= 0] for x in np.split(row, [most]))
        assert len(set(others) & set(earlier)) == len(others) == min(most, len(earlier))
        earlier += own.tolist()
    assert sorted(earlier) == list(range(count))


def test_a_rare_variable_comes_early_even_at_the_places_of_another():
    points = np.random.default_rng(0).uniform(size=(400, 2))
    sets = conditioning_sets(np.vstack([points, points[:10]]), np.arange(410) // 400, 8, 1, 1)
    assert set(range(400, 410)) < set(sets.own[:20])
