import sys

import numpy as np
import pandas as pd
import pytest
from scipy import special

import geofield as gf
from geofield.compat.sas import sim2d, sim2d_model
from geofield.testing import assert_covariance_recovered

COAL = {"xc": "East", "yc": "North", "var": "Thick", "mean": 40.1173}
COAL |= {"form": "gaussian", "scale": 7.4599, "range": 30.1111}
PLAIN = {"form": "EXP", "scale": 1, "range": 3, "numreal": 2, "seed": 1}
SMALL = PLAIN | {"grid": ([0, 1, 2], [5, 7])}
WELLS = {"x": [0.0, 2.0], "y": [5.0, 7.0], "z": [10.0, -10.0]}
NAMES = {"xc": "x", "yc": "y", "var": "z"}


@pytest.fixture(scope="module")
def coal():
    data = gf.datasets.coal_seam()
    return pd.DataFrame(data.coords, columns=["East", "North"]).assign(Thick=data.values)


def test_the_coal_seam_study_has_the_exact_conditional_moments(coal):
    """The references were computed with 50 digits. Jitter of 1e-8 would move the first by 0.02."""
    places = {"East": [0, 75, 50, 100], "North": [0, 75, 50, 100]}
    means = [40.66303914, 40.10917937, 38.04100993, 41.64276398]
    deviations = np.array([0.53214477, 0.0024073435, 0.016586144, 0.41484159])
    count = 100_000
    table = sim2d(coal, gdata=places, numreal=count, seed=79931, narrow=True, **COAL)
    by_place = table.groupby("GXC", sort=False).SVALUE
    assert (np.abs(by_place.mean() - means) < 5 * deviations / count**0.5).all()
    np.testing.assert_allclose(by_place.std(), deviations, rtol=5 / (2 * count) ** 0.5)


def test_the_coal_seam_study_on_its_grid_agrees_with_dense_kriging(coal):
    grid = (np.arange(60, 101, 2.5), np.arange(0, 41, 2.5))
    table = sim2d(coal, grid=grid, numreal=500, seed=655311, **COAL)
    assert len(table) == 500 * 17 * 17
    assert table.attrs["covariance_error"] < 1e-8

    def covariance(a, b):
        return 7.4599 * np.exp(-((a[:, None] - b) ** 2).sum(axis=2) / 30.1111**2)

    wells, nodes = coal[["East", "North"]].to_numpy(), table[["GXC", "GYC"]].to_numpy()[:289]
    weights = np.linalg.solve(covariance(wells, wells), covariance(wells, nodes)).T
    assert_covariance_recovered(
        table.SVALUE.to_numpy().reshape(500, -1),
        covariance(nodes, nodes) - weights @ covariance(wells, nodes),
        nodes,
        mean=40.1173 + weights @ (coal.Thick.to_numpy() - 40.1173),
    )


def test_the_table_is_outsim():
    table = sim2d(WELLS, **NAMES, **SMALL, label="A")
    assert list(table) == ["LABEL", "VARNAME", "_ITER_", "GXC", "GYC", "SVALUE"]
    assert (set(table.LABEL), set(table.VARNAME)) == ({"A"}, {"z"})
    places = [[k, x, y] for k in (1, 2) for x in (0, 1, 2) for y in (5, 7)]
    assert table[["_ITER_", "GXC", "GYC"]].to_numpy().tolist() == places
    np.testing.assert_allclose(table.SVALUE[[0, 5, 6, 11]], [10, -10, 10, -10])
    pd.testing.assert_frame_equal(sim2d(WELLS, **NAMES, **SMALL, narrow=True), table.iloc[:, 2:])


@pytest.mark.parametrize("x", [[0, 1, 2], [4, 2, 0], [0, 1, 5]])
def test_unconditional_fields_have_the_model_and_the_quadratic_mean(x):
    mean = {"const": 1, "CX": 2, "cy": 3, "cxx": 4, "cyy": 5, "cxy": 6}
    table = sim2d(**PLAIN | {"numreal": 2000}, grid=(x, [0, 2]), angle=45, ratio=0.2, mean=mean)
    assert_covariance_recovered(
        table.SVALUE.to_numpy().reshape(2000, 6),
        lambda dx, dy: np.exp(-np.hypot((dx + dy) / 3, (dx - dy) / 0.6) / 2**0.5),
        table[["GXC", "GYC"]][:6],
        mean=lambda x, y: 1 + 2 * x + 3 * y + 4 * x * x + 5 * y * y + 6 * x * y,
    )


def test_without_usable_values_nothing_is_conditioned():
    free = sim2d(**SMALL).SVALUE
    assert free.equals(sim2d(WELLS, xc="x", yc="y", **SMALL).SVALUE)
    assert free.equals(sim2d(WELLS | {"z": [None, np.nan]}, **NAMES, **SMALL).SVALUE)


