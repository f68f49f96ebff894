"""Every word that a report holds can be asked for."""

import numpy as np
import pytest

import geofield as gf
from geofield.testing import assert_covariance

MODEL = gf.Exponential(length=3)
PRODUCT = gf.Exponential(length=3).over(0) * gf.Spherical(length=4).over(1)
PAIR = gf.Coregionalization([(MODEL, [[1, 0.5], [0.5, 2]]), (PRODUCT, np.eye(2))])
GRID, GLOBE = gf.Grid((6, 5)), gf.Grid((8, 4), (45, 30), (0, -45), geographic=True)
POINTS = np.random.default_rng(0).uniform(0, 6, (30, 2))
DATA = gf.Observations([[1, 1], [4, 2], [2, 3]], [1.0, 0.0, 1.0])
NO_DATA = gf.Observations([[1, 1]], [np.nan])
ON_GRIDS = ["cholesky", "circulant", "split", "separable"]


@pytest.mark.parametrize(
    ("model", "where", "method"),
    [
        *((x, GRID, method) for x in (MODEL, PRODUCT, PAIR, gf.Nugget()) for method in ON_GRIDS),
        *((gf.Exponential(length=3000), GLOBE, x) for x in ("cholesky", "globe")),
        (MODEL, POINTS, "cholesky"),
    ],
)
def test_a_named_method_runs_and_has_the_covariance_that_it_reports(model, where, method):
    simulator = gf.simulator(model, where, method=method)
    assert simulator.report.method == method
    assert type(simulator) is getattr(gf, type(simulator).__name__)
    assert_covariance(simulator, model, tolerance=simulator.report.covariance_error)


@pytest.mark.parametrize("where", [POINTS, gf.Grid((4, 3), geographic=True)])
def test_a_scaffold_can_be_asked_for_where_another_method_is_cheaper(where):
    simulator = gf.simulator(gf.Exponential(length=300), where, method="scaffold")
    operator, exact = simulator.operator, gf.simulator(simulator.model, where).operator
    first = np.eye(operator.shape[0])[0]
    error = operator @ (operator.T @ first) - exact @ (exact.T @ first)
    assert simulator.report.method == "scaffold"
    assert np.abs(error).max() <= simulator.report.covariance_error + 1e-12


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("cholesky", gf.CholeskySimulator),
        ("circulant", gf.CirculantEmbedding),
        ("split", gf.SplitEmbedding),
        ("separable", gf.UnconditionalSimulator),
    ],
)
def test_a_method_gives_its_own_class_with_the_arguments_given(method, kind):
    options = {"mean": 5, "scale": lambda x, y: 1 + x, "dtype": np.float32}
    chosen = gf.simulator(MODEL, GRID, method=method, **options)
    named = {"method": method} if method in ("split", "separable") else {}
    assert (type(chosen), chosen.model, chosen.where) == (kind, MODEL, GRID)
    np.testing.assert_array_equal(
        chosen.sample(2, 1), kind(MODEL, GRID, **options, **named).sample(2, 1)
    )


@pytest.mark.parametrize(
    ("where", "method", "reported"),
    [
        (GRID, "cholesky", "cholesky"),
        (GRID, "embedding", "embedding"),
        (POINTS, "scaffold", "scaffold"),
        (POINTS, "embedding", "scaffold"),
    ],
)
def test_data_and_categories_take_the_method_too(where, method, reported):
    shares = {"shale": 0.5, "sand": 0.5}
    assert gf.simulator(MODEL, where, DATA, method=method).report.method == reported
    facies = gf.CategoricalSimulator(MODEL, where, shares, DATA, method=method)
    assert facies.report.method == reported


@pytest.mark.parametrize("method", ON_GRIDS)
def test_without_usable_data_the_methods_are_the_unconditional_ones(method):
    with pytest.warns(gf.DataWarning, match="no usable data"):
        assert gf.ConditionalSimulator(MODEL, GRID, NO_DATA, method=method).report.method == method
    facies = gf.CategoricalSimulator(MODEL, GRID, {"a": 0.5, "b": 0.5}, method=method)
    assert facies.report.method == method


def test_a_column_with_no_data_does_not_name_the_method():
    data = gf.Observations([[1, 1], [4, 2]], [[1, np.nan], [2, np.nan]])
    for method in ("cholesky", "embedding"):
        with pytest.warns(gf.DataWarning, match="no usable data"):
            assert gf.simulator(MODEL, GRID, data, method=method).report.method == method


@pytest.mark.parametrize("method", ["split", "separable", "cholesky"])
def test_a_split_embedding_takes_each_method_that_it_can_report(method):
    assert gf.SplitEmbedding(PRODUCT, GRID, method=method).report.method == method


@pytest.mark.parametrize(
    ("where", "data", "method", "message"),
    [
        (POINTS, None, "circulant", "for a grid.*one of 'auto', 'cholesky', 'scaffold'$"),
        (GLOBE, None, "split", "not geographic.*'globe', 'scaffold'$"),
        (GRID, None, "globe", "a geographic grid.*'circulant', 'split', 'separable'$"),
        (GRID, None, "embedding", "conditioning on data"),
        (GRID, DATA, "circulant", "without data.*'cholesky', 'embedding'$"),
        (GRID, DATA, "scaffold", "for points.*'cholesky', 'embedding'$"),
        (GRID, None, "fft", "method must be one of"),
    ],
)
def test_a_method_that_cannot_serve_is_refused_with_those_that_can(where, data, method, message):
    with pytest.raises(gf.InvalidValueError, match=message):
        gf.simulator(MODEL, where, data, method=method)


def test_a_named_method_that_falls_short_warns_and_is_not_replaced():
    with pytest.warns(gf.ApproximationWarning, match='method="auto" finds one that does'):
        simulator = gf.simulator(gf.Cauchy(nu=0.5, length=200), GRID, method="circulant")
    assert simulator.report.negative_count
