import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf

LINE = gf.Observations([0, 1, 2, 10], [1.0, 3.0, 2.0, 7.0])
SQUARE = gf.Observations([[0, 0], [1, 0], [0, 1], [1, 1]], [1.0, 2.0, 4.0, 8.0])


def pair_by_pair(points, values, edges, axis=None, tolerance=22.5):
    i, j = np.triu_indices(len(points), 1)
    lags = points[i] - points[j]
    distance, squares = np.linalg.norm(lags, axis=1), (values[i] - values[j]) ** 2
    seen = True
    if axis is not None:
        cosine = np.abs(lags @ axis) / distance / np.linalg.norm(axis)
        seen = cosine >= np.cos(np.radians(tolerance))
    bins = [seen & (distance > low) & (distance <= high) for low, high in pairwise(edges)]
    return np.array([(b.sum(), distance[b].mean(), squares[b].mean() / 2) for b in bins if b.any()])


def columns(empirical):
    return np.c_[empirical.count, empirical.distance, empirical.semivariance]


def test_too_many_pairs_are_sampled_evenly_and_the_same_way_each_time():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 100, (3000, 2))
    data = gf.Observations(points, np.sin(points[:, 0] / 9) + rng.normal(size=3000))
    whole = gf.empirical_variogram(data, 5, max_pairs=None)
    with pytest.warns(gf.ApproximationWarning, match="1 in 5 of their pairs"):
        sampled, again = (
            gf.empirical_variogram(data, 5, max_pairs=4.4e5, workers=k) for k in (1, 2)
        )
    assert (whole.sampled_share, sampled.sampled_share) == (1, 0.2)
    assert "sampled pairs" in repr(sampled)
    assert_array_equal(columns(sampled), columns(again))
    assert_allclose(columns(sampled), columns(whole) * [0.2, 1, 1], rtol=0.02)
    assert gf.empirical_variogram(data, 5, max_distance=5, max_pairs=4.4e5).sampled_share == 1


def test_a_grid_is_sampled_only_where_its_pairs_are_visited():
    field, options = np.random.default_rng(0).normal(size=(40, 40)), {"grid": gf.Grid((40, 40))}
    whole = gf.empirical_variogram(field, 3, max_pairs=1e5, **options)
    with pytest.warns(gf.ApproximationWarning, match="max_pairs"):
        robust = gf.empirical_variogram(field, 3, estimator="cressie", max_pairs=1e5, **options)
    assert robust.sampled_share < whole.sampled_share == 1
    assert_allclose(robust.count, whole.count * robust.sampled_share, rtol=0.05)


def test_absurd_sizes_are_refused():
    with pytest.raises(gf.InvalidValueError, match="bins must be at most 100,000"):
        gf.empirical_variogram(LINE, bins=10**12)
    with pytest.raises(gf.InvalidValueError, match="degree must be at most 20"):
        gf.empirical_variogram(LINE, mean=gf.Drift(10**6))


@pytest.mark.parametrize(
    ("case", "azimuth"),
    [("matheron", 0), ("cressie", 0), ("residual", 0)]
    + [("directional", azimuth) for azimuth in (0, 45, 90, 135)],
)
def test_variograms_are_gstats(table, soil, gstat_edges, case, azimuth):
    rows = table("variograms.csv")
    rows = rows[(rows["case"] == case) & (rows["azimuth"] == azimuth)]
    empirical = gf.empirical_variogram(
        soil(with_river=case == "residual"),
        gstat_edges,
        direction=90 - azimuth if case == "directional" else None,
        estimator="cressie" if case == "cressie" else "matheron",
    )
    assert_array_equal(empirical.count, rows["count"])
    assert_allclose(empirical.distance, rows["distance"], rtol=0, atol=1e-10)
    assert_allclose(empirical.semivariance, rows["semivariance"], rtol=0, atol=1e-10)


@pytest.mark.parametrize("bins", [2, 15, 300])
@pytest.mark.parametrize(
    ("ndim", "axis"), [(1, None), (2, None), (2, (1, -2)), (3, None), (3, (1, 2, 3))]
)
def test_tiles_count_every_pair_once(ndim, axis, bins):
    rng = np.random.default_rng(ndim)
    points, values = rng.random((500, ndim)), rng.standard_normal(500)
    empirical = gf.empirical_variogram(gf.Observations(points, values), bins, direction=axis)
    assert_allclose(columns(empirical), pair_by_pair(points, values, empirical.edges, axis), 1e-11)


@given(
    shape=st.lists(st.integers(3, 7), min_size=1, max_size=3),
    spacing=st.sampled_from([0.1, -0.3, 25.0]),
    directed=st.booleans(),
    estimator=st.sampled_from(["matheron", "cressie"]),
    degree=st.integers(0, 1),
)
def test_a_grid_with_gaps_gives_what_its_points_give(shape, spacing, directed, estimator, degree):
    grid = gf.Grid(shape, spacing, origin=7.7)
    field = 1e4 + np.random.default_rng(0).standard_normal(shape)
    field.flat[3::4] = np.nan
    options = {
        "bins": abs(spacing) * np.arange(6),
        "direction": 45 if directed and len(shape) > 1 else None,
        "tolerance": 45,
        "estimator": estimator,
        "mean": gf.Drift(degree),
    }
    by_points = gf.empirical_variogram(gf.Observations(grid.points, field.ravel()), **options)
    by_grid = gf.empirical_variogram(np.ma.masked_invalid(field), grid=grid, **options)
    assert_allclose(columns(by_grid), columns(by_points), rtol=1e-9, atol=1e-12)


