import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geofield as gf

METALS = gf.Coregionalization(
    [
        (gf.Spherical(length=900), [[0.59, 0.53], [0.53, 0.52]]),
        (gf.Nugget(), [[0.05, 0.045], [0.045, 0.05]]),
    ],
    names=("zinc", "lead"),
)
UNITS = np.array([1.0, 1e6, 1e-3])
THREE = gf.Coregionalization(
    [
        (
            gf.Exponential(length=(40, 20), angle=20),
            np.outer(UNITS * [1, -1, 2], UNITS * [1, -1, 2]),
        ),
        (gf.Spherical(length=15), np.outer(UNITS, UNITS) * [[2, 1, 0], [1, 2, 1], [0, 1, 2]]),
        (gf.Nugget(), np.diag(UNITS**2) / 10),
    ]
)
TARGETS = np.array([[20.0, 30], [70, 55], [110, -5]])


def three(count=40, **options):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 100, (count, 2))
    values = gf.simulator(THREE, points).sample(rng=1)[0]
    values[rng.random(values.shape) < [0.6, 0.3, 0]] = np.nan
    return gf.Observations(points, values, **options)


def by_textbook(data, errors=0.0):
    """Simple cokriging of the first variable, ordinary of the second, universal of the third."""

    def matrix(a, b):
        blocks = THREE.covariance(*np.moveaxis(a[:, None] - b, -1, 0)) / np.outer(UNITS, UNITS)
        return blocks.transpose(0, 2, 1, 3).reshape(3 * len(a), -1)

    def drift(points):
        terms = np.zeros((len(points), 3, 4))
        terms[:, 1, 0], terms[:, 2, 1], terms[:, 2, 2:] = 1, 1, points
        return terms.reshape(-1, 4)

    values = (data.values / UNITS - [5, 0, 0]).ravel()
    kept, noise = ~np.isnan(values), np.diag(np.tile(errors / UNITS**2, len(data)))
    among, terms = (
        (matrix(data.coords, data.coords) + noise)[kept][:, kept],
        drift(data.coords)[kept],
    )
    sides = np.vstack([matrix(data.coords, TARGETS)[kept], drift(TARGETS).T])
    weights = np.linalg.solve(np.block([[among, terms], [terms.T, np.zeros((4, 4))]]), sides)
    covariance = (matrix(TARGETS, TARGETS) - weights.T @ sides).reshape(3, 3, 3, 3)
    return (values[kept] @ weights[:-4]).reshape(3, 3) + np.array([5, 0, 0]), np.einsum(
        "iaib->iab", covariance
    )


@pytest.mark.parametrize(
    ("options", "atol"),
    [
        ({}, 1e-9),
        ({"neighbours": gf.Neighbourhood(radius=1e3)}, 1e-8),
        ({"method": "iterative"}, 0.05),
    ],
)
def test_each_variable_has_its_own_units_places_mean_and_error(options, atol):
    errors = UNITS**2 * [0.3, 0, 0.1]
    data = three(error_variance=errors[None])
    found = gf.Kriging(THREE, data, [5, gf.Drift(0), gf.Drift(1)], **options).predict(TARGETS)
    mean, covariance = by_textbook(data, errors)
    assert_allclose(found.mean / UNITS, mean, atol=min(atol, 1e-5))
    assert_allclose(found.covariance / np.outer(UNITS, UNITS), covariance, atol=3 * atol)
    assert_allclose(found.variance, np.einsum("iaa->ia", found.covariance))


