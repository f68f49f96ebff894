import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import geofield as gf

SKEWED = np.random.default_rng(0).lognormal(size=200)
TIED = np.where(SKEWED < 1, 0, SKEWED.round())


@pytest.mark.parametrize(
    ("power", "mean", "variance"),
    [
        (0, 1, 9),
        (1e-6, 1, 4),
        (0.05, -3, 9),
        (0.5, -2.5, 1),
        (2, 0, 1),
        (2, 5, 0.1),
        (-0.1, 1, 0.3),
    ],
)
def test_a_box_cox_expectation_is_the_integral(power, mean, variance):
    def integrand(x):
        value = max(1 + power * x, 0) ** (1 / power) if power else np.exp(x)
        return value * stats.norm.pdf(x, mean, variance**0.5)

    start = max(mean - 9 * variance**0.5, -1 / power if power > 0 else -np.inf)
    expected = integrate.quad(integrand, start, mean + 12 * variance**0.5)[0]
    found = gf.BoxCoxTransform(power, shift=2).expectation(mean, variance)
    assert found + 2 == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("sample", [SKEWED, TIED], ids=["distinct", "tied"])
def test_a_normal_score_expectation_is_the_mean_over_quantiles(sample):
    transform = gf.NormalScoreTransform(sample)
    mean, variance = np.meshgrid([-2.5, 0, 0.4, 3], [1e-3, 0.3, 1, 2.5])
    normals = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    expected = transform.inverse(mean[..., None] + np.sqrt(variance)[..., None] * normals)
    assert_allclose(transform.expectation(mean, variance), expected.mean(axis=-1), atol=1e-3)


@pytest.mark.parametrize(
    "transform", [gf.LogTransform(1), gf.BoxCoxTransform(0.5), gf.NormalScoreTransform(TIED)]
)
def test_no_variance_gives_the_inverse_and_gaps_stay(transform):
    found = transform.expectation([0.7, np.nan, 0.7], [0, 1, np.nan])
    assert_allclose(found, [transform.inverse(0.7), np.nan, np.nan])


def test_each_variable_has_its_own_transform():
    parts = [gf.LogTransform(), None, gf.NormalScoreTransform(SKEWED)]
    transform, values = gf.PerVariableTransform(parts), SKEWED[:24].reshape(2, 4, 3)
    scores = transform.forward(values)
    assert_allclose(scores[..., :2], np.stack([np.log(values[..., 0]), values[..., 1]], -1))
    assert_allclose(transform.inverse(scores), values)
    expected = [np.e, 0, parts[2].expectation(0, 0.5)]
    assert_allclose(transform.expectation(0, [2, 7, 0.5]), expected)


def test_bounds_are_carried_and_those_that_say_nothing_go():
    nan, inf = np.nan, np.inf
    data = gf.Observations(
        range(4), [1, nan, nan, nan], lower=[0, 0, np.e, 0], upper=[9, 1, nan, nan]
    )
    logs = gf.LogTransform().forward(data)
    assert_allclose([logs.lower, logs.upper], [[-inf, -inf, 1], [np.log(9), 0, inf]])
    assert_array_equal(logs.is_interval, [False, True, True])
    both = gf.Observations([0], [[nan, nan]], upper=1)
    assert_allclose(
        gf.PerVariableTransform([gf.LogTransform(), None]).forward(both).upper, [[0, 1]]
    )


def test_a_bound_on_a_tie_takes_in_its_whole_share():
    transform = gf.NormalScoreTransform([0, 0, 0, 1, 1, 2, 3, 4, 5, 6])
    scores = transform.forward(gf.Observations([0, 1], [np.nan] * 2, lower=[0, 1], upper=[0.5, 2]))
    assert_allclose(stats.norm.cdf([scores.lower, scores.upper]), [[0, 0.3], [0.3, 0.55]])


def test_values_under_a_detection_limit_keep_their_share_of_the_scores():
    is_low = SKEWED < 0.8
    data = gf.Observations(
        range(200), np.where(is_low, np.nan, SKEWED), upper=np.where(is_low, 0.8, np.nan)
    )
    scores = gf.NormalScoreTransform(data).forward(data)
    assert_allclose(stats.norm.cdf(scores.upper[is_low]), is_low.mean(), atol=1 / 400)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gf.LogTransform().expectation(0, -1), "variance must be at least 0"),
        (lambda: gf.LogTransform().expectation([0, 1], [1, 2, 3]), "must agree"),
        (lambda: gf.BoxCoxTransform(-0.5).expectation(1, 1), "no finite inverse"),
        (lambda: gf.PerVariableTransform([None]).forward([[1, 2]]), "last axis"),
        (lambda: gf.PerVariableTransform([np.log]), "for each variable"),
        (lambda: gf.LogTransform().forward(gf.Observations([0], [np.nan], upper=0)), "row 0"),
    ],
)
def test_an_error_names_its_cause(call, cause):
    with pytest.raises(gf.GeofieldError, match=cause):
        call()