def test_stacked_fields_pool_their_pairs():
    pooled = gf.empirical_variogram([[0, 2, 4], [0, 4, np.nan]], [0, 1], grid=gf.Grid(3))
    assert_allclose(columns(pooled), [[3, 1, (4 + 4 + 16) / 6]])


def test_pairs_on_an_edge_fall_in_the_lower_bin_despite_rounding():
    data = gf.Observations(0.1 * np.arange(30), np.arange(30.0))
    assert_array_equal(gf.empirical_variogram(data, 3, 0.3).count, [29, 28, 27])


def test_empty_bins_are_left_out_and_the_rest_are_indexed():
    empirical = gf.empirical_variogram(LINE, bins=[0, 1, 2, 5, 8])
    assert_array_equal(empirical.bin_index, [0, 1, 3])
    assert_allclose(columns(empirical), [[2, 1, 1.25], [1, 2, 0.5], [1, 8, 12.5]])


def test_a_known_mean_or_a_drift_is_taken_out():
    x = np.arange(20.0)
    data = gf.Observations(np.c_[x, 2 * x] + 5e6, 3 * x + (-1) ** x)
    known = gf.empirical_variogram(data, [0, 3], mean=lambda x, y: 3 * (x - 5e6))
    fitted = gf.empirical_variogram(data, [0, 3], mean=gf.Drift(1))
    residuals = data.values - np.polyval(np.polyfit(x, data.values, 1), x)
    assert_allclose(known.semivariance, [2])
    assert_allclose(fitted.semivariance, [np.mean(np.diff(residuals) ** 2) / 2])


def test_constant_values_have_no_semivariance():
    data = gf.Observations(np.arange(9), np.full(9, 0.1))
    assert not gf.empirical_variogram(data).semivariance.any()
    assert not gf.empirical_variogram(np.full(9, 0.1), grid=gf.Grid(9)).semivariance.any()


def test_repeated_rows_count_once():
    twice = gf.Observations(np.tile(LINE.coords, (2, 1)), np.tile(LINE.values, 2))
    assert_array_equal(*(columns(gf.empirical_variogram(data)) for data in (twice, LINE)))


def test_the_result_does_not_depend_on_the_threads():
    rng = np.random.default_rng(0)
    data = gf.Observations(rng.random((1000, 2)), rng.random(1000))
    assert_array_equal(*(columns(gf.empirical_variogram(data, workers=n)) for n in (1, 3)))


def test_pairs_are_never_all_in_memory():
    rng = np.random.default_rng(0)
    data = gf.Observations(rng.random((5000, 2)), rng.random(5000))
    gf.empirical_variogram(LINE)  # imports are not counted
    tracemalloc.start()
    pairs = gf.empirical_variogram(data, max_distance=2, workers=2).count.sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pairs == 5000 * 4999 // 2
    assert peak < pairs


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (gf.Observations([0], [1]), {}, "at least 2"),
        (gf.Observations([0, 1], [1, 2]), {}, "no pair.*max_distance"),
        (gf.Observations([3, 3, 3], [1, 2, 4], error_variance=1), {}, "in one place"),
        (gf.Observations([0, 1], [[1, 2], [3, 4]]), {"estimator": "cressie"}, "one variable"),
        (LINE, {"mean": gf.Drift(3)}, "no residuals"),
        (LINE, {"bins": 0}, "bins"),
        (LINE, {"bins": [0, 2, 1]}, "rising edges"),
        (LINE, {"bins": [0, 2], "max_distance": 3}, "only one"),
        (LINE, {"max_distance": np.inf}, "max_distance"),
        (LINE, {"estimator": "median"}, "estimator"),
        (LINE, {"direction": 0}, "one axis"),
        (LINE, {"grid": gf.Grid(4)}, "grid goes with a field"),
        (SQUARE, {"direction": [0, 45, 90]}, "one variogram for each"),
        (SQUARE, {"direction": 0, "tolerance": 91}, "tolerance"),
        (SQUARE, {"direction": 20, "tolerance": 5, "max_distance": 2}, "within 5 degrees"),
        (np.ones((3, 3)), {}, "grid="),
        (np.ones((3, 3)), {"grid": gf.Grid((3, 4))}, "shape"),
        ([1, np.inf, 2], {"grid": gf.Grid(3)}, r"infinite at \[1\]"),
        ([1, np.nan, np.nan], {"grid": gf.Grid(3)}, "at least 2"),
    ],
)
def test_an_error_names_its_cause(data, options, cause):
    with pytest.raises(gf.GeofieldError, match=cause):
        gf.empirical_variogram(data, **options)


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
@pytest.mark.parametrize("mean", [None, gf.Drift(degree=1), lambda x, y: np.sqrt(-x)])
def test_a_masked_grid_gives_the_variogram_of_its_active_nodes(estimator, mean):
    rng = np.random.default_rng(1)
    active = rng.random((12, 9)) < 0.7
    active[:4] = active[:, -2:] = False
    grid = gf.Grid(active.shape, spacing=(-2, 1.5), origin=(7, 0), active=active)
    field = np.where(active, rng.standard_normal(active.shape), np.inf)
    data = gf.Observations(grid.points[active.ravel()], field[active])
    gridded = gf.empirical_variogram(field, 4, estimator=estimator, mean=mean, grid=grid)
    scattered = gf.empirical_variogram(data, 4, estimator=estimator, mean=mean)
    assert_array_equal(gridded.count, scattered.count)
    assert_allclose(gridded.semivariance, scattered.semivariance)
