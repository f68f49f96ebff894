import numpy as np
import pytest
from numpy.testing import assert_allclose

import geofield as gf

POINTS = np.random.default_rng(0).uniform(0, 100, (150, 2))
TARGETS = 20 + 0.6 * POINTS[:12]


def kriging_of(model, **options):
    data = gf.Observations(POINTS, gf.simulator(model, POINTS).sample(rng=1)[0])
    return gf.Kriging(model, data, **options)


@pytest.mark.parametrize("neighbours", [None, 20])
@pytest.mark.parametrize(
    ("model", "side", "unit"), [(gf.Spherical(length=300), 25, 1), (gf.Power(nu=1.5), 40, 1660)]
)
def test_a_block_wider_than_the_data_spacing_is_as_close_as_reported(model, side, unit, neighbours):
    kriging = kriging_of(model, neighbours=neighbours)
    found, fine = (kriging.predict(TARGETS, block=side, block_points=n) for n in (None, 56))
    report = found.report
    assert np.abs(found.variance / fine.variance - 1).max() <= report.quadrature_error <= 0.01
    assert np.abs(found.variance - fine.variance).max() <= report.variance_error * unit
    assert np.abs(found.mean - fine.mean).max() <= report.mean_error * unit**0.5
    assert not report.exact


def test_too_few_points_are_used_as_asked_with_a_warning():
    with pytest.warns(gf.ApproximationWarning, match="with 4 points per axis"):
        found = kriging_of(gf.Spherical(length=300)).predict(TARGETS, block=25, block_points=4)
    assert found.report.quadrature_error > 0.5


def test_a_nugget_that_a_function_hides_averages_out_too():
    def hidden(x, y):
        return np.exp(-np.hypot(x, y) / 30) + 0.5 * ((x == 0) & (y == 0))

    data, offsets = gf.Observations(POINTS, POINTS[:, 0]), [[0, 0], [3, 1]]
    stated = gf.Exponential(length=30) + gf.Nugget(variance=0.5)
    a, b = (gf.Kriging(x, data).predict(POINTS[:3], block=offsets) for x in (hidden, stated))
    assert_allclose([a.mean, a.variance], [b.mean, b.variance])


@pytest.mark.parametrize(
    "block",
    [
        {"block": 5, "block_points": 100_000},
        {"block": 5, "block_points": 300},
        {"block": POINTS.repeat(7000, 0)},
    ],
)
def test_a_block_of_too_many_points_is_refused_at_once(block):
    with pytest.raises(gf.TooLargeError, match="at most 65,536 points"):
        kriging_of(gf.Exponential()).predict(TARGETS, **block)
