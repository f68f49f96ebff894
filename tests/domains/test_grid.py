import itertools
import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf


def test_points_are_the_nodes_in_c_order():
    grid = gf.Grid((3, 2, 2), spacing=(1, -2, 0.5), origin=(10, 0, 1))
    assert_array_equal(grid.points, list(itertools.product([10, 11, 12], [0, -2], [1, 1.5])))
    assert (grid.ndim, grid.size, grid.shape) == (3, 12, (3, 2, 2))


def test_bounds_give_cell_centres():
    x, y = gf.Grid.from_bounds([(-1, 1), (-0.5, 0.5)], shape=(5, 2)).axes
    assert_allclose(x, [-0.8, -0.4, 0, 0.4, 0.8], atol=1e-15)
    assert_allclose(y, [-0.25, 0.25])


@given(
    count=st.integers(1, 300),
    step=st.floats(0.01, 1e3),
    sign=st.sampled_from([1, -1]),
    first=st.floats(-6e6, 6e6),
)
def test_axes_come_back_in_either_direction_and_far_from_the_origin(count, step, sign, first):
    nodes = np.linspace(first, first + sign * step * (count - 1), count)
    assert_allclose(gf.Grid.from_axes(nodes, [0, 1]).axes[0], nodes, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "axis",
    [
        range(9, 2, -3),
        np.array([9, 6, 3], dtype=np.uint8),
        pd.Series([9, 6, 3], index=[2, 0, 1]),
        pd.Index([9, 6, 3]),
        np.ma.masked_array([9, 6, 3]),
    ],
)
def test_an_axis_of_any_kind_is_read_by_position(axis):
    assert gf.Grid.from_axes(axis) == gf.Grid(3, spacing=-3, origin=9)


def test_single_precision_nodes_count_as_evenly_spaced():
    grid = gf.Grid.from_axes(np.linspace(5e5, 5e5 + 33, 101).astype(np.float32))
    assert grid.spacing == pytest.approx((0.33,))


def test_grids_are_frozen_values():
    grid = gf.Grid(np.array([3, 2]), spacing=[1, 1], origin=np.float32(0))
    assert {grid, pickle.loads(pickle.dumps(grid))} == {gf.Grid((3, 2))}
    assert attrs.evolve(grid, spacing=2) == gf.Grid((3, 2), 2) != grid
    with pytest.raises(AttributeError):
        grid.shape = (4, 4)


def test_a_huge_grid_costs_nothing_until_its_points_are_listed():
    grid = gf.Grid((10**7,) * 3)
    assert grid.size == 10**21
    with pytest.raises(gf.TooLargeError, match="coarser"):
        _ = grid.points


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gf.Grid((3, 0)), "shape must be .* at least 1, not 0"),
        (lambda: gf.Grid(2.5), "shape must be a whole number"),
        (lambda: gf.Grid((2, 2, 2, 2)), "1 to 3 axes"),
        (lambda: gf.Grid(3, spacing=0), "spacing must not be zero"),
        (lambda: gf.Grid((3, 3), spacing=(1, 2, 3)), "spacing .* each of 2 axes"),
        (lambda: gf.Grid(3, origin=np.nan), "origin must be a finite"),
        (lambda: gf.Grid.from_bounds([(1, 0)], 3), "low < high"),
        (lambda: gf.Grid.from_bounds([(0, 1), (0, 1)], (3, 3, 3)), "shape .* each of 2 axes"),
        (lambda: gf.Grid.from_axes([0, 1], [0, 1, 3]), "axis y .* from 1 to 2"),
        (lambda: gf.Grid.from_axes([2, 2]), "distinct"),
        (lambda: gf.Grid.from_axes([]), "flat array"),
        (lambda: gf.Grid.from_axes(*np.meshgrid([0, 1], [0, 1])), "flat array"),
        (lambda: gf.Grid.from_axes(np.ma.masked_equal([0, 1, 2], 1)), "finite"),
        (gf.Grid.from_axes, "1 to 3 axes, not 0"),
    ],
)
def test_a_bad_grid_is_refused(call, message):
    with pytest.raises(gf.GeofieldError, match=message):
        call()


MASK = np.array([[True, False], [True, True], [False, True]])


def test_masked_grids_are_equal_and_hash_alike_by_their_masks():
    grid = gf.Grid((3, 2), active=MASK)
    for same in (MASK.tolist(), MASK.astype(float), np.asfortranarray(MASK)):
        assert {gf.Grid((3, 2), active=same)} == {grid}
    assert grid not in (gf.Grid((3, 2)), gf.Grid((3, 2), active=~MASK))
    assert grid != gf.Grid((2, 3), active=MASK.reshape(2, 3))
    assert "active=<4 of 6>" in repr(grid)


def test_a_mask_is_a_read_only_copy_even_after_pickling():
    mask = MASK.copy()
    grid = gf.Grid((3, 2), active=mask)
    mask[:] = True
    for each in (grid, pickle.loads(pickle.dumps(grid)), attrs.evolve(grid)):
        assert each == grid
        assert_array_equal(each.active, MASK)
        assert not each.active.flags.writeable


def test_masked_entries_of_a_mask_are_not_active():
    assert_array_equal(
        gf.Grid((3, 2), active=np.ma.array(np.ones((3, 2)), mask=~MASK)).active, MASK
    )


def test_a_labelled_mask_is_matched_by_its_coordinates():
    xr = pytest.importorskip("xarray")
    raster = xr.DataArray(MASK.T[::-1], coords={"y": [1, 0], "x": [0, 1, 2]}, dims=("y", "x"))
    assert_array_equal(gf.Grid((3, 2), active=raster).active, MASK)
    with pytest.raises(gf.InvalidValueError, match="active has no single value"):
        gf.Grid((3, 2), origin=0.5, active=raster)


@pytest.mark.parametrize(
    ("active", "cause"),
    [
        (MASK.T, "shape"),
        (True, "shape"),
        ([[True, False], [True], [True, True]], "array"),
        (2 * MASK, "only True and False"),
        (np.where(MASK, 1, np.nan), "only True and False"),
        (MASK.astype(str), "array"),
        (MASK & False, "at none"),
    ],
)
def test_a_bad_mask_is_refused_with_its_cause(active, cause):
    with pytest.raises(gf.GeofieldError, match=f"active must .*{cause}"):
        gf.Grid((3, 2), active=active)
