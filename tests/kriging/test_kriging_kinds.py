import numpy as np
import pytest
from numpy.testing import assert_allclose

import geofield as gf

MODEL = gf.Exponential(variance=2, length=25) + gf.Nugget(variance=0.2)
TARGETS = np.array([[20.0, 30], [70, 55], [110, -5]])


def by_textbook(among, between, at_targets, terms, target_terms, values):
    count = terms.shape[1]
    sides = np.vstack([between, target_terms.T])
    weights = np.linalg.solve(
        np.block([[among, terms], [terms.T, np.zeros((count, count))]]), sides
    )
    return values @ weights[: len(values)], at_targets - (weights * sides).sum(axis=0)


@pytest.mark.parametrize(
    ("case", "model", "degree"),
    [
        ("power", gf.Power(slope=0.004, nu=0.75) + gf.Nugget(variance=0.03), 0),
        ("linear_with_drift", gf.Power(slope=0.0007, nu=1) + gf.Nugget(variance=0.05), 1),
    ],
)
@pytest.mark.parametrize("neighbours", [None, gf.Neighbourhood(radius=1e5)])
def test_unbounded_models_match_gstat(table, soil, case, model, degree, neighbours):
    rows = table("kriging_2.csv")
    rows = rows[rows["case"] == case]
    found = gf.Kriging(model, soil(), gf.Drift(degree), neighbours).predict(
        np.c_[rows["x"], rows["y"]]
    )
    wanted = [rows[x].astype(float) for x in ("mean", "variance")]
    assert_allclose([found.mean, found.variance], wanted, atol=1e-8, rtol=0)


def test_an_unbounded_model_needs_a_drift(survey):
    with pytest.raises(gf.InvalidValueError, match="needs a Drift"):
        gf.Kriging(gf.Power(), survey(MODEL), mean=0)


@pytest.mark.parametrize("neighbours", [None, gf.Neighbourhood(radius=1e3)])
def test_a_scale_multiplies_the_field_and_not_the_drift_or_the_errors(survey, neighbours):
    def scale(x, y):
        return 1 + x / 50

    data = survey(MODEL, error_variance=0.3)
    here, there = scale(*data.coords.T), scale(*TARGETS.T)
    wanted = by_textbook(
        MODEL.matrix(data.coords) * np.outer(here, here) + 0.3 * np.eye(len(data)),
        MODEL.matrix(data.coords, TARGETS) * np.outer(here, there),
        2.2 * there**2,
        np.ones((len(data), 1)),
        np.ones((3, 1)),
        data.values,
    )
    kriging = gf.Kriging(MODEL, data, None, neighbours, scale=scale)
    found = kriging.predict(TARGETS)
    assert_allclose([found.mean, found.variance], wanted)
    assert_allclose(kriging.predict_mean(TARGETS), wanted[0])
    rest = gf.Observations(data.coords[1:], data.values[1:], 0.3)
    first, check = (
        gf.Kriging(MODEL, rest, scale=scale).predict(data.coords[:1]),
        kriging.cross_validate(),
    )
    assert_allclose([check.predicted[0], check.variance[0] - 0.3], [*first.mean, *first.variance])


@pytest.mark.parametrize(
    ("scale", "message"),
    [(lambda x, y: x - 50, "negative"), (lambda x: x, "2 coordinates"), (0, "above 0")],
)
def test_a_bad_scale_is_named(survey, scale, message):
    with pytest.raises(gf.GeofieldError, match=message):
        gf.Kriging(MODEL, survey(MODEL), scale=scale)


def test_the_globe_has_no_seam_and_one_point_at_each_pole():
    def chords(a, b):
        (lon, lat), (other_lon, other_lat) = np.radians(a).T[..., None], np.radians(b).T
        half = np.sin((lat - other_lat) / 2) ** 2
        half += np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
        return np.exp(-2 * 6371.0088 * np.sqrt(half) / 3000)

    places = np.array([[179.0, 10], [-178, 12], [350, -40], [20, 90], [100, 80]])
    targets = np.array([[180.0, 11], [-180, 11], [-10, -40], [200, 90], [0, -90]])
    data = gf.Observations(places, [1.0, 2, 3, 4, 5], geographic=True)
    found = gf.Kriging(gf.Exponential(length=3000), data).predict(targets)
    ones = np.ones((5, 1))
    wanted = by_textbook(
        chords(places, places), chords(places, targets), 1, ones, ones, data.values
    )
    assert_allclose([found.mean, found.variance], wanted, atol=1e-9)


def test_a_mean_on_the_globe_gets_longitudes_as_the_data_have_them():
    data = gf.Observations([[170.0, 0], [190, 5]], [170.0, 195], geographic=True)
    kriging = gf.Kriging(gf.Exponential(length=500), data, lambda lon, lat: lon + lat)
    assert_allclose(kriging.predict([[185, 2], [-175, 2]]).mean, 187)


def test_a_periodic_grid_sees_data_across_its_seam():
    grid, model = gf.Grid(20, periodic=True), gf.Spherical(length=6)
    found = gf.Kriging(model, gf.Observations([0.5, 45.0], [1.0, 0.0]), mean=0).predict(grid)
    copies = gf.Observations([0.5, 5, 20.5, 25], [1.0, 0, 1, 0])
    wanted = gf.Kriging(model, copies, mean=0).predict(gf.Grid(20))
    assert_allclose([found.mean, found.variance], [wanted.mean, wanted.variance], atol=1e-12)


def test_the_drift_is_that_of_generalised_least_squares(survey):
    data = survey(MODEL, covariates=np.cos(np.arange(60)))
    (x, y), river = data.coords.T, data.covariates[:, 0]
    terms = np.c_[x**0, river, x, y, x * x, x * y, y * y]
    whitened = np.linalg.solve(MODEL.matrix(data.coords), terms)
    covariance = np.linalg.inv(terms.T @ whitened)
    drift = gf.Kriging(MODEL, data, gf.Drift(2)).drift
    assert drift.names == ("constant", "covariate_0", "x", "y", "x^2", "x y", "y^2")
    assert_allclose(drift.coefficients, covariance @ whitened.T @ data.values, rtol=1e-6)
    assert_allclose(drift.standard_errors, np.sqrt(covariance.diagonal()), rtol=1e-6)
    assert gf.Kriging(MODEL, data, 0).drift.names == ()


def test_a_term_that_the_data_leave_open_has_an_infinite_error():
    data = gf.Observations([[0.0, 0], [10, 0], [30, 0]], [1.0, 2, 5])
    errors = gf.Kriging(MODEL, data, gf.Drift(1)).drift.standard_errors
    assert np.isinf(errors).tolist() == [False, False, True]
