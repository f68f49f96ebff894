import itertools

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import geofield as gf
from geofield.testing import variograms
from geofield.variograms._covariance import as_covariance


@attrs.frozen(kw_only=True)
class Logarithmic(gf.UnboundedVariogram):
    power: float = gf.parameter(default=1.0, above=0, at_most=2)

    def growth(self, r):
        return np.log1p(r**self.power)


class Streets(gf.Variogram):
    def semivariance(self, dx, dy):
        return abs(dx) + 2 * abs(dy)


MODELS = [gf.Power(), gf.Power() + gf.Nugget(), Logarithmic(), 2 * Streets(), gf.Power().over(1)]


def test_the_power_model_is_its_formula():
    model = gf.Power(slope=2, nu=1.5, length=(4, 1), angle=90)
    assert_allclose(model.semivariance([0, 0, 4], [0, 16, 0]), [0, 16, 16])
    assert 3 * model == attrs.evolve(model, slope=6)


def test_unbounded_and_bounded_semivariances_add():
    model = 3 * Streets() + gf.Nugget(variance=0.5) + gf.Spherical(variance=2)
    assert_allclose(model.semivariance([0, 1, 0], [0, 0, -5]), [0, 5.5, 32.5])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.variance,
        lambda model: model.covariance(1, 1),
        lambda model: model.matrix([[0, 0]]),
        lambda model: model.practical_range(),
        lambda model: gf.Coregionalization([(model, [[1]])]).covariance(1, 1),
    ],
)
def test_asking_for_a_covariance_is_explained(model, ask):
    with pytest.raises(gf.InvalidValueError, match=r"unbounded.*use its semivariance"):
        ask(model)


@pytest.mark.parametrize("model", MODELS)
def test_an_unbounded_model_is_no_factor(model):
    with pytest.raises(gf.InvalidValueError, match="no covariance to multiply"):
        gf.Cubic() * model


@pytest.mark.parametrize("nu", [0, 2])
def test_the_exponent_lies_strictly_between_0_and_2(nu):
    with pytest.raises(gf.InvalidValueError, match="nu must be"):
        gf.Power(nu=nu)


@settings(max_examples=25)
@given(ndim=st.integers(1, 3), data=st.data())
def test_the_stand_in_is_a_covariance_on_twice_the_extent(ndim, data):
    model = data.draw(variograms(classes=[gf.Power, Logarithmic], ndim=ndim, zonal=None))
    extent = np.array([7.0, 0.5, 30.0][:ndim])
    corners = list(itertools.product([-1, 1], repeat=ndim))
    points = extent * np.vstack([corners, np.random.default_rng(0).uniform(-1, 1, (60, ndim))])
    covariance = as_covariance(model, ndim, extent)
    assert np.linalg.eigvalsh(covariance.matrix(points, points))[0] > -1e-10 * covariance.sill
    assert covariance.reference_variance == pytest.approx(
        model.semivariance(*(extent * corners).T).max()
    )


@pytest.mark.parametrize(
    ("growth", "message"),
    [(lambda r: 1 + r, "must be 0 at lag zero"), (lambda r: r**2.2, "more slowly than the square")],
)
def test_a_growth_that_is_no_semivariance_is_refused(growth, message):
    kind = type("Wrong", (gf.UnboundedVariogram,), {"growth": staticmethod(growth)})
    with pytest.raises(gf.InvalidValueError, match=message):
        as_covariance(kind(), 2, extent=10)
