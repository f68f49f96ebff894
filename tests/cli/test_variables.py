"""Several variables at once."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geofield as gf

MODEL = gf.Coregionalization(
    [
        (gf.Spherical(length=900), [[0.59, 0.53], [0.53, 0.52]]),
        (gf.Nugget(), [[0.05, 0.045], [0.045, 0.05]]),
    ],
    names=("zinc", "lead"),
)
X, GRID = np.arange(0, 6000, 150), gf.Grid(4, 500, 75)
SCORES = gf.simulator(MODEL, X).sample(1, 1)[0]
AT = "--grid 75:1575:4"


@pytest.fixture(autouse=True)
def table():
    columns = {"x": X, "zinc": np.exp(SCORES[:, 0]), "lead": SCORES[:, 1]}
    pd.DataFrame(columns).to_csv("d.csv", index=False)
    pd.DataFrame(columns | {"error": 0.2}).to_csv("errors.csv", index=False)
    gf.save_model(MODEL, "m.json", transform=gf.PerVariableTransform([gf.LogTransform(), None]))


def test_cokriging_is_gstats(run, study):
    expected = pd.read_csv(study.results / "cokriging.csv").query("case == 'ordinary'")
    expected[["x", "y"]].to_csv("t.csv", index=False)
    soil = study.survey
    run(f"krige '{soil}' --model \"{MODEL!r}\" --transform log --points t.csv --out k.csv")
    names = ["mean_zinc", "mean_lead", "variance_zinc", "variance_lead"]
    theirs = ["_".join(name.split("_")[::-1]) for name in names]
    assert_allclose(pd.read_csv("k.csv")[names], expected[theirs], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "mean", "errors"),
    [
        ("--mean 1,-2 --error-variance 0.1,0.3", [1, -2], [0.1, 0.3]),
        ("--drift 1,0 --error-variance error,error", [gf.Drift(1), gf.Drift(0)], [0.2, 0.2]),
    ],
)
def test_each_has_its_own_transform_mean_and_error(run, options, mean, errors):
    run(f"krige errors.csv --coords x --model m.json {options} {AT} --out k.csv")
    data = gf.Observations(X, SCORES, np.tile(errors, (len(X), 1)))
    found, expected = pd.read_csv("k.csv"), gf.Kriging(MODEL, data, mean).predict(GRID)
    assert_allclose(found[["mean_zinc", "expectation_lead"]], expected.mean)
    assert_allclose(found["expectation_zinc"], np.exp(expected.mean + expected.variance / 2)[:, 0])


def test_a_fit_is_a_coregionalization_that_keeps_its_transforms(run):
    run("fit d.csv --value zinc,lead --transform log,none --model spherical --out f.json")
    expected = gf.fit_likelihood(gf.Spherical(), gf.Observations(X, SCORES)).model
    assert_allclose(gf.load_model("f.json").sills, expected.sills, rtol=1e-3)
    run("simulate d.csv --model f.json --grid 0:150:2 --out f.csv")
    found = pd.read_csv("f.csv")
    assert_allclose(found[["zinc_0", "lead_0"]], pd.read_csv("d.csv")[["zinc", "lead"]][:2])


def test_under_a_plain_model_each_is_kriged_as_if_alone(run):
    line = f"krige d.csv --coords x --model spherical(length=900) {AT}"
    run(f"{line} --value zinc,lead --out both.csv")
    run(f"{line} --value lead --out alone.csv")
    assert_allclose(pd.read_csv("both.csv")["mean_lead"], pd.read_csv("alone.csv")["mean"])


def test_fields_without_data_take_the_models_names_and_transforms(run):
    run(f"simulate --model m.json --mean 1,2 {AT} --seed 1 --out f.csv")
    zinc, lead = gf.simulator(MODEL, GRID, mean=[1, 2]).sample(1, 1)[0].T
    assert_allclose(pd.read_csv("f.csv")[["zinc_0", "lead_0"]].T, [np.exp(zinc), lead])


def test_cross_variograms_are_tabulated_by_pair(run):
    run("variogram d.csv --value zinc,lead --transform log,none --bins 0,150 --out v.csv")
    found, steps = pd.read_csv("v.csv"), np.diff(SCORES, axis=0)
    assert (found["first"] + found["second"]).tolist() == ["zinczinc", "zinclead", "leadlead"]
    assert_allclose(found["semivariance"][1], steps.prod(axis=1).mean() / 2)


def test_a_name_with_a_comma_is_still_one_column(run):
    Path("c.csv").write_text('x,"Zn, ppm"\n0,1\n1,3\n')
    assert "2 values of Zn, ppm" in run("variogram c.csv --value 'Zn, ppm' --bins 0,1")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--value lead,zinc", "in the model's order"),
        ("--value zinc", "a column for each variable"),
        ("--value zinc,led", "no column 'led'"),
        ("--mean 1,2,3", "one per variable: 2"),
        ("--transform log", "a model of log,untransformed values"),
    ],
)
def test_options_that_do_not_match_the_variables_are_refused(attempt, options, cause):
    assert cause in attempt(f"krige d.csv --coords x --model m.json --cross-validate {options}").err
