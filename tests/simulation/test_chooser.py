import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given

import geofield as gf
from geofield.testing import assert_covariance, grids, variograms


def two_ellipses(dx, dy):
    return np.exp(-np.hypot(dx, dy / 2) / 90) + np.exp(-np.hypot(dx / 2, dy) / 90)


@given(model=variograms(), grid=grids(max_side=6))
def test_the_choice_is_exact(model, grid):
    simulator = gf.simulator(model, grid)
    assert simulator.report.exact
    assert_covariance(simulator, model, atol=1e-10 * model.variance)


@pytest.mark.parametrize(
    ("model", "where", "kind"),
    [
        (gf.Exponential(length=2), gf.Grid((20, 20)), gf.CirculantEmbedding),
        (gf.Spherical(length=20), gf.Grid((300, 300)), gf.CirculantEmbedding),
        (gf.Exponential(length=200), gf.Grid((300, 300)), gf.SplitEmbedding),
        (gf.Bessel(nu=0, length=9), gf.Grid((300, 300)), gf.SplitEmbedding),
        (two_ellipses, gf.Grid((12, 12)), gf.CholeskySimulator),
        (gf.Exponential(), [[0, 0], [1, 2]], gf.CholeskySimulator),
    ],
)
def test_the_cheapest_exact_method_is_chosen(model, where, kind):
    simulator = gf.simulator(model, where, dtype=np.float64)
    assert (type(simulator), simulator.report.exact) == (kind, True)


def test_no_failed_embedding_is_built_on_the_way():
    sizes, grid = [], gf.Grid((300, 300))

    class Counted(gf.Cauchy):
        def correlation(self, r):
            sizes.append(np.size(r))
            return super().correlation(r)

    assert gf.simulator(Counted(nu=0.5, length=600), grid).report.exact
    assert 0 < sum(sizes) < grid.size  # an embedding's first row alone has a lag for each node


def test_approximation_is_the_last_resort_and_warns_once():
    grid = gf.Grid((110, 110))
    with pytest.warns(gf.ApproximationWarning, match="off by up to") as caught:
        simulator = gf.simulator(two_ellipses, grid)
    assert len(caught) == 1
    assert not simulator.report.exact
    assert gf.simulator(two_ellipses, grid, tolerance=0.1).report.covariance_error <= 0.1


def test_a_grid_beyond_memory_is_refused_before_any_work():
    with pytest.raises(gf.TooLargeError, match=r"needs \d+ TB"):
        gf.simulator(gf.Exponential(), gf.Grid((10**6, 10**6)))


def test_a_preset_field_imports_no_more_of_scipy_than_its_fft():
    program = (
        "import sys, scipy.fft; before = set(sys.modules); import geofield as gf;"
        "gf.simulator(gf.Exponential(length=90), gf.Grid((200, 200))).sample();"
        "print(*set(sys.modules) - before)"
    )
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"scipy.linalg", "scipy.optimize", "scipy.sparse", "matplotlib"} & set(modules)


@pytest.mark.parametrize(
    ("build", "model"),
    [
        (gf.CirculantEmbedding, gf.Exponential(length=30)),
        (gf.simulator, gf.Exponential(length=90)),
        (gf.SplitEmbedding, gf.Spherical(length=200)),
        (gf.SplitEmbedding, gf.HoleEffect(length=1)),
    ],
)
def test_the_memory_limit_refuses_a_job_or_leaves_its_fields_alone(build, model, monkeypatch):
    expected, refusals = build(model, gf.Grid((60, 50))).sample(1, 1), []
    for gigabytes in np.geomspace(1e-4, 1, 9):
        monkeypatch.setenv("GEOFIELD_MEMORY_GB", str(gigabytes))
        try:
            fields = build(model, gf.Grid((60, 50))).sample(1, 1)
        except gf.TooLargeError:
            refusals.append(gigabytes)
        else:
            np.testing.assert_allclose(fields, expected, rtol=0, atol=1e-11)
    assert 0 < len(refusals) < 9
