import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import geofield as gf

SKEWED = np.random.default_rng(0).lognormal(size=200)
TRANSFORMS = [
    gf.LogTransform(),
    gf.LogTransform(shift=2),
    gf.BoxCoxTransform(0),
    gf.BoxCoxTransform(0.3, shift=1),
    gf.BoxCoxTransform(-0.5),
    gf.NormalScoreTransform(SKEWED),
    gf.NormalScoreTransform(SKEWED, lower=-np.inf, upper=1e3),
]


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_the_inverse_undoes_a_rising_map_on_any_shape(transform):
    values = np.geomspace(1e-3, 500, 24).reshape(2, 3, 4)
    scores = transform.forward(values)
    assert (np.diff(scores.ravel()) > 0).all()
    assert_allclose(transform.inverse(scores), values, rtol=1e-9)
    assert transform.inverse(transform.forward(2.5)) == pytest.approx(2.5)


@pytest.mark.parametrize("transform", TRANSFORMS, ids=repr)
def test_gaps_stay_gaps(transform):
    scores = transform.forward(np.ma.array([1.0, -9.0, np.nan], mask=[0, 1, 0]))
    assert_array_equal(np.isnan(transform.inverse(scores)), [False, True, True])


def test_observations_keep_all_but_their_values():
    data = gf.Observations([0, 1, 2], [1.0, np.nan, np.e], covariates=[4, 5, 6])
    logs = gf.LogTransform().forward(data)
    assert_allclose(np.c_[logs.coords, logs.values, logs.covariates], [[0, 0, 4], [2, 1, 6]])
    assert (logs.missing_count, data.values[0]) == (1, 1)


def test_box_cox_is_its_formula_and_fits_scipys_power():
    assert_allclose(gf.BoxCoxTransform(0.3, 1).forward(SKEWED), ((SKEWED + 1) ** 0.3 - 1) / 0.3)
    sample = np.random.default_rng(0).gamma(2, size=300)
    assert gf.BoxCoxTransform.fit(sample).power == pytest.approx(stats.boxcox(sample)[1], abs=1e-4)


def test_scores_under_the_box_cox_limit_warn_and_stay_positive():
    with pytest.warns(gf.ApproximationWarning, match="under -2"):
        assert 0 < gf.BoxCoxTransform(0.5).inverse(-3) < 1e-300


@given(st.lists(st.integers(-5, 5), min_size=2, max_size=30).filter(lambda x: len(set(x)) > 1))
def test_normal_scores_are_quantiles_of_mid_ranks(values):
    expected = stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))
    assert_allclose(gf.NormalScoreTransform(values).forward(values), expected, atol=1e-12)


@pytest.mark.parametrize("tails", [{}, {"lower": -5, "upper": 50}, {"lower": -np.inf}])
@pytest.mark.parametrize(
    "values", [[0] * 7 + [1, 2, 9], [1, 2, 2, 2, 3, 3, 4, 8], [0, 1, 5, 5], [0, 0, 0, 1, 1]]
)
def test_every_tie_keeps_its_share(values, tails):
    weights = np.linspace(1, 2, len(values))
    transform = gf.NormalScoreTransform(values, weights, **tails)
    back = transform.inverse(stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000))
    for tied in (x for x in set(values) if values.count(x) > 1):
        share = np.average(np.equal(values, tied), weights=weights)
        assert np.mean(back == tied) == pytest.approx(share, abs=1e-4)
    assert_array_equal(transform.inverse(transform.forward(values)), values)


def test_values_beside_a_tie_come_back():
    transform, values = gf.NormalScoreTransform([0, 0, 0, 1, 2, 2, 3]), [0.01, 1.99, 2.01, 7]
    assert_allclose(transform.inverse(transform.forward(values)), values)


def test_a_weight_counts_like_repeats():
    weighted = gf.NormalScoreTransform([1, 2, 7], weights=[0.1, 0.3, 0.2])
    assert_allclose(weighted.scores, gf.NormalScoreTransform([1, 2, 2, 2, 7, 7]).scores, atol=1e-12)