@pytest.mark.parametrize("case", ["ordinary", "sparse_zinc", "sparse_zinc_simple"])
def test_cokriging_matches_gstat(table, study, case):
    soil, rows = table(study.survey), table("cokriging.csv")
    rows, values = rows[rows["case"] == case], np.log(np.c_[soil["zinc"], soil["lead"]])
    if case != "ordinary":
        values[np.arange(len(values)) % 3 > 0, 0] = np.nan
    data = gf.Observations(np.c_[soil["x"], soil["y"]], values)
    kriging = gf.Kriging(METALS, data, [5.9, 4.8] if case.endswith("simple") else None)
    found = kriging.predict(np.c_[rows["x"], rows["y"]])
    names = ["zinc_mean", "lead_mean", "zinc_variance", "lead_variance", "covariance"]
    assert_allclose(
        [*found.mean.T, *found.variance.T, found.covariance[:, 0, 1]],
        [rows[x] for x in names],
        atol=1e-8,
        rtol=0,
    )


@pytest.mark.parametrize(
    "options", [{}, {"neighbours": gf.Neighbourhood(radius=1e3)}, {"method": "iterative"}]
)
@pytest.mark.parametrize("collocated", [False, True])
def test_cross_validation_leaves_out_a_row_or_a_value(options, collocated):
    data = three(25)
    check = gf.Kriging(THREE, data, **options).cross_validate(collocated=collocated)
    row = int(np.argmin(np.isnan(data.values).sum(axis=1)))
    rest = data.values.copy()
    rest[row, 1 if collocated else slice(None)] = np.nan
    wanted = gf.Kriging(THREE, gf.Observations(data.coords, rest)).predict(data.coords[[row]])
    rtol = 0.1 if "method" in options else 1e-8
    assert check.variance[row, 1] == pytest.approx(wanted.variance[0, 1], rel=rtol)
    assert check.predicted[row, 1] == pytest.approx(wanted.mean[0, 1], abs=3 * rtol * UNITS[1])
    assert np.array_equal(np.isnan(check.predicted), np.isnan(data.values))
    assert check.rmse.shape == (3,)


def test_columns_and_means_are_matched_by_name():
    frame = pd.DataFrame(
        {"x": [0.0, 300, 500], "lead": [1.0, 2, 4], "zinc": [7.0, None, 9]}, list("abc")
    )
    results = [
        gf.Kriging(METALS, gf.Observations.from_frame(frame, names, "x"), {"lead": 2, "zinc": 8})
        for names in (["zinc", "lead"], ["lead", "zinc"])
    ]
    assert_allclose(*(x.predict([0.0, 100]).mean for x in results))
    assert results[1].predict([0.0]).mean.tolist() == [[7, 1]]
    table = results[1].cross_validate().to_frame()
    assert table["lead", "observed"].to_dict() == frame["lead"].to_dict()


def test_blocks_masks_and_covariates_serve_several_variables():
    data = three(covariates=np.arange(40.0))
    grid = gf.Grid((3, 2), spacing=30.0, active=[[1, 1], [0, 1], [1, 1]])
    covariates, offsets = np.array([[1, np.nan], [3, 4], [5, 6]]), np.array([[-2.0, 1], [3, 0]])
    kriging = gf.Kriging(THREE, data)
    found = kriging.predict(grid, covariates, block=offsets)
    ends = [kriging.predict(grid.points[3:] + x, [4, 5, 6]).mean for x in offsets]
    assert_allclose(found.mean.reshape(6, 3)[3:], np.mean(ends, axis=0))
    assert np.isnan(found.covariance.reshape(6, -1)).all(axis=1).tolist() == [0, 1, 1, 0, 0, 0]
    assert_allclose(kriging.predict_mean(grid, covariates, block=offsets), found.mean)


def test_a_wrong_number_of_columns_and_an_unmeasured_variable_are_named():
    with pytest.raises(gf.InvalidValueError, match="2 variables, zinc, lead, and the data have 1"):
        gf.Kriging(METALS, gf.Observations([0.0, 1], [1.0, 2]))
    data = gf.Observations([0.0, 1], [[1, np.nan], [2, np.nan]])
    with pytest.raises(gf.InvalidValueError, match="lead was measured nowhere"):
        gf.Kriging(METALS, data)
    assert gf.Kriging(METALS, data, [0, 3]).predict([5e3]).mean.tolist() == [[0, 3]]