def test_incomplete_rows_are_left_out_and_names_have_no_case():
    gaps = pd.DataFrame({"X": [0, 2, None, 1], "Y": [5, 7, 5, 5], "Z": [10, -10, 3, None]})
    assert sim2d(gaps, **NAMES, **SMALL).equals(sim2d(WELLS, **NAMES, **SMALL))


def test_gdata_may_be_an_earlier_table():
    table = sim2d(WELLS, **NAMES, **PLAIN, gdata=sim2d(**SMALL)[:6])
    np.testing.assert_allclose(table.SVALUE[[0, 5]], [10, -10])


def test_an_unconditional_table_has_a_blank_varname():
    assert set(sim2d(**SMALL).VARNAME) == set(sim2d(WELLS, **SMALL).VARNAME) == {""}


@pytest.mark.parametrize(
    ("options", "places"),
    [
        ({"grid": ([0, 4], [9, 1]), "npts": 3}, [[0, 9], [2, 5], [4, 1]]),
        ({"gdata": {"GXC": [0, 4], "GYC": [9, 1]}, "npts": 3}, [[0, 9], [2, 5], [4, 1]]),
        ({"grid": ([0, 4, 3], [9, 1, 1]), "npts": "all"}, [[0, 9], [4, 1], [3, 1]]),
    ],
)
def test_npts_gives_a_line_or_single_points(options, places):
    assert sim2d(**PLAIN, **options)[["GXC", "GYC"]].to_numpy().tolist() == 2 * places


def test_npts_is_ignored_where_x_and_y_do_not_pair():
    with pytest.warns(gf.DataWarning, match="npts is ignored"):
        assert sim2d(**SMALL, npts=7).equals(sim2d(**SMALL))


def test_each_by_group_honours_its_own_data():
    seams = {"x": [0] * 4, "y": [5] * 4, "z": [1, 2, 3, None], "Seam": ["b", None, "a", "c"]}
    table = sim2d(pd.DataFrame(seams, index=[7] * 4), **NAMES, **SMALL, by="seam")
    assert list(table)[:2] == ["Seam", "LABEL"]
    assert table.Seam.fillna("").tolist() == np.repeat(["", "a", "b", "c"], 12).tolist()
    np.testing.assert_allclose(table.SVALUE[:36:6], [2, 2, 3, 3, 1, 1])
    assert table.SVALUE[36] != table.SVALUE[42]


def test_by_groups_are_drawn_independently():
    table = sim2d({"a": [1, 1], "b": [1, 2]}, **SMALL, by=["a", "b"])
    assert table.SVALUE.nunique() == len(table) == 24


def test_qdata_holds_the_means_coefficients():
    expected = sim2d(**SMALL, mean={"const": 1.4, "cxy": 2})
    assert sim2d(**SMALL, qdata={"CONST": [1.4], "CXY": [2]}).equals(expected)
    named = {"qdata": pd.DataFrame({"c1": [1.4], "c6": [2]}), "mean": {"const": "c1", "cxy": "C6"}}
    assert sim2d(**SMALL, **named).equals(expected)


def test_differing_values_at_a_point_are_averaged_on_request():
    twice = {"x": [0, 0], "y": [5, 5], "z": [1, 2]}
    assert sim2d(twice, **NAMES, **SMALL, duplicates="mean").SVALUE[0] == pytest.approx(1.5)


def test_singular_decides_which_data_are_dropped():
    close = {"x": [0, 0.01], "y": [5, 5], "z": [1, 2]}
    sim2d(close, **NAMES, **SMALL)
    with pytest.warns(gf.GeofieldWarning, match="misses row|kriged mean is off") as caught:
        sim2d(close, **NAMES, **SMALL, singular=0.1)
    assert len(caught) == 2


def matern(t, nu=1.7):
    return 2 / special.gamma(nu) * (t * nu**0.5) ** nu * special.kv(nu, 2 * t * nu**0.5)


@pytest.mark.parametrize(
    ("short", "full", "correlation"),
    [
        ("EXP", "Exponential", lambda t: np.exp(-t)),
        ("GAU", "Gaussian", lambda t: np.exp(-t * t)),
        ("gauss", "Gaussian", lambda t: np.exp(-t * t)),
        ("SPH", "Spherical", lambda t: (1 - 1.5 * t + 0.5 * t**3) * (t < 1)),
        ("CUB", "Cubic", lambda t: np.polyval([0.75, 0, -3.5, 0, 8.75, -7, 0, 1], t) * (t < 1)),
        ("PEN", "Pentaspherical", lambda t: np.polyval([-3, 0, 10, 0, -15, 8], t) / 8 * (t < 1)),
        ("SHE", "SineHoleEffect", np.sinc),
        ("MAT", "Matern", matern),
    ],
)
def test_each_form_is_its_formula_in_h_over_range(short, full, correlation):
    options = {"scale": 2, "range": 10, "smooth": 1.7 if short == "MAT" else None}
    model, h = sim2d_model(form=short, **options), np.linspace(0.5, 25, 20)
    assert model == sim2d_model(form=full, **options)
    np.testing.assert_allclose(model.covariance(h, 0), 2 * correlation(h / 10), atol=1e-12)


