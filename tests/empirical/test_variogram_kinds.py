import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import geofield as gf

RADIUS = 6371.0088
PAIRS = [["zinc", "zinc.lead"], ["zinc.lead", "lead"]]


def scatter(count, ndim, seed=0):
    rng = np.random.default_rng(seed)
    return rng.random((count, ndim)), rng.standard_normal(count)


def all_pairs(points, values):
    i, j = np.triu_indices(len(points), 1)
    return points[i] - points[j], (values[i] - values[j]) ** 2 / 2, i, j


def assert_bins(empirical, distance, halves):
    slot = np.searchsorted(empirical.edges, distance) - 1
    inside = (slot >= 0) & (slot < len(empirical.edges) - 1) & ~np.isnan(halves)
    bins = pd.DataFrame({"h": distance, "half": halves})[inside].groupby(slot[inside])
    assert_array_equal(empirical.count, bins.size())
    assert_allclose(np.c_[empirical.distance, empirical.semivariance], bins.mean(), rtol=1e-10)


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
def test_far_tiles_keep_their_digits_in_map_coordinates(estimator):
    grid = gf.Grid((60, 40), spacing=0.1, origin=(5e5, 4e6))
    data = gf.Observations(grid.points, 1e3 * np.arange(2400) + scatter(2400, 1)[1])
    options = {"bins": np.arange(6), "estimator": estimator}
    expanded = gf.empirical_variogram(data, **options)
    direct = gf.empirical_variogram(data, direction=0, tolerance=90, **options)
    assert_array_equal(expanded.count, direct.count)
    assert_allclose(expanded.distance, direct.distance, rtol=1e-12)
    assert_allclose(expanded.semivariance, direct.semivariance, rtol=1e-12)


def test_default_bins_resolve_clusters_and_leave_even_data_alone():
    points, values = scatter(400, 2)
    clusters = gf.Observations(points + 300 * points[:10].repeat(40, axis=0), values)
    assert np.count_nonzero(gf.empirical_variogram(clusters).distance < 1) >= 5
    assert len(gf.empirical_variogram(gf.Observations(points, values)).edges) == 16


def test_a_dip_and_a_bandwidth_choose_their_pairs():
    points, values = scatter(300, 3)
    empirical = gf.empirical_variogram(
        gf.Observations(points, values), 6, direction=90, dip=30, tolerance=40, bandwidth=0.15
    )
    lags, halves, _, _ = all_pairs(points, values)
    axis, distance = np.array([0, 0.75**0.5, -0.5]), np.linalg.norm(lags, axis=1)
    aside = np.linalg.norm(np.cross(lags, axis), axis=1)
    seen = aside <= np.minimum(0.15, distance * np.sin(np.radians(40)))
    assert_bins(empirical, distance[seen], halves[seen])
    dipping = gf.Spherical(length=(9, 1e-3, 1e-3), angle=(90, 30, 0))
    assert dipping.covariance(*empirical.direction) > 0.8


def test_the_downhole_variogram_is_gstats(table):
    holes = pd.read_csv(Path(__file__).parents[1] / "io" / "cases" / "drillholes.csv")
    data = gf.Observations(holes[["x", "y", "z"]], holes.grade, groups=holes.hole)
    empirical = gf.empirical_variogram(data, np.r_[0, 0.75 + np.arange(10)], downhole=True)
    expected = pd.DataFrame(table("downhole.csv"))
    assert_allclose(empirical.to_frame()[expected.columns], expected, rtol=0, atol=1e-10)
    assert_allclose(empirical.direction, [0, 0, -1], atol=0.05)


def test_downhole_pairs_share_a_group_even_when_sampled():
    (points, values), groups = scatter(600, 3), np.arange(600) % 3
    data = gf.Observations(points, values + 100 * groups, groups=groups)
    lags, halves, i, j = all_pairs(points, values)
    same = groups[i] == groups[j]
    whole = gf.empirical_variogram(data, 3, 2, downhole=True)
    assert_bins(whole, np.linalg.norm(lags[same], axis=1), halves[same])
    with pytest.warns(gf.ApproximationWarning, match="1 in 3 "):
        assert gf.empirical_variogram(data, 3, 2, downhole=True, max_pairs=25e3).semivariance[0] < 2


def test_cross_variograms_are_gstats(table, study, gstat_edges):
    soil, rows = table(study.survey), table("cross_variograms.csv")
    logs = pd.DataFrame({name: np.log(soil[name]) for name in ("zinc", "lead")})
    empirical = gf.empirical_variogram(
        gf.Observations(np.c_[soil["x"], soil["y"]], logs), gstat_edges
    )
    expected = [[rows["semivariance"][rows["pair"] == x] for x in row] for row in PAIRS]
    assert_allclose(empirical.semivariance.T, expected, rtol=0, atol=1e-10)
    assert list(empirical.to_frame().groupby(["first", "second"]).size()) == [15] * 3


