"""A model file remembers the drift whose residuals it describes."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geofield as gf

SAMPLE = json.loads((Path(__file__).parents[1] / "io" / "model_version_3.json").read_text())
TEXT = "'exponential(variance=0.5, length=10) + nugget(variance=0.04)' --transform log"
DRIFT = "--drift 1 --covariates c,soil --categorical soil"


@pytest.fixture(autouse=True)
def _files():
    x, y, noise = np.random.default_rng(0).uniform(0, 100, (3, 30))
    table = pd.DataFrame({"x": x, "y": y, "c": np.sin(x / 9), "soil": np.arange(30) % 3})
    table.assign(v=np.exp(table.c + noise / 100)).to_csv("d.csv", index=False)
    table.assign(x=x + 1).to_csv("p.csv", index=False)
    Path("m.json").write_text(json.dumps(SAMPLE))


def fitted(run, options):
    run(f"fit d.csv --value v {options} --out new.json")
    return json.loads(Path("new.json").read_text())


def test_a_fit_records_its_drift_and_only_then_needs_version_3(run):
    document = fitted(run, f"--model nugget {DRIFT}")
    assert (document["version"], document["drift"]) == (3, SAMPLE["drift"])
    assert fitted(run, "--model nugget --drift 0")["version"] == 1


def test_a_new_fit_keeps_the_templates_drift_unless_it_is_given_another(run):
    assert fitted(run, "--model m.json --fix length")["drift"] == SAMPLE["drift"]
    assert "drift" not in fitted(run, "--model m.json --fix length --drift 0")


@pytest.mark.parametrize("command", ["krige", "simulate --seed 1"])
@pytest.mark.parametrize("repeated", ["", "--covariates C", DRIFT])
def test_a_model_of_residuals_is_not_used_without_its_drift(run, command, repeated):
    line = f"{command} d.csv --value v --points p.csv --model"
    run(f"{line} m.json {repeated} --out file.npy")
    run(f"{line} {TEXT} {DRIFT} --out text.npy")
    np.testing.assert_allclose(np.load("file.npy"), np.load("text.npy"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("d.csv --drift 0", "so --drift does not apply"),
        ("d.csv --mean 1", "so --mean does not apply"),
        ("d.csv", "the covariate c needs values at the targets"),
        ("plain.csv", "has no column 'c'"),
    ],
)
def test_a_job_without_the_drift_is_refused(attempt, options, cause):
    pd.read_csv("d.csv")[["x", "y", "v"]].to_csv("plain.csv", index=False)
    outcome = attempt(f"krige {options} --value v --model m.json --out k.npy")
    assert outcome.status
    assert cause in outcome.err
    assert f"m.json is a model of the residuals from {DRIFT}" in outcome.out + outcome.err


def test_fields_without_data_are_said_to_be_residuals(attempt):
    assert (
        "and so are the fields" in attempt("simulate --model m.json --grid 0:1:2 --out f.npy").err
    )


def test_a_drift_is_a_note_before_version_3(run):
    Path("m.json").write_text(json.dumps(SAMPLE | {"version": 2}))
    assert "residuals" not in run("krige d.csv --value v --model m.json --cross-validate")


@pytest.mark.parametrize(
    "entry", [None, {"degree": 1}, {"degree": [-1]}, {"order": [1]}, {"categorical": ["c"]}]
)
def test_a_malformed_drift_is_refused(attempt, entry):
    Path("m.json").write_text(json.dumps(SAMPLE | {"drift": entry}))
    assert '"drift" may have only' in attempt("krige d.csv --model m.json --cross-validate").err


def test_a_version_3_file_opens_in_python():
    remedy = "mean=gf.Drift(1), and read the data with covariates=['"
    with pytest.warns(gf.DataWarning, match=re.escape(remedy)):
        assert (
            gf.load_model("m.json") == gf.Exponential(variance=0.5, length=10) + 0.04 * gf.Nugget()
        )
    assert gf.load_transform("m.json") == gf.LogTransform()
