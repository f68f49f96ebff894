import tracemalloc

import numpy as np
import pytest

import geofield as gf

SIMULATOR = gf.simulator(gf.Spherical(length=4), gf.Grid((12, 9)), mean=lambda x, y: x / 10)
LEVELS = [0, 0.01, 0.1, 0.5, 0.95, 1]


def test_maps_and_statistics_are_those_of_the_sample():
    def tonnage(field):
        return field[field > 2].sum()

    fields = np.exp(SIMULATOR.sample(1500, 7))
    summary = gf.summarize(SIMULATOR, 1500, 7, [1, 3], back_transform=np.exp, statistic=tonnage)
    np.testing.assert_allclose(summary.mean, fields.mean(axis=0))
    np.testing.assert_allclose(summary.std, fields.std(axis=0, ddof=1))
    np.testing.assert_allclose(summary.exceedance, [(fields > cut).mean(axis=0) for cut in (1, 3)])
    np.testing.assert_allclose(summary.statistics, [tonnage(field) for field in fields])
    assert "P(value &gt; 3)" in summary._repr_html_()


def test_a_large_mean_does_not_cancel_the_deviation():
    simulator = gf.simulator(gf.Nugget(), gf.Grid(5), mean=1e9)
    wanted = simulator.sample(200, 1).std(axis=0, ddof=1)
    np.testing.assert_allclose(gf.summarize(simulator, 200, 1).std, wanted, rtol=1e-6)


def test_quantiles_of_few_fields_are_exact():
    wanted = np.quantile(SIMULATOR.sample(32, 1), LEVELS, axis=0)
    np.testing.assert_allclose(gf.summarize(SIMULATOR, 32, 1, quantiles=LEVELS).quantiles, wanted)


@pytest.mark.parametrize("n", [33, 300, 10_000])
def test_the_histogram_adds_less_error_than_sampling(n):
    exact = np.quantile(SIMULATOR.sample(n, 1), LEVELS, axis=0)
    estimated = gf.summarize(SIMULATOR, n, 1, quantiles=LEVELS).quantiles
    np.testing.assert_allclose(estimated[[0, -1]], exact[[0, -1]])
    assert (np.diff(estimated, axis=0) >= 0).all()
    sampling_errors = np.array([3.73, 1.71, 1.25, 2.11]) / np.sqrt(n)
    assert (
        np.sqrt(((estimated - exact)[1:-1] ** 2).mean(axis=(1, 2))) < 0.7 * sampling_errors
    ).all()


@pytest.mark.parametrize("back", [np.exp, lambda x: -x, gf.LogTransform()])
def test_quantiles_go_through_a_monotonic_back_transform(back):
    fields = getattr(back, "inverse", back)(SIMULATOR.sample(21, 1))
    summary = gf.summarize(SIMULATOR, 21, 1, quantiles=[0.1, 0.5], back_transform=back)
    np.testing.assert_allclose(summary.quantiles, np.quantile(fields, [0.1, 0.5], axis=0))


def test_a_node_on_a_datum_has_no_spread():
    simulator = gf.simulator(gf.Exponential(), gf.Grid(4), gf.Observations([2.0], [0.3]))
    summary = gf.summarize(simulator, 100, 1, quantiles=LEVELS)
    assert (summary.mean[2], summary.std[2]) == (0.3, 0)
    assert (summary.quantiles[:, 2] == 0.3).all()


def test_memory_does_not_grow_with_the_number_of_fields():
    simulator = gf.simulator(gf.Spherical(length=5), gf.Grid((200, 200)), workers=1)

    def peak(n):
        tracemalloc.start()
        gf.summarize(simulator, n, 1, [0], [0.5])
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(600) < 1.2 * peak(60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1}, "n must be a whole number of at least 2"),
        ({"quantiles": [50]}, "quantiles must be from 0 to 1"),
        ({"thresholds": [np.nan]}, "thresholds must be finite"),
        ({"back_transform": np.sum}, "entry by entry"),
        ({"back_transform": lambda x: x * np.nan}, "back_transform must be finite"),
        ({"back_transform": np.square, "quantiles": 0.5}, "only rises or only falls"),
        ({"statistic": 3}, "statistic must be a function"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(gf.GeofieldError, match=message):
        gf.summarize(SIMULATOR, **({"n": 20, "rng": 1} | options))


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("back", [None, gf.LogTransform(), lambda x: np.where(x > 0, -1.0, 0.0)])
def test_inactive_nodes_are_nan_and_leave_the_others_as_they_are(n, back):
    active = np.arange(12).reshape(4, 3) % 5 > 0

    class Noise(gf.Simulator):
        noise_size = 12

        def __init__(self, keep):
            self.keep = keep

        def transform(self, noise):
            return np.where(self.keep, noise.reshape(-1, 4, 3), np.nan)

    part, whole = (
        gf.summarize(Noise(keep), n, 1, [0.5], LEVELS, back_transform=back)
        for keep in (active, True)
    )
    for name in ("mean", "std", "exceedance", "quantiles"):
        wanted = np.where(active, getattr(whole, name), np.nan)
        np.testing.assert_array_equal(getattr(part, name), wanted)
    assert "nan" not in part._repr_html_()


def test_a_grid_with_inactive_nodes_is_summarised():
    grid = gf.Grid((6, 5), active=np.tri(6, 5, dtype=bool))
    simulator = gf.simulator(gf.Spherical(length=3), grid)
    summary = gf.summarize(simulator, 40, 1, [0], [0.5], statistic=np.nansum)
    for values in (summary.mean, summary.std, *summary.exceedance, *summary.quantiles):
        np.testing.assert_array_equal(np.isfinite(values), grid.active)
    np.testing.assert_allclose(summary.statistics, np.nansum(simulator.sample(40, 1), axis=(1, 2)))


@pytest.mark.parametrize(
    "mixing",
    [
        lambda z: np.exp(z).reshape(-1, 3, 2, 2).mean(axis=2).repeat(2, axis=1),
        lambda z: np.exp(z) / np.exp(z).sum(axis=-1, keepdims=True),
        lambda z: 1e6 + z.cumsum(axis=1),
    ],
    ids=["block means", "shares", "thickness"],
)
def test_quantiles_refuse_a_back_transform_that_mixes_nodes_before_the_work(mixing):
    simulator = gf.simulator(gf.Spherical(length=3), gf.Grid((6, 2)))
    with pytest.raises(gf.InvalidValueError, match="mixes nodes"):
        gf.summarize(simulator, 10**9, 1, quantiles=[0.1], back_transform=mixing)