@pytest.mark.parametrize("angle", [0, 30, 135])
def test_the_major_axis_is_clockwise_from_north(angle):
    model = sim2d_model(form="EXP", scale=1, range=10, angle=angle, ratio=0.25)
    east, north = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    at_range = model.covariance([10 * east, 2.5 * north], [10 * north, -2.5 * east])
    np.testing.assert_allclose(at_range, np.exp(-1))


def test_lists_and_mdata_nest_structures_with_one_nugget():
    expected = (
        gf.Spherical(variance=20, length=(8, 4), angle=55)
        + gf.WhittleMatern(variance=12, length=0.75, nu=4)
        + gf.Nugget(variance=5)
    )
    options = {"form": ["sph", "mat"], "scale": [20, 12], "range": [8, 3], "ratio": [0.5, 1]}
    assert sim2d_model(**options, smooth=4, angle=35, nugget=5) == expected
    rows = options | {"smooth": [None, 4], "angle": [35, None], "nugget": [5, 5]}
    assert sim2d_model(mdata=rows) == expected
    assert sim2d_model(mdata=pd.DataFrame(rows).rename(columns=str.upper)) == expected


ROWS = {"form": ["EXP", "GAU"], "scale": [1, 1], "range": [1, 2]}
NO_MODEL = {"form": None, "scale": None, "range": None}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"form": "POW"}, "form must be one of CUB"),
        ({"form": []}, "form must be one of CUB"),
        ({"scale": None}, "scale must be a finite number"),
        ({"range": 0}, "range must be a finite number above 0"),
        ({"form": ["EXP", "GAU"]}, "scale must have one value for each of the 2 forms"),
        ({"form": "MAT"}, "smooth must have one value for each of the 1 MAT"),
        ({"nugget": -1}, "nugget must be"),
        ({"ratio": 0}, "ratio must be"),
        ({"mdata": ROWS}, "give form as a column of mdata"),
        (NO_MODEL | {"mdata": ROWS | {"nugget": [1, 2]}}, "the same in every row"),
        (NO_MODEL | {"mdata": {"form": ["EXP"]}}, "scale must name one of the columns of mdata"),
        ({"numreal": 0}, "numreal must be"),
        ({"seed": -1}, "seed must be"),
        ({"grid": None}, "exactly one of grid and gdata"),
        ({"gdata": WELLS}, "exactly one of grid and gdata"),
        ({"grid": [1, 2, 3]}, "grid must be the pair"),
        ({"var": "depth"}, r"var must name one of the columns of data, \['x', 'y', 'z'\]"),
        ({"xc": None}, "xc must name"),
        ({"data": None}, "data must be a data frame"),
        ({"data": WELLS | {"z": [1]}}, "equally long"),
        ({"mean": {"cz": 1}}, "mean may hold const"),
        ({"mean": gf.Drift()}, "mean, unless it is a mapping"),
        ({"grid": ([0, 1], [0, 1]), "npts": 1}, "npts, unless"),
        ({"grid": ([0, 1], [0, 1]), "npts": 10**13}, "lower npts"),
        ({"grid": ([0, 1, 2], [0, 1, 2]), "npts": 5}, "two ends of a line"),
        ({"by": "seam"}, "by must name"),
        ({"data": WELLS | {"GXC": [1, 2]}, "by": "gxc"}, "a column of the output"),
        ({"qdata": {"const": [1, 2]}}, "one row"),
        ({"qdata": {"c1": [1]}}, "names its columns"),
        ({"qdata": {"const": [1]}, "mean": 3}, "mean must name its columns"),
        ({"numreal": 10**13}, "lower numreal"),
    ],
)
def test_bad_options_are_named(changes, message):
    with pytest.raises(gf.GeofieldError, match=message):
        sim2d(**{"data": WELLS} | NAMES | SMALL | changes)


def test_without_pandas_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(gf.MissingExtraError, match=r"geofield\[pandas\]"):
        sim2d(**SMALL)


def test_only_a_grids_active_nodes_are_simulated():
    grid = gf.Grid((2, 2), active=[[True, False], [True, True]])
    table = sim2d(grid=grid, numreal=1, form="EXP", scale=1, range=3)
    assert table[["GXC", "GYC"]].values.tolist() == [[0, 0], [1, 0], [1, 1]]
    assert table.SVALUE.notna().all()
