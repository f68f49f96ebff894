from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import geofield as gf
from geofield.linalg._vecchia import conditioning_sets

TRUTH = gf.Exponential(variance=2, length=15) + gf.Nugget(variance=0.4)
TEMPLATE = gf.Exponential() + gf.Nugget()
ALL = ["variance", "length"]


class Separable(gf.Variogram):
    def __init__(self, sigma=1.0, decay=1.0):
        self.sigma, self.decay = sigma, decay

    def covariance(self, dx, dy):
        return self.sigma**2 * np.exp(-self.decay * (np.abs(dx) + np.abs(dy)))


def blocks_of(points, neighbours):
    """Each block's neighbours and own data, in order. The first six blocks are merged."""
    sets = conditioning_sets(points, np.zeros(len(points)), neighbours, neighbours // 2, 1)
    later = [np.split(row, [neighbours]) for row in sets[6:].members]
    return [(np.arange(0), sets[:6].own), *later]


def test_the_likelihood_is_the_density_under_the_covariance_that_the_blocks_imply(survey):
    data = survey(TRUTH, 120, error_variance=np.linspace(0, 0.2, 120))
    matrix = TRUTH.matrix(data.coords) + np.diag(data.error_variance)
    precision = np.zeros_like(matrix)
    for others, own in blocks_of(data.coords, 6):
        for rows, sign in ((np.r_[others, own], 1), (others, -1)):
            precision[np.ix_(rows, rows)] += sign * np.linalg.inv(matrix[np.ix_(rows, rows)])
    contrasts = linalg.null_space(np.c_[np.ones(120), data.coords].T)
    normal = stats.multivariate_normal(cov=contrasts.T @ np.linalg.solve(precision, contrasts))
    fit = gf.fit_likelihood(TRUTH, data, gf.Drift(1), fixed=ALL, neighbours=6)
    assert fit.log_likelihood == pytest.approx(normal.logpdf(data.values @ contrasts), abs=1e-8)


@pytest.mark.parametrize(
    ("template", "truth", "ndim", "options"),
    [
        (TEMPLATE, TRUTH, 2, {"mean": gf.Drift(2)}),
        (TEMPLATE, TRUTH, 3, {"restricted": False}),
        (gf.Exponential(length=(1, 1)), gf.Exponential(length=(40, 4), angle=120), 2, {}),
        (Separable() + gf.Nugget(), Separable(2, 0.1) + gf.Nugget(), 2, {"mean": 3.0}),
    ],
    ids=["drift", "three axes", "anisotropic", "subclass"],
)
def test_neighbours_give_the_exact_estimates_within_their_errors(
    survey, template, truth, ndim, options
):
    data = survey(truth, 400, ndim, error_variance=0.001)
    exact, near = (gf.fit_likelihood(template, data, neighbours=x, **options) for x in (None, 40))
    for name, error in exact.standard_errors.items():
        assert abs(near.parameters[name] - exact.parameters[name]) < error / 2
        assert near.standard_errors[name] == pytest.approx(error, rel=0.25)
    assert exact.notes == ()


def test_the_note_measures_the_approximation(survey):
    data = survey(TRUTH, 280)
    exact, near = (gf.fit_likelihood(TEMPLATE, data, neighbours=x) for x in (None, 36))
    there = gf.fit_likelihood(near.model, data, fixed=ALL).log_likelihood
    assert f"with 72 its logarithm changes by {there - near.log_likelihood:.3g}," in near.notes[0]
    shift = float(near.notes[0].partition("about ")[2].split()[0])
    assert shift == pytest.approx(np.sqrt(2 * (exact.log_likelihood - there)), rel=0.25)


def test_many_data_are_fitted_by_default_with_a_rare_covariate_and_any_threads():
    grid = gf.Grid((50, 50), spacing=2)
    values = gf.simulator(TRUTH, grid).sample(1, rng=0).ravel()
    is_outlier = np.arange(2500) == 7
    data = gf.Observations(grid.points, values + 50 * is_outlier, covariates=1.0 * is_outlier)
    one, two = (gf.fit_likelihood(TEMPLATE, data, workers=x) for x in (1, 2))
    errors = np.array(list(one.standard_errors.values()))
    assert_allclose((np.array([*one.parameters.values()]) - [2, 15, 0.4]) / errors, 0, atol=3)
    assert "Vecchia" in one.notes[0]
    assert one.parameters == two.parameters


def test_what_cannot_fit_is_refused_first(monkeypatch):
    data = gf.Observations(np.arange(5000), np.sin(np.arange(5000)))
    monkeypatch.setenv("GEOFIELD_MEMORY_GB", "0.5")
    with pytest.raises(gf.TooLargeError, match="lower neighbours"):
        gf.fit_likelihood(TEMPLATE, data, neighbours=len(data))


def test_clustered_data_are_fitted_as_well_as_by_their_true_model():
    data = gf.read_observations(Path(__file__).parents[1] / "cli" / "cases" / "clusters.csv")
    truth = gf.Spherical(length=500) + gf.Nugget(variance=0.03)
    template, binned = gf.Spherical() + gf.Nugget(), gf.empirical_variogram(data)
    models = [
        truth,
        gf.fit_likelihood(template, data).model,
        gf.fit_variogram(template, binned).model,
    ]
    best, *errors = (gf.Kriging(model, data).cross_validate().rmse for model in models)
    assert max(errors) < 1.03 * best