def test_each_entry_uses_the_places_that_have_both_variables():
    points, values = scatter(400, 2)[0], np.random.default_rng(1).normal(size=(400, 3))
    values[::2, 0] = values[1::2, 1] = values[:100, 2] = np.nan
    means = [0, gf.Drift(0), lambda x, y: x]
    data = gf.Observations(points, values * [1e-3, 1, 1] + np.outer(points[:, 0], [0, 0, 1]))
    empirical = gf.empirical_variogram(data, 4, mean=means)
    lags, _, i, j = all_pairs(points, values[:, 0])
    changes = (values[i] - values[j]) * [1e-3, 1, 1]
    for a, b in [(0, 0), (2, 0), (1, 2), (2, 2)]:
        entry = empirical.between(a, b)
        assert_bins(entry, np.linalg.norm(lags, axis=1), changes[:, a] * changes[:, b] / 2)
        assert_array_equal(empirical.semivariance[:, a, b], entry.semivariance)
    assert np.isnan(empirical.semivariance[:, 0, 1]).all()
    assert_array_equal(empirical.count, empirical.between(2, 2).count)


def test_intervals_are_left_out_with_a_warning():
    data = gf.Observations([0, 1, 2, 3], [1, 3, 2, np.nan], upper=[np.nan] * 3 + [0.1])
    with pytest.warns(gf.DataWarning, match="1 values that are known only as intervals"):
        assert_allclose(gf.empirical_variogram(data, [0, 1]).semivariance, [1.25])


def test_indicators_of_codes_and_of_thresholds():
    assert_array_equal(gf.indicators(gf.Observations([0, 1], [7, 3])).values, [[0, 1], [1, 0]])
    data = gf.Observations([0, 1, 2], [1, 3, np.nan], upper=[np.nan, np.nan, 2])
    expected = [[1, 1], [0, 0], [np.nan, 1]]
    assert_array_equal(gf.indicators(data, thresholds=[1, 2]).values, expected)
    with pytest.raises(gf.InvalidValueError, match="row 1 holds 3"):
        gf.indicators(data, ["shale", "sand"])


def test_indicators_state_their_limit():
    data = gf.Observations(range(200), range(200))
    for names in (None, map(str, range(40_000))):
        with pytest.raises(gf.InvalidValueError, match="at most 100 categories"):
            gf.indicators(data, names)


def test_indicators_are_kriged_as_numbers_and_not_as_codes(tmp_path):
    (tmp_path / "rocks.csv").write_text("x,y,rock\n0,0,shale\n1,0,sand\n2,1,sand\n")
    names = ["shale", "sand"]
    data = gf.indicators(gf.read_observations(tmp_path / "rocks.csv", "rock", categories=names))
    model = gf.Coregionalization([(gf.Exponential(), np.eye(2))], names)
    assert_allclose(gf.Kriging(model, data).predict([[0, 0]]).mean, [[1, 0]], atol=1e-12)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_map_holds_each_pair_at_its_lag_and_the_opposite(ndim):
    points, values = scatter(250, ndim)
    reach = np.array([0.4, 0.2, 0.6][:ndim])
    found = gf.variogram_map(gf.Observations(points, values), 2, reach)
    lags, halves, _, _ = all_pairs(points, values)
    for cell in itertools.product([0, 2, 3], repeat=ndim):
        centre = (np.array(cell) - 2) * reach / 2
        near = [(np.abs(x - centre) < reach / 4).all(axis=1) for x in (lags, -lags)]
        assert found.count[cell] == np.count_nonzero(near[0] | near[1])
        assert found.semivariance[cell] == pytest.approx(halves[near[0] | near[1]].mean())
    assert_allclose(found.to_frame().iloc[0, :ndim], -reach)


def test_space_and_time_have_bins_for_one_place_and_one_time():
    stations = scatter(30, 2)[0]
    points = np.c_[stations.repeat(12, axis=0), np.tile(np.arange(12), 30)]
    values = scatter(360, 1)[1]
    empirical = gf.empirical_variogram(gf.Observations(points, values), 3, 0.6, time_bins=3)
    lags, halves, _, _ = all_pairs(points, values)
    pairs = pd.DataFrame({"u": np.abs(lags[:, 2]), "h": np.hypot(*lags.T[:2]), "half": halves})
    pairs = pairs[(pairs.u <= 3) & (pairs.h <= 0.6)]
    bins = pairs.groupby([pairs.u.to_numpy(), np.ceil(pairs.h.to_numpy() / 0.2)])
    assert_allclose(empirical.to_frame(), np.c_[bins.mean(), bins.size()], rtol=1e-10)
    assert (empirical.time_lag[0], empirical.distance[3], len(empirical)) == (0, 0, 15)


