from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import geofield as gf

SOIL = gf.Spherical(variance=0.59, length=874) + gf.Nugget(variance=0.04)
TURNED = gf.Exponential(length=(40, 15), angle=30)


def chosen_by_hand(data, target, rule):
    turn = np.radians(30)
    lags = (data.coords - target) @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    rows = np.argsort(np.hypot(*(lags / (40, 15)).T))
    if rule.radius:
        rows = rows[np.hypot(*(lags[rows] / rule.radius).T) <= 1]
    for limit, keys in ((rule.per_group, data.groups), (rule.per_sector, (lags >= 0) @ [1, 2])):
        if limit:
            rows = (
                rows[[(keys[rows[:i]] == keys[x]).sum() < limit for i, x in enumerate(rows)]]
                if len(rows)
                else rows
            )
    return rows[: rule.count]


@given(
    count=st.none() | st.integers(1, 50),
    radius=st.sampled_from([None, 35.0, (60.0, 25.0)]),
    per_sector=st.none() | st.integers(1, 4),
    per_group=st.none() | st.integers(1, 3),
)
def test_each_target_is_kriged_from_the_data_that_the_rule_names(survey, **limits):
    data, rule = survey(TURNED, 150, groups=np.arange(150) % 9), gf.Neighbourhood(**limits)
    targets = np.array([[50.0, 50], [3, 97], [100, 20]])
    found = gf.Kriging(TURNED, data, neighbours=rule).predict(targets)
    for target, mean, variance in zip(targets, found.mean, found.variance):
        rows = chosen_by_hand(data, target, rule)
        near = gf.Observations(data.coords[rows], data.values[rows])
        wanted = gf.Kriging(TURNED, near).predict([target])
        assert_allclose([mean, variance], [*wanted.mean, *wanted.variance], atol=1e-9)


def test_a_radius_and_a_least_count_match_gstat(table, soil):
    rows = table("kriging_2.csv")
    rows = rows[rows["case"] == "radius"]
    wanted = np.array(
        [np.where(rows[x] == "NA", "nan", rows[x]) for x in ("mean", "variance")], float
    )
    kriging = gf.Kriging(SOIL, soil(), None, gf.Neighbourhood(10, 250.25, min_count=4))
    gaps = np.isnan(wanted[0]).sum()
    with pytest.warns(gf.DataWarning, match=f"{gaps} targets have too few neighbours"):
        found = kriging.predict(np.c_[rows["x"], rows["y"]])
    assert_allclose([found.mean, found.variance], wanted, atol=1e-8, rtol=0)
    assert found.report.unpredicted == gaps


@pytest.fixture(scope="module")
def holes():
    table = np.genfromtxt(
        Path(__file__).parents[1] / "io/cases/drillholes.csv",
        None,
        delimiter=",",
        names=True,
        encoding="utf-8",
    )
    data = gf.Observations(
        np.c_[table["x"], table["y"], table["z"]], table["grade"], groups=table["hole"]
    )
    model = gf.Spherical(variance=0.9, length=(400, 400, 6)) + gf.Nugget(variance=0.1)
    box = np.c_[data.coords.min(axis=0), data.coords.max(axis=0)]
    return model, data, gf.Grid.from_bounds(box, (12, 12, 5))


@pytest.mark.parametrize("count", [12, 24])
def test_a_drift_that_one_drillhole_cannot_determine_is_lowered(holes, count):
    model, data, grid = holes
    with pytest.warns(gf.ApproximationWarning, match="targets the neighbours do not") as caught:
        found = gf.Kriging(model, data, gf.Drift(1), count).predict(grid)
    assert len(caught) == 1
    assert f"at {found.report.lowered:,} targets" in str(caught[0].message)
    assert np.abs(found.mean).max() < 2 * np.abs(data.values).max()


@pytest.mark.filterwarnings("ignore::geofield.ApproximationWarning")
def test_a_limit_per_hole_comes_near_the_global_map(holes):
    model, data, grid = holes
    rule = gf.Neighbourhood(count=24, per_group=4)
    near, every = (gf.Kriging(model, data, gf.Drift(1), x).predict(grid) for x in (rule, None))
    assert np.abs(near.mean).max() < 1.2 * np.abs(data.values).max()
    assert np.corrcoef(near.mean.ravel(), every.mean.ravel())[0, 1] > 0.8


def test_cross_validation_skips_data_with_too_few_neighbours():
    data = gf.Observations([0.0, 1, 50], [1.0, 2, 9])
    with pytest.warns(gf.DataWarning, match="1 targets have too few"):
        check = gf.Kriging(gf.Nugget(), data, None, gf.Neighbourhood(radius=5)).cross_validate()
    assert_allclose(check.predicted, [2, 1, np.nan])
    assert check.rmse == pytest.approx(1)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"count": 0}, "count"),
        ({"radius": -1}, "radius"),
        ({"radius": (1, 2, 3)}, "radius"),
        ({"count": 3, "min_count": 4}, "min_count must be at most count"),
        ({"per_group": 2}, "needs data that have groups"),
    ],
)
def test_bad_limits_are_named(survey, limits, message):
    with pytest.raises(gf.InvalidValueError, match=message):
        gf.Kriging(TURNED, survey(TURNED), neighbours=gf.Neighbourhood(**limits))
