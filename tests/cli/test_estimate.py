import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geofield as gf

SPHERICAL = '--model "spherical(variance=0.59, length=874) + nugget(variance=0.04)"'
EDGES = ",".join(map(str, [0, *np.arange(100.25, 1501, 100)]))
CLUSTERS = Path(__file__).with_name("cases") / "clusters.csv"
DRILLHOLES = Path(__file__).parents[1] / "io" / "cases" / "drillholes.csv"
HOLES = f"'{DRILLHOLES}' --value grade --group hole"


@pytest.fixture
def zinc(study):
    frame = pd.read_csv(study.survey)
    frame.assign(root=np.sqrt(frame["dist"])).to_csv("soil.csv")
    return "soil.csv --value zinc --transform log"


def gstat(study, name, case):
    return pd.read_csv(study.results / f"{name}.csv").query("case == @case")


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("matheron", ""),
        ("cressie", "--estimator cressie"),
        ("directional", "--direction 90,45,0,-45 --angle-tolerance 22.5"),
        ("residual", "--covariates root"),
    ],
)
def test_the_variogram_is_gstats(run, zinc, study, case, options):
    printed = run(f"variogram {zinc} --bins {EDGES} {options} --out v.csv")
    found, expected = pd.read_csv("v.csv"), gstat(study, "variograms", case)
    for name in ("distance", "semivariance", "count"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9)
    assert f"{found['semivariance'][0]:.6g}" in printed


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("simple", f"{SPHERICAL} --mean 5.9"),
        ("ordinary", SPHERICAL),
        ("linear_drift", f"{SPHERICAL} --drift 1"),
        ("nearest_20", f"{SPHERICAL} --neighbours 20"),
        ("measurement_error", "--model spherical(variance=0.59,length=874) --error-variance 0.04"),
        (
            "external_drift",
            "--model exponential(variance=0.15,length=300)+0.05*nugget --covariates root",
        ),
    ],
)
def test_kriging_is_gstats(run, zinc, study, case, options):
    expected = gstat(study, "kriging", case)
    expected.assign(root=np.sqrt(expected["dist"])).to_csv("targets.csv")
    run(f"krige {zinc} {options} --points targets.csv --out k.csv")
    found, names = pd.read_csv("k.csv"), ["x", "y", "mean", "variance"]
    np.testing.assert_allclose(found[names], expected[names], atol=1e-8, rtol=0)
    np.testing.assert_allclose(found["median"], np.exp(expected["mean"]))
    lognormal_mean = np.exp(expected["mean"] + expected["variance"] / 2)
    np.testing.assert_allclose(found["expectation"], lognormal_mean)


def test_kriging_gives_blocks_a_picture_and_cross_validation(run):
    printed = run(
        "krige coal_seam.csv --model cubic(length=80) --grid 0:90:4,0:90:3 --block 10 "
        "--cross-validate --out k.npy --plot k.png"
    )
    kriging = gf.Kriging(gf.Cubic(length=80), gf.datasets.coal_seam())
    expected = kriging.predict(gf.Grid((4, 3), (30, 45)), block=10)
    np.testing.assert_allclose(np.load("k.npy"), [expected.mean, expected.variance])
    assert str(kriging.cross_validate()) in printed
    assert Path("k.png").read_bytes().startswith(b"\x89PNG")


def test_least_squares_writes_the_best_of_its_templates(run):
    printed = run(
        "fit coal_seam.csv --model exponential --model cubic --bins 8 --weights counts "
        "--out m.json --plot m.png"
    )
    variogram = gf.empirical_variogram(gf.datasets.coal_seam(), bins=8)
    fit = gf.fit_variogram([gf.Exponential(), gf.Cubic()], variogram, weights="counts")
    assert gf.load_model("m.json") == fit.model
    assert str(fit) in printed
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("option", "restricted"), [("", True), ("--method ml", False)])
def test_likelihood_holds_what_is_fixed(run, option, restricted):
    run(f"fit coal_seam.csv --model matern(length=20) --fix length {option} --out m.json")
    template, data = gf.WhittleMatern(length=20, nu=1), gf.datasets.coal_seam()
    fit = gf.fit_likelihood(template, data, restricted=restricted, fixed="length")
    assert gf.load_model("m.json") == fit.model


def test_the_default_fit_of_clustered_data_predicts_as_well_as_the_true_model(run):
    def error(options):
        printed = run(f"krige '{CLUSTERS}' --cross-validate {options}")
        return float(re.search(r"root mean squared error: (.*)", printed)[1])

    assert error("") < 1.03 * error("--model spherical(length=500)+0.03*nugget")


