import subprocess
import sys

import attrs
import numpy as np
import pytest
from hypothesis import find, given, settings
from hypothesis import strategies as st

import geofield as gf
from geofield.testing import grids, observations, points, variograms
from geofield.variograms._presets import PRESETS


@attrs.frozen(kw_only=True)
class Askey(gf.RadialVariogram):
    power: float = gf.parameter(default=2.0, at_least=1.5, below=6)
    plain: float = 0.25

    def correlation(self, r):
        return np.clip(1 - r, 0, None) ** self.power


class Undecorated(gf.RadialVariogram):
    rate: float = gf.parameter(default=1000.0, above=0)

    def correlation(self, r):
        return np.exp(-self.rate * r)


class OwnInit(gf.Variogram):
    def __init__(self, shear):
        self.shear = shear

    def covariance(self, dx, dy):
        return np.exp(-np.hypot(dx - self.shear * dy, dy))


def drawn(strategy, count=60):
    examples = []
    settings(max_examples=count)(given(strategy)(lambda x: examples.append(x)))()
    return examples


def is_uneven(model):
    x, y = np.meshgrid(*[np.geomspace(0.01, 3, 6)] * 2)
    return np.abs(model.covariance(x, y) - model.covariance(x, -y)).max() > 1e-12


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_drawn_models_are_covariances_on_drawn_grids(ndim):
    for model, grid in drawn(st.tuples(variograms(ndim=ndim), grids(ndim=ndim, max_side=4))):
        assert grid.ndim == ndim
        assert max(grid.shape) <= 4
        assert np.linalg.eigvalsh(model.matrix(grid.points))[0] > -1e-10 * model.variance


def test_every_preset_and_sums_are_drawn():
    assert {type(model) for model in drawn(variograms(nested=False), 300)} == set(PRESETS)
    assert gf.NestedVariogram in map(type, drawn(variograms(), 20))


def test_bessel_orders_start_where_the_model_is_valid():
    lowest = [min(m.nu for m in drawn(variograms(gf.Bessel, ndim=d), 150)) for d in (2, 3)]
    assert lowest == [0, 0.5]


@settings(max_examples=30)
@given(compact=st.booleans(), rotated=st.booleans(), nested=st.booleans(), data=st.data())
def test_filters_hold(compact, rotated, nested, data):
    model = data.draw(variograms(compact=compact, rotated=rotated, nested=nested))
    parts = model.structures if nested else [model]
    assert isinstance(model, gf.NestedVariogram) == nested
    assert is_uneven(model) == rotated
    ranges = [np.max(part.practical_range()) for part in parts]
    assert all(p.covariance(1.5 * r + 1e-9, 0) == 0 for p, r in zip(parts, ranges)) == compact


def test_named_classes_are_drawn_alone():
    kinds = {gf.Gaussian, gf.Cubic}
    assert {type(model) for model in drawn(variograms(classes=[gf.Gaussian, gf.Cubic]))} == kinds


def test_failures_shrink_to_readable_cases():
    assert find(variograms(), lambda model: model.variance > 1) == gf.Exponential(variance=2)
    assert find(grids(), lambda grid: grid.shape[1] > 2) == gf.Grid((1, 3))


def test_a_subclass_is_drawn_across_its_declared_bounds():
    models = drawn(variograms(Askey), 150)
    assert min(model.power for model in models) == 1.5
    assert 5.5 < max(model.power for model in models) < 6
    assert {model.plain for model in models} == {0.25}


def test_a_default_sets_the_order_of_magnitude():
    rates = {model.rate for model in drawn(variograms(Undecorated))}
    assert len(rates) > 5
    assert min(rates) >= 100


def test_fields_take_a_strategy_or_a_value():
    assert {m.shear for m in drawn(variograms(OwnInit, shear=st.sampled_from([1, 2])))} == {1, 2}
    assert {m.length for m in drawn(variograms(gf.Cauchy, length=4), 10)} == {4}


@pytest.mark.parametrize(("compact", "kind"), [(True, Askey), (False, Undecorated)])
def test_compactness_of_a_subclass_is_found_out(compact, kind):
    models = drawn(variograms(classes=[Askey, Undecorated], compact=compact), 15)
    assert {type(model) for model in models} == {kind}


def test_points_repeat_only_if_allowed():
    def repeat(where):
        return len(np.unique(where, axis=0)) < len(where)

    assert not any(map(repeat, drawn(points(ndim=1))))
    assert any(map(repeat, drawn(points(ndim=3, unique=False))))


@given(noisy=st.booleans(), data=st.data())
def test_observations_have_the_size_and_errors_asked_for(noisy, data):
    observed = data.draw(observations(ndim=3, min_size=2, max_size=5, noisy=noisy))
    assert observed.ndim == 3
    assert 2 <= len(observed) <= 5
    assert ((observed.error_variance > 0) == noisy).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: variograms(ndim=4), "ndim must be 1, 2 or 3"),
        (lambda: variograms(gf.Gaussian()), "cls must be a subclass"),
        (lambda: variograms(classes=[]), "classes must be subclasses"),
        (lambda: variograms(gf.Cubic, classes=[gf.Cubic]), "not both"),
        (lambda: variograms(ndim=1, rotated=True), "needs ndim of 2 or 3"),
        (lambda: variograms(gf.Gaussian, compact=True), "none of Gaussian can have compact=True"),
        (lambda: variograms(nested="yes"), "nested must be True, False or None"),
        (lambda: variograms(gf.Gaussian, nu=1), "has the field 'nu'"),
        (lambda: variograms(OwnInit), "OwnInit.shear has neither bounds nor a default"),
        (lambda: grids(max_side=0), "max_side must be"),
        (lambda: points(min_size=5, max_size=2), "max_size must be"),
        (lambda: observations(ndim=1, min_size=90, max_size=90), "min_size must be at most"),
    ],
)
def test_bad_filters_are_refused_before_any_draw(call, message):
    with pytest.raises(gf.GeofieldError, match=message):
        call()


def test_only_the_strategies_need_hypothesis():
    script = """
import sys
sys.modules["hypothesis"] = None
import geofield as gf
from geofield.testing import *
check_variogram(gf.Exponential())
try:
    variograms()
except gf.MissingExtraError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "geofield[testing]" in run.stdout


def test_draws_that_a_constructor_refuses_are_rejected():
    @attrs.frozen(kw_only=True)
    class Ordered(gf.Exponential):
        low: float = gf.parameter(above=0, at_most=2)
        high: float = gf.parameter(above=0, at_most=2)

        def __attrs_post_init__(self):
            if self.low >= self.high:
                raise ValueError("low must be under high")

    assert len({(x.low, x.high) for x in drawn(variograms(Ordered), 20)}) > 3
    with pytest.raises(gf.InvalidValueError, match="low must be a finite number"):
        drawn(variograms(Ordered, low=3))


def test_a_field_that_a_constructor_derives_is_not_drawn():
    class Rate(gf.Exponential):
        def __init__(self, rate=4.0, **common):
            super().__init__(length=1 / rate, **common)

    models = drawn(variograms(Rate), 20)
    assert {x.length for x in models} == {0.25}
    assert len({x.variance for x in models}) > 1
