"""The likelihood is the density of the problem that kriging solves."""

import attrs
import numpy as np
import pytest
from scipy import linalg, sparse, stats

import geofield as gf
from geofield._problems.data import problem_of
from geofield._problems.model import CheckedModel
from geofield.fitting._log_likelihood import Likelihood
from geofield.geometry._support import Support
from geofield.linalg._dense import DenseSolver
from geofield.linalg._vecchia import ConditioningSets, VecchiaFactor, conditioning_sets
from geofield.variograms._covariance import Covariance

PARTS = [gf.Exponential(variance=2, length=15), gf.Nugget(variance=0.4)]
ONE, TEMPLATE = PARTS[0] + PARTS[1], gf.Exponential() + gf.Nugget()
TWO = gf.Coregionalization(zip(PARTS, [[[40, -2], [-2, 0.3]], [[9, 0.2], [0.2, 0.1]]]))
TERMS = [(Covariance(x, 2), np.ones((1, 1))) for x in PARTS]
one_and_two = pytest.mark.parametrize("model", [ONE, TWO], ids=["one variable", "two"])


def scale(x, y):
    return 0.5 + x / 20


def scaled_survey(model, count=40):
    """Data with errors and gaps, then their values, covariance and linear drift in one list."""
    rng, width = np.random.default_rng(0), 1 if model is ONE else 2
    points, size = rng.uniform(0, 100, (count, 2)), count * width
    matrix = model.covariance(*(x[:, None] - x for x in points.T))
    matrix = matrix.reshape(count, count, width, width).swapaxes(1, 2).reshape(size, size)
    factors = scale(*points.T).repeat(width)
    matrix = matrix * np.outer(factors, factors) + 0.05 * np.eye(size)
    values = 3 + np.linalg.cholesky(matrix) @ rng.normal(size=size)
    known = (np.arange(size) % 7 > 0) | (width == 1)
    data = gf.Observations(
        points, np.where(known, values, np.nan).reshape(count, -1).squeeze(), 0.05
    )
    drift = np.kron(np.c_[np.ones(count), points], np.eye(width))
    return data, values[known], matrix[np.ix_(known, known)], drift[known]


def held(model, data, mean, **options):
    fixed = ["variance" if model is ONE else "sill", "length"]
    return gf.fit_likelihood(model, data, mean, fixed=fixed, scale=scale, **options).log_likelihood


def problem_for(model, data):
    checked = CheckedModel.of(model, scale, 2, False)
    return problem_of(checked, data, [3.0] * (len(checked.names) or 1), 1e-8, 1)


def density(problem, solver):
    squares = (solver.whiten(problem.residuals) ** 2).sum()
    log_determinant = solver.log_determinant + 2 * np.log(problem.units).sum()
    return -(log_determinant + squares + len(problem) * np.log(2 * np.pi)) / 2


@one_and_two
def test_the_likelihood_is_the_normal_density_that_the_kriging_solver_gives(model):
    data, values, matrix, _ = scaled_survey(model)
    problem, expected = (
        problem_for(model, data),
        stats.multivariate_normal(cov=matrix).logpdf(values - 3),
    )
    assert held(model, data, 3.0) == pytest.approx(expected, abs=1e-8)
    assert density(problem, DenseSolver(problem.system)) == pytest.approx(expected, abs=1e-8)


@one_and_two
def test_a_scale_multiplies_the_field_but_not_the_drift_or_the_errors(model):
    data, values, matrix, drift = scaled_survey(model)
    contrasts = linalg.null_space(drift.T)
    restricted = stats.multivariate_normal(cov=contrasts.T @ matrix @ contrasts)
    assert held(model, data, gf.Drift(1)) == pytest.approx(restricted.logpdf(values @ contrasts))
    weighted = np.linalg.solve(matrix, drift).T
    plain = stats.multivariate_normal(
        drift @ np.linalg.solve(weighted @ drift, weighted @ values), matrix
    )
    assert held(model, data, gf.Drift(1), restricted=False) == pytest.approx(plain.logpdf(values))


def test_with_the_same_sets_the_likelihood_is_the_density_of_the_preconditioner():
    problem = problem_for(ONE, scaled_survey(ONE, 120)[0])
    points = problem.kernel.stretched(problem.support.points, problem.support.points[0])
    sets = conditioning_sets(points, np.zeros(120), 24, 1, 1)
    likelihood = Likelihood.of(
        problem, False, [ConditioningSets(sets[:24].own[None], 0), sets[24:]]
    )
    expected = density(problem, VecchiaFactor(problem.system))
    assert -likelihood.score(TERMS).cost == pytest.approx(expected, abs=1e-8)


def test_weighted_sums_have_a_likelihood_too():
    problem = problem_for(ONE, scaled_survey(ONE)[0])
    weights = sparse.csr_array(0.7 * np.eye(40) + 0.3 * np.eye(40, k=1))
    problem = attrs.evolve(problem, support=Support(problem.support.points, weights))
    likelihood = Likelihood.of(problem, False, [ConditioningSets(np.arange(40)[None], 0)])
    expected = density(problem, DenseSolver(problem.system))
    assert -likelihood.score(TERMS).cost == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("neighbours", [None, 20])
def test_a_fit_with_a_scale_is_that_of_the_divided_values(survey, neighbours):
    plain = survey(ONE, 120)
    factors = 1e3 * scale(*plain.coords.T)
    data = gf.Observations(plain.coords, (plain.values - 3) * factors)
    expected = gf.fit_likelihood(TEMPLATE, plain, 3, neighbours=neighbours)
    fit = gf.fit_likelihood(
        TEMPLATE, data, 0, neighbours=neighbours, scale=lambda x, y: 1e3 * scale(x, y)
    )
    assert fit.parameters == pytest.approx(expected.parameters, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood - np.log(factors).sum())


def test_one_model_has_one_likelihood_however_it_is_written(survey):
    same = [gf.Exponential(length=(15 + 1e-8, 15), angle=x) + PARTS[1] for x in (0, 30, 60)]
    fits = gf.fit_likelihood(same, survey(ONE, 200), fixed=["0", "1"], neighbours=6).ranking
    assert np.ptp([fit.log_likelihood for fit in fits]) < 1e-5


@pytest.mark.parametrize(
    ("model", "function", "cause"),
    [(gf.Power(), scale, "takes no scale"), (ONE, lambda x, y: 1.0 * (x > 50), "above 0")],
)
def test_a_scale_that_leaves_no_likelihood_is_refused(survey, model, function, cause):
    with pytest.raises(gf.InvalidValueError, match=cause):
        gf.fit_likelihood(model, survey(ONE), scale=function)


def test_codes_of_categories_get_a_warning(tmp_path):
    (path := tmp_path / "rocks.csv").write_text(
        "x,y,rock\n0,0,sand\n1,0,clay\n0,1,silt\n1,1,sand\n"
    )
    data = gf.read_observations(path, value="rock", categories=["sand", "clay", "silt"])
    with pytest.warns(gf.DataWarning, match="gf.indicators"):
        gf.fit_likelihood(gf.Nugget(), data)