def test_krige_fits_what_fit_does(run):
    run("fit coal_seam.csv --out m.json")
    assert repr(gf.load_model("m.json")) in run("krige coal_seam.csv --cross-validate")


def test_a_search_radius_leaves_gstats_gaps(attempt, zinc, study):
    expected = gstat(study, "kriging_2", "radius")
    expected[["x", "y"]].to_csv("t.csv")
    search = "--neighbors 10 --radius 250.25 --min-neighbours 4"
    outcome = attempt(f"krige {zinc} {SPHERICAL} {search} --points t.csv --out k.csv")
    np.testing.assert_allclose(pd.read_csv("k.csv")["mean"], expected["mean"], atol=1e-8)
    assert f"too few neighbours: {expected['mean'].isna().sum()} targets" in outcome.out


def test_holes_limit_the_search_and_are_left_out_whole(run):
    model = gf.Spherical(variance=0.9, length=(400, 400, 6)) + gf.Nugget(variance=0.1)
    printed = run(
        f"krige {HOLES} --model '{model!r}' --per-group 2 --per-sector 3 --radius 600,600,9 "
        "--cross-validate --leave-out group"
    )
    data = gf.read_observations(DRILLHOLES, "grade", groups="hole")
    search = gf.Neighbourhood(radius=(600, 600, 9), per_sector=3, per_group=2)
    assert str(gf.Kriging(model, data, neighbours=search).cross_validate(data.groups)) in printed


@pytest.mark.parametrize("options", ["--downhole", "--dip 90 --bandwidth 5"])
def test_the_variogram_down_holes_is_gstats(run, study, options):
    edges = ",".join(map(str, [0, *np.arange(0.75, 10)]))
    run(f"variogram {HOLES} {options} --bins {edges} --out v.csv")
    found, expected = pd.read_csv("v.csv"), pd.read_csv(study.results / "downhole.csv")
    np.testing.assert_allclose(found["semivariance"], expected["semivariance"], rtol=1e-9)


def test_a_downhole_variogram_beside_others_has_bins_of_its_own(run):
    run(f"variogram {HOLES} --direction 0,90 --dip 0 --bins 0,400 --downhole --out v.csv")
    found = pd.read_csv("v.csv").groupby("direction")["distance"].max()
    assert found["downhole"] < 20 < found[["0.0", "90.0"]].min()


def test_a_variogram_map_is_written_and_drawn(run):
    run("variogram coal_seam.csv --map --bins 3 --max-distance 60 --out v.npz --plot v.png")
    expected = gf.variogram_map(gf.datasets.coal_seam(), 3, 60)
    with np.load("v.npz") as file:
        np.testing.assert_array_equal(file["semivariance"], expected.semivariance)
        assert file["x"].tolist() == list(range(-60, 61, 20))
    assert Path("v.png").read_bytes().startswith(b"\x89PNG")


def test_bins_in_time_are_fitted_with_a_length_for_space_and_one_for_time(run):
    grid = gf.Grid((30, 60), (100, 1))
    model = gf.Spherical(length=500).over(0) * gf.Spherical(length=4).over(1) + 0.2 * gf.Nugget()
    gf.write_fields("d.csv", gf.simulator(model, grid).sample(1, 1), grid)
    run("fit d.csv --time-bins 0,1,2,3,4,5,6 --bins 8 --max-distance 800 --out m.json")
    lags = [100, 200, 0, 0], [0, 0, 1, 2]
    found = gf.load_model("m.json").semivariance(*lags)
    np.testing.assert_allclose(found, model.semivariance(*lags), rtol=0.2)


def test_the_mean_alone_comes_with_its_report(run):
    printed = run("krige coal_seam.csv --model cubic --cell-size 50 --mean-only --out k.npz")
    assert "method: cholesky (exact)" in printed
    assert "cholesky" in str(np.load("k.npz")["metadata"])


@pytest.mark.parametrize(
    ("command", "method"),
    [
        ("krige --cell-size 50", "cholesky"),
        ("krige --cell-size 50", "iterative"),
        ("krige --cell-size 50 --neighbours 9", "neighbourhoods"),
        ("fit --fix length", "maximum likelihood"),
        ("fit --fix length", "least squares"),
    ],
)
def test_a_command_takes_the_method_that_it_reports(run, command, method):
    line = f"{command} coal_seam.csv --model spherical(length=30) --out out.npz"
    assert re.search(f"method:? +{method}", run(f"{line} --method '{method}'"))
