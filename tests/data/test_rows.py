import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf
from geofield.data._observations import as_targets, subset

NAN, INF = np.nan, np.inf
PAIRS = pd.DataFrame({"a": [1, 2, 3], "b": [4, NAN, 6]})
SOILS = pd.DataFrame(
    {"x": range(6), "soil": ["sand", "clay", "peat"] * 2, "h": [0.0, 3, 1, 4, 2, 7]}
).assign(v=lambda f: f.soil.map({"clay": 1, "peat": 5, "sand": -2}) + 2 * f.h)


@pytest.mark.parametrize(
    "given",
    [[1, 2], [[1, 2]], [[1, 2], [1, 2], [1, 2]], {"b": 2, "a": 1}, pd.Series({"b": 2, "a": 1})],
)
def test_errors_may_differ_by_variable(given):
    assert gf.Observations([0, 1, 2], PAIRS, given).error_variance.tolist() == [[1, 2]] * 3


def test_errors_by_row_stay_flat_and_an_ambiguous_shape_warns():
    assert gf.Observations([0, 1, 2], PAIRS, [1, 2, 3]).error_variance.tolist() == [1, 2, 3]
    with pytest.warns(gf.DataWarning, match=r"one for each of the 2 rows; .* \(1, 2\)"):
        assert gf.Observations([0, 1], PAIRS[:2], [1, 2]).error_variance.shape == (2,)
    with pytest.raises(
        gf.InvalidValueError, match="each of the 3 points, or one entry for each of the 2"
    ):
        gf.Observations([0, 1, 2], PAIRS, [1, 2, 3, 4])


def test_only_the_exact_variable_of_a_repeat_is_merged():
    values = [[1, 10], [3, 20]]
    data = gf.Observations([0, 0], values, [[0, 1]], duplicates="mean")
    assert_array_equal(data.values, [[2, 10], [NAN, 20]])
    with pytest.raises(gf.InvalidValueError, match=r"rows 0 and 1 are both at .* 1.0 and 3.0"):
        gf.Observations([0, 0], values, [[0, 1]])


def test_groups_follow_their_rows():
    index = pd.Index([7, 8, 9])
    groups = pd.Series(["b", None, "a"], index)[::-1]
    data = gf.Observations(pd.Series([0, 1, 2], index), [1, NAN, 3], groups=groups)
    assert data.groups.tolist() == [1, 0]
    assert subset(data, slice(1)).groups.tolist() == [1]
    with pytest.raises(gf.InvalidValueError, match="groups must label every row, but row 1"):
        gf.Observations([0, 1], [1, 2], groups=["a", None])


def test_intervals_are_kept_intersected_and_closed_to_values():
    data = gf.Observations([0, 0, 1, 2], [NAN] * 4, lower=[1, 2, 4, NAN], upper=[3, NAN, 4, INF])
    assert (data.lower.tolist(), data.upper.tolist()) == ([2, 4], [3, 4])
    assert (data.is_interval.tolist(), data.values[1], data.missing_count) == ([True, False], 4, 1)


@pytest.mark.parametrize(
    ("x", "values", "message"),
    [
        ([0, 1], [NAN, 9], "row 1 has lower = 3.0 and upper = 4.0, and its value 9.0 is not"),
        ([0, 0], [NAN, NAN], r"rows 0 and 1 .* \[1.0, 2.0\] and \[3.0, 4.0\], which contradict"),
    ],
)
def test_contradictory_bounds_are_refused_by_row(x, values, message):
    with pytest.raises(gf.InvalidValueError, match=message):
        gf.Observations(x, values, lower=[1, 3], upper=[2, 4])


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_categories_are_matched_at_the_targets_by_name(kind):
    data = gf.Observations.from_frame(
        SOILS.astype({"soil": kind}), "v", "x", covariates=["soil", "h"]
    )
    targets = pd.DataFrame({"h": [1, 0, 0], "x": [9, 8, 7], "Soil": ["sand", "peat", None]})
    kriging = gf.Kriging(gf.Exponential(), data)
    assert_allclose(kriging.predict(targets, targets[::-1]).mean, [0, 5, NAN], atol=1e-9)
    assert_allclose(kriging.predict(data.coords, data.covariates).mean, SOILS.v, atol=1e-9)


def test_a_labelled_map_of_codes_is_matched_by_its_coordinates():
    data = gf.Observations(
        [[0, 0], [1, 1]], [1, 2], covariates={"zone": [4, 9]}, categorical="zone"
    )
    zones = xr.DataArray([[4, 4], [9, 4]], {"y": [1, 0], "x": [0, 1]})
    assert as_targets(gf.Grid((2, 2)), data, zones)[1].ravel().tolist() == [1, 0, 0, 0]
    with pytest.raises(gf.InvalidValueError, match=r"must have shape \(3, 2, 1\), not \(2, 3\)"):
        as_targets(gf.Grid((3, 2)), data, np.full((2, 3), 4))


def test_a_category_that_the_data_lack_is_a_counted_gap():
    data = gf.Observations(SOILS.x, SOILS.v, covariates=SOILS.soil)
    with pytest.warns(gf.DataWarning, match=r"\['loam'\] at 2 targets"):
        found = as_targets([0, 1, 2], data, ["loam", "peat", "loam"])[1]
    assert_array_equal(found, [[NAN, NAN], [1, 0], [NAN, NAN]])
    with pytest.raises(gf.InvalidValueError, match="name or number them alike"):
        as_targets([0, 1], data, [1, 2])


def test_categories_that_differ_only_in_spelling_warn():
    with pytest.warns(gf.DataWarning, match=r"\['Clay', 'clay'\], which are kept apart"):
        gf.Observations([0, 1, 2], [1, 2, 3], covariates={"soil": ["clay", "sand", "Clay"]})


def test_masked_codes_are_gaps():
    zones = np.ma.array([4, 9, 0], mask=[0, 0, 1])
    data = gf.Observations([0, 1, 2], [1, 2, 3], covariates={"zone": zones}, categorical="zone")
    assert (data.covariates.tolist(), data.missing_count) == ([[0], [1]], 1)


def test_a_single_category_is_refused():
    with pytest.raises(gf.InvalidValueError, match=r"'soil' needs 2 to 200 .* has 1: \['clay'\]"):
        gf.Observations([0, 1], [1, NAN], covariates={"soil": ["clay", "sand"]})
