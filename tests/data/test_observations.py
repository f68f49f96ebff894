import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import geofield as gf

COORDS = [[0, 5], [1, 4], [2, 3]]
NAN = np.nan


@pytest.mark.parametrize(
    "values",
    [
        [7, NAN, 9],
        [7, None, 9],
        np.ma.masked_equal([7, -999, 9], -999),
        pd.Series([7, NAN, 9], index=[2, 0, 1]),
        pd.Series([7, pd.NA, 9], index=list("bca"), dtype="Int64"),
        pd.Series([7, pd.NA, 9], dtype=object),
    ],
)
@pytest.mark.parametrize(
    "coords", [COORDS, np.array(COORDS, dtype=np.uint8), pd.DataFrame(COORDS, index=[5, 6, 4])]
)
def test_unrelated_rows_pair_up_by_position_and_missing_ones_are_counted(coords, values):
    data = gf.Observations(coords, values, error_variance=pd.Series([1, 2, 3], index=[9, 8, 7]))
    assert_array_equal(data.coords, np.array([[0.0, 5], [2, 3]]), strict=True)
    assert_array_equal(data.values, np.array([7.0, 9]), strict=True)
    assert_array_equal(data.error_variance, [1, 3])
    assert (len(data), data.missing_count, list(data.rows)) == (2, 1, [0, 2])


def test_a_missing_covariate_drops_its_row():
    data = gf.Observations(COORDS, [7, 8, 9], covariates=[NAN, 1, 2])
    assert_array_equal(np.c_[data.values, data.covariates], [[8, 1], [9, 2]])


def test_a_row_with_no_value_needs_no_place():
    assert gf.Observations([0, NAN], [1, NAN]).coords.tolist() == [[0]]


def test_a_row_stays_while_any_variable_is_present():
    data = gf.Observations(COORDS, [[1, NAN], [NAN, NAN], [3, 4]])
    assert_array_equal(data.values, [[1, NAN], [3, 4]])
    assert repr(data) == "<Observations: 2 points in 2-D, 2 variables, 1 missing>"


def test_there_may_be_no_rows():
    assert len(gf.Observations(np.empty((0, 2)), [])) == len(gf.Observations([1], [NAN])) == 0


def test_a_repeated_row_counts_once_whatever_the_sign_of_zero():
    data = gf.Observations([0.0, 1, -0.0], [0.0, 2, -0.0])
    assert (list(data.rows), data.duplicate_count) == ([0, 1], 1)


def test_conflicting_rows_are_named_by_their_original_numbers_with_the_remedies():
    message = r"rows 1 and 3 are both at \(5\.5, 62\.0\) but hold 39\.1 and 41\.7.*mean.*error_var"
    with pytest.raises(gf.InvalidValueError, match=message):
        gf.Observations([[0, 0], [5.5, 62], [1, 1], [5.5, 62]], [NAN, 39.1, 0, 41.7])


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1), st.integers(-5, 5)), min_size=1))
def test_averaging_matches_a_group_by_over_the_distinct_rows(rows):
    frame = pd.DataFrame(rows, columns=["x", "y", "value"])
    data = gf.Observations(frame[["x", "y"]], frame["value"], duplicates="mean")
    expected = frame.drop_duplicates().groupby(["x", "y"])["value"].mean().to_dict()
    assert dict(zip(map(tuple, data.coords), data.values)) == pytest.approx(expected)
    assert len(data) + data.duplicate_count == len(rows)


def test_noisy_values_at_one_point_are_all_kept():
    assert list(gf.Observations([0, 0, 0], [1, 2, 3], [0.5, 0.5, 0]).values) == [1, 2, 3]


def test_rows_at_one_point_fill_each_others_gaps():
    assert gf.Observations([0, 0], [[1, NAN], [NAN, 2]]).values.tolist() == [[1, 2]]


def test_the_callers_arrays_are_neither_changed_nor_shared():
    coords, values = np.array([0.0, 0, 1]), np.array([1.0, 3, 5])
    data = gf.Observations(coords, values, duplicates="mean")
    assert list(values) == [1, 3, 5]
    coords[:], values[:] = 9, 9
    assert_array_equal(np.c_[data.coords, data.values], [[0, 2], [1, 5]])
    with pytest.raises(ValueError, match="read-only"):
        data.values[0] = 0


def test_observations_survive_pickling():
    clone = pickle.loads(pickle.dumps(gf.Observations(COORDS, [7, NAN, 9], 0.5, [1, 2, 3])))
    assert_array_equal(np.c_[clone.values, clone.covariates], [[7, 1], [9, 3]])
    assert (list(clone.error_variance), clone.missing_count) == ([0.5, 0.5], 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": [1, 2]}, r"values must have one row for each of the 3 points, not shape \(2,"),
        ({"values": [1, np.inf, 3]}, "values must be finite.* row 1 holds inf"),
        ({"values": ["a", "b", "c"]}, "values must be an array of real numbers"),
        ({"coords": [0, 1, NAN], "rows": [10, 11, 12]}, "coords must be finite, but row 12"),
        ({"coords": np.ma.masked_equal(COORDS, 4)}, "coords must be finite, but row 1"),
        ({"coords": np.zeros((3, 4))}, r"coords must have shape \(n, d\)"),
        ({"coords": [[0, 1], [2], [3, 4]]}, "coords must be an array of real numbers"),
        ({"error_variance": -1}, "error_variance must be finite and at least 0"),
        ({"error_variance": [1, 2]}, "error_variance must have one row"),
        ({"covariates": [1, 2, np.inf]}, "covariates must be finite"),
        ({"duplicates": "first"}, "duplicates must be one of 'error', 'mean', not 'first'"),
    ],
)
def test_bad_observations_are_refused(changes, message):
    with pytest.raises(gf.GeofieldError, match=message):
        gf.Observations(**{"coords": COORDS, "values": [1, 2, 3]} | changes)