@pytest.mark.parametrize(
    "estimate",
    [
        lambda *data, **grid: gf.variogram_map(*data, 2, (4, 1, 2), **grid),
        lambda *data, **grid: gf.empirical_variogram(*data, [0, 1, 3], time_bins=[0, 1, 2], **grid),
    ],
    ids=["map", "space and time"],
)
def test_a_field_gives_what_its_nodes_give(estimate):
    grid, field = gf.Grid((6, 5, 4), spacing=(1, -0.5, 1)), scatter(120, 1)[1]
    field[::7] = np.nan
    by_fft = estimate(field.reshape(grid.shape), grid=grid)
    assert_allclose(by_fft.to_frame(), estimate(gf.Observations(grid.points, field)).to_frame())


def test_distances_on_the_globe_are_chords_across_the_date_line():
    points, values = scatter(300, 2)
    lonlat = points * [40, 30] + [160, 50]
    lon, lat = np.radians(lonlat.T)
    i, j = np.triu_indices(300, 1)
    haversine = np.sin((lat[i] - lat[j]) / 2) ** 2
    haversine += np.cos(lat[i]) * np.cos(lat[j]) * np.sin((lon[i] - lon[j]) / 2) ** 2
    lonlat[:, 0] = (lonlat[:, 0] + 180) % 360 - 180
    data = gf.Observations(lonlat, values, geographic=True)
    halves = all_pairs(points, values)[1]
    assert_bins(gf.empirical_variogram(data), 2 * RADIUS * np.sqrt(haversine), halves)


def test_directions_on_the_globe_are_local():
    grid = gf.Grid((9, 7), origin=(176, 55), geographic=True)
    by_latitude = np.tile(np.arange(7.0), (9, 1))
    east, north = (
        gf.empirical_variogram(by_latitude, [0, 120], direction=x, tolerance=5, grid=grid)
        for x in (0, 90)
    )
    assert_allclose([east.semivariance, north.semivariance], [[0], [0.5]])
    lags = gf.variogram_map(by_latitude, 1, 111, grid=grid)
    assert_allclose(lags.semivariance[:, 1], 0)


def test_declustering_joins_the_sides_of_the_date_line():
    places = gf.Points([[179.999, 10], [-179.999, 10], [170, 0]], geographic=True)
    assert_allclose(gf.declustering_weights(places, 200), [0.25, 0.25, 0.5], atol=0.01)


CLOUD = gf.Observations(*scatter(20, 3))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gf.empirical_variogram(CLOUD, dip=30), "needs a direction"),
        (lambda: gf.empirical_variogram(CLOUD, dip=100), "dip"),
        (lambda: gf.empirical_variogram(CLOUD, dip=90, time_bins=2), "three axes of space"),
        (lambda: gf.empirical_variogram(CLOUD, bandwidth=1), "give direction"),
        (lambda: gf.empirical_variogram(CLOUD, downhole=True), "groups="),
        (lambda: gf.empirical_variogram(CLOUD, mean=[0, 1]), "one for each of"),
        (lambda: gf.empirical_variogram(CLOUD).between("zinc", 0), "no variable 'zinc'"),
        (lambda: gf.empirical_variogram(gf.Observations([0, 1], [1, 2]), time_bins=2), "one axis"),
        (lambda: gf.variogram_map(CLOUD, 500), "fewer"),
        (lambda: gf.variogram_map(CLOUD, 2, 1e-9), "no pair"),
    ],
)
def test_an_error_names_its_cause(call, cause):
    with pytest.raises(gf.GeofieldError, match=cause):
        call()


@pytest.mark.parametrize(("count", "step"), [(120, 20), (1000, 1), (12, 2)])
def test_default_bins_down_a_hole_are_its_samples_steps(count, step):
    hole, depth = np.indices((2, count)).reshape(2, -1)
    points = np.c_[0.1 * hole, 0 * hole, -step * depth]  # twins, far closer than a step
    data = gf.Observations(points, np.sin(depth), groups=hole)
    distance = gf.empirical_variogram(data, downhole=True).distance
    assert distance[:3] == pytest.approx(step * np.array([1, 2, 3]))
    assert len(distance) <= 30
