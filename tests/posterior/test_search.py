"""Limits per group and per sector, where they turn away most of the nearest data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geofield as gf

RNG = np.random.default_rng(0)
# Six dense lines, and then scattered data in groups of three.
LINES = np.c_[RNG.random(6000), np.arange(6).repeat(1000) / 5]
POINTS = np.vstack([LINES, RNG.random((60, 2))])
GROUPS = np.append(np.arange(6).repeat(1000), 6 + np.arange(60) // 3)
DATA = gf.Observations(POINTS, RNG.normal(size=len(POINTS)), groups=GROUPS)
MODEL = gf.Exponential(length=(0.4, 0.2), angle=30) + gf.Nugget(variance=0.1)
AXES = np.array([[np.sqrt(3), -1], [1, np.sqrt(3)]]) / 2


def chosen_one_by_one(target, rule, without=-1):
    lags = (POINTS - target) @ AXES
    rows = np.argsort(np.hypot(*(lags / (2, 1)).T))
    rows = rows[(rows != without) & (np.hypot(*lags[rows].T) <= (rule.radius or np.inf))]
    for limit, keys in ((rule.per_group, GROUPS), (rule.per_sector, (lags >= 0) @ [1, 2])):
        if limit:
            firsts = [np.flatnonzero(keys[rows] == key)[:limit] for key in np.unique(keys)]
            rows = rows[np.sort(np.concatenate(firsts))]
    return rows[: rule.count]


def kriged_from(rows, target):
    return gf.Kriging(MODEL, gf.Observations(POINTS[rows], DATA.values[rows])).predict([target])


@pytest.mark.parametrize(
    "limits",
    [
        {"per_group": 2},
        {"per_group": 3, "count": 14},
        {"per_sector": 3},
        {"per_sector": 4, "count": 10, "radius": 0.8},
        {"per_sector": 2, "per_group": 2},
        {"per_sector": 3, "per_group": 4, "count": 9},
    ],
)
def test_the_neighbours_are_those_of_the_rule_however_many_data_it_turns_away(limits):
    rule, targets = gf.Neighbourhood(**limits), np.random.default_rng(1).uniform(-0.2, 1.2, (25, 2))
    found = gf.Kriging(MODEL, DATA, neighbours=rule).predict(targets)
    wanted = [kriged_from(chosen_one_by_one(x, rule), x).mean[0] for x in targets]
    assert_allclose(found.mean, wanted, atol=1e-8)


def test_a_datum_that_is_left_out_takes_no_turn_of_its_group():
    rule = gf.Neighbourhood(6, per_group=2)
    found = gf.Kriging(MODEL, DATA, neighbours=rule).cross_validate().predicted[::600]
    rows = range(0, len(POINTS), 600)
    wanted = [kriged_from(chosen_one_by_one(POINTS[i], rule, i), POINTS[i]).mean[0] for i in rows]
    assert_allclose(found, wanted, atol=1e-8)