def test_tails_end_where_they_are_told_to():
    far = [-9, 9]
    assert_allclose(gf.NormalScoreTransform([2, 3, 5], lower=1, upper=8).inverse(far), [1, 8])
    assert_array_equal(gf.NormalScoreTransform([2, 3, 5], lower=2, upper=5).inverse(far), [2, 5])
    assert gf.NormalScoreTransform([-1, 3, 5]).inverse(-9) < -10


@pytest.mark.parametrize("transform", [gf.LogTransform(), gf.NormalScoreTransform(SKEWED)])
def test_simulated_concentrations_are_positive_and_honour_the_data(transform):
    data = gf.Observations(np.arange(0, 60, 6), SKEWED[:10])
    simulator = gf.simulator(gf.Exponential(variance=4), gf.Grid(60), transform.forward(data))
    fields = transform.inverse(simulator.sample(50, rng=1))
    assert fields.min() > 0
    assert_allclose(fields[:, ::6], np.tile(data.values, (50, 1)))


def test_declustering_removes_the_pull_of_a_cluster():
    cluster = np.random.default_rng(0).uniform(8, 9, (100, 2))
    points = np.vstack([gf.Grid((10, 10), origin=0.5).points, cluster])
    assert points[:, 0].mean() > 6.5
    for cell_size in (None, 1, (1, 2)):
        weights = gf.declustering_weights(points, cell_size)
        assert weights.sum() == pytest.approx(1)
        assert weights @ points[:, 0] == pytest.approx(5, abs=0.15)


def test_points_in_one_place_weigh_the_same():
    assert_allclose(gf.declustering_weights(np.ones((4, 3))), 0.25)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gf.LogTransform().forward([1, 0]), r"above 0, but hold 0 at index \[1\].*shift"),
        (lambda: gf.LogTransform().forward([np.inf]), "finite"),
        (lambda: gf.LogTransform().inverse(1000), "finite inverse"),
        (lambda: gf.LogTransform().forward(gf.Observations([0], [1], 0.1)), "error_variance"),
        (lambda: gf.BoxCoxTransform(0.5).forward(-1), "at least 0"),
        (lambda: gf.BoxCoxTransform(-0.5).inverse(3), "finite inverse"),
        (lambda: gf.BoxCoxTransform("half"), "power"),
        (lambda: gf.BoxCoxTransform.fit([2, 2, 2]), "constant"),
        (lambda: gf.NormalScoreTransform([2, 2]), "constant"),
        (lambda: gf.NormalScoreTransform([np.nan]), "missing"),
        (lambda: gf.NormalScoreTransform([1, 2], [1]), "weights"),
        (lambda: gf.NormalScoreTransform([1, 2], [1, 0]), "weights"),
        (lambda: gf.NormalScoreTransform([1, 2], upper=1.5), "enclose"),
        (lambda: gf.NormalScoreTransform([1, 2]).forward(-1), "lower=0"),
        (lambda: gf.declustering_weights([0, 1], cell_size=0), "cell_size"),
        (lambda: gf.declustering_weights([]), "at least one"),
    ],
)
def test_an_error_names_its_cause(call, cause):
    with pytest.raises(gf.GeofieldError, match=cause):
        call()


class Log(gf.Transform):
    def to_scores(self, values):
        return np.log(values)

    def to_values(self, scores):
        return np.exp(scores)

    def value_range(self):
        return 0, np.inf


def test_a_subclass_gains_bounds_and_expectations():
    data = gf.Observations([0, 1], [2.0, np.nan], lower=[np.nan, 0], upper=[np.nan, 0.5])
    ours, preset = Log().forward(data), gf.LogTransform().forward(data)
    for name in ("values", "lower", "upper"):
        assert np.array_equal(getattr(ours, name), getattr(preset, name), equal_nan=True)
    mean, variance = np.array([-20, 0, 20, np.nan]), np.array([9, 0, 9, 1])
    assert_allclose(Log().expectation(mean, variance), np.exp(mean + variance / 2), rtol=1e-12)


def test_a_subclass_makes_no_silent_nan():
    with pytest.raises(gf.InvalidValueError, match=r"finite score under <Log>.* -1 at index \[1\]"):
        Log().forward([np.nan, -1])
    with pytest.raises(gf.InvalidTypeError, match="must define to_values"):
        gf.Transform().inverse([0])
