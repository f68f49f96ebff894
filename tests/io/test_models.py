import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geofield as gf
from geofield.io import load_transform
from geofield.testing import coregionalizations, variograms

NUGGET = {"type": "nugget", "parameters": {}}


@attrs.frozen(kw_only=True)
class Askey(gf.RadialVariogram):
    power: float = gf.parameter(default=2.0, at_least=1.5)

    def correlation(self, r):
        return np.clip(1 - r, 0, None) ** self.power


class Sheared(gf.Variogram):
    def __init__(self, shear):
        self.shear = shear

    def covariance(self, dx, dy):
        return np.exp(-np.hypot(dx - self.shear * dy, dy))


@attrs.frozen(kw_only=True)
class Mixture(gf.RadialVariogram):
    weights: np.ndarray

    def correlation(self, r):
        return np.exp(-r[..., None] * [1, 2]) @ (self.weights / self.weights.sum())


class Stretched(gf.Variogram):
    def __init__(self, rates):
        self.rates = np.asarray(rates)

    def covariance(self, dx, dy):
        return np.exp(-np.hypot(self.rates[0] * dx, self.rates[1] * dy))


def document(structures=(NUGGET,), version=1, **extras):
    content = {"format": "geofield-model", "version": version, "structures": structures}
    return json.dumps(content | extras)


def saved_version():
    return json.loads(Path("model.json").read_text())["version"]


def test_a_version_1_file_opens():
    model = gf.load_model(Path(__file__).with_name("model_version_1.json"), classes=[Askey])
    assert model.structures == (
        gf.Spherical(variance=0.59, length=(1200, 600), angle=50),
        gf.Nugget(variance=0.04),
        gf.SymmetricStable(nu=1.2, norm=1),
        gf.Cauchy(nu=2),
        gf.Differential(),
        gf.Exponential(variance=3),
        gf.Gaussian(length=30.1111),
        gf.Bessel(nu=1),
        gf.HoleEffect(),
        gf.WhittleMatern(nu=1.3),
        gf.CompactMatern(nu=1.5, taper=(4, 2)),
        gf.GeneralizedHyperbolic(lam=-1, delta=2, kappa=3),
        gf.Cubic(),
        gf.Pentaspherical(),
        Askey(length=5, power=3),
    )


def test_a_version_2_file_opens():
    path = Path(__file__).with_name("model_version_2.json")
    spherical, mixture = gf.load_model(path, classes=[Mixture]).structures
    assert spherical == gf.Spherical(variance=0.59, length=874)
    np.testing.assert_array_equal(mixture.weights, np.array([0.25, 0.75]), strict=True)
    assert load_transform(path) == gf.BoxCoxTransform(power=0.25, shift=1)


@pytest.mark.parametrize(
    ("transform", "version"),
    [(None, 1), (gf.LogTransform(shift=2), 2), (gf.BoxCoxTransform(power=1 / 3), 2)],
)
def test_a_transform_comes_back_and_needs_version_2(transform, version):
    gf.save_model(gf.Cubic(), "model.json", transform=transform)
    assert (gf.load_model("model.json"), load_transform("model.json")) == (gf.Cubic(), transform)
    assert saved_version() == version


def test_normal_scores_are_made_again_from_the_data():
    gf.save_model(gf.Cubic(), "model.json", transform=gf.NormalScoreTransform(np.arange(10**5)))
    assert load_transform("model.json", [1, 5, 70]).forward(5) == pytest.approx(0)
    with pytest.raises(gf.InvalidValueError, match="pass the data"):
        load_transform("model.json")


@pytest.mark.parametrize(
    "entry",
    ["log", {"type": "sqrt"}, {"type": "box-cox", "parameters": {}}, {"type": "log", "shift": 1}],
)
def test_an_unknown_transform_is_a_note_in_version_1_and_an_error_in_version_2(entry):
    Path("model.json").write_text(document(transform=entry))
    assert load_transform("model.json") is None
    Path("model.json").write_text(document(version=2, transform=entry))
    with pytest.raises(gf.InvalidValueError, match=r'model\.json: "transform" must'):
        load_transform("model.json")


@pytest.mark.parametrize(
    ("model", "version"), [(Mixture(weights=np.array([1.0, 3.0])), 2), (Stretched([1, 3]), 1)]
)
def test_a_parameter_that_is_an_array_comes_back_as_one(model, version):
    gf.save_model(model, "model.json")
    loaded = gf.load_model("model.json", classes=[type(model)])
    assert (loaded.covariance(0.3, 0.4), saved_version()) == (model.covariance(0.3, 0.4), version)


def test_a_model_replaces_only_a_model_file_or_an_empty_one():
    for earlier in ("", document(version=9), document()[:-5]):
        Path("model.json").write_text(earlier, encoding="utf-16" if earlier else "ascii")
        gf.save_model(gf.Cubic(), "model.json")
        assert gf.load_model("model.json") == gf.Cubic()
    Path("wells.json").write_text('{"type": "FeatureCollection"}')
    with pytest.raises(gf.InvalidValueError, match="not a model file"):
        gf.save_model(gf.Cubic(), "wells.json")
    assert Path("wells.json").read_text() == '{"type": "FeatureCollection"}'


ANY_KIND = variograms(ndim=3, unbounded=None, product=None, zonal=None)


@given(model=ANY_KIND | coregionalizations(ANY_KIND))
def test_a_model_comes_back_from_its_file_and_from_its_repr(model):
    gf.save_model(model, "model.json")
    assert gf.load_model("model.json") == model
    assert gf.parse_model(repr(model)) == model


SPACE_TIME = (gf.Cubic(length=(9, 3)) + gf.Nugget()).over(0, 1) * gf.Gaussian(variance=2).over(2)
METALS = gf.Coregionalization(
    [(gf.Power(slope=3) + SPACE_TIME, [[1e-6, -1], [-1, 1e6]]), (gf.Nugget(), [[1, 0], [0, 0]])],
    names=("zinc  #2", "l'ead µ"),
)
NEWER = [
    gf.Power(slope=2, nu=1.5) + gf.Nugget(),
    gf.Spherical(length=(np.inf, np.inf, 8)),
    Askey(length=(2, np.inf)),
    gf.Cubic() * (gf.Gaussian() * Askey()),
    (2 * Sheared(0.5)).over(2, 0),
    gf.Cubic() * (2 * Sheared(0.5)),
    SPACE_TIME,
    METALS,
]


@pytest.mark.parametrize("model", NEWER)
def test_the_newer_models_come_back_from_strict_json_of_version_2(model):
    gf.save_model(model, "model.json")
    json.loads(Path("model.json").read_text(), parse_constant=pytest.fail)
    assert (gf.load_model("model.json", classes=[Askey, Sheared]), saved_version()) == (model, 2)


@pytest.mark.parametrize("model", NEWER)
def test_the_newer_models_come_back_from_their_repr(model):
    assert gf.parse_model(repr(model), classes=[Askey, Sheared]) == model


def test_each_variable_keeps_its_own_transform():
    both = gf.PerVariableTransform([None, gf.LogTransform(shift=2)])
    gf.save_model(METALS, "model.json", transform=both)
    assert load_transform("model.json") == both
    with pytest.raises(gf.InvalidValueError, match="3 transforms for the 2 variables"):
        gf.save_model(
            METALS, "model.json", transform=gf.PerVariableTransform([*both.transforms, None])
        )


def test_normal_scores_are_made_again_from_their_own_variable():
    both = gf.PerVariableTransform([gf.LogTransform(), gf.NormalScoreTransform([0, 1])])
    gf.save_model(METALS, "model.json", transform=both)
    data = gf.Observations([0, 1, 2, 3], [[9, 1], [8, 5], [np.nan, 70], [7, np.nan]])
    assert load_transform("model.json", data).forward([1, 5]) == pytest.approx([0, 0])
    low = gf.Observations(data.coords, data.values, upper=[[np.inf, np.inf]] * 3 + [[np.inf, 0.5]])
    assert load_transform("model.json", low).forward([1, 5])[1] > 0.2
    with pytest.raises(gf.InvalidValueError, match="transforms for 2 variables"):
        load_transform("model.json", [1, 2, 3])


def test_axes_may_be_written_with_a_decimal_point():
    Path("model.json").write_text(document([NUGGET | {"axes": [1.0]}], version=2))
    assert gf.load_model("model.json") == gf.Nugget().over(1)


def test_a_plain_subclass_that_names_its_arguments_is_saved():
    class Rational(gf.RadialVariogram):
        def __init__(self, alpha=1.0, variance=1.0, length=1.0):
            super().__init__(variance=variance, length=length)
            self.alpha = alpha

        def correlation(self, r):
            return (1 + r * r) ** -self.alpha

    gf.save_model(Rational(alpha=2.0, length=3), "model.json")
    assert gf.load_model("model.json", classes=[Rational]).covariance(3) == pytest.approx(0.25)


def test_variables_are_a_note_in_version_1():
    Path("model.json").write_text(document(variables=["zinc"]))
    assert gf.load_model("model.json") == gf.Nugget()


@pytest.mark.parametrize("model", [Askey(power=3, length=(2, 1)), 2 * Sheared(0.5) + gf.Nugget()])
def test_a_subclass_loads_only_when_it_is_handed_over(model):
    gf.save_model(model, "model.json")
    assert gf.load_model("model.json", classes=[Askey, Sheared]) == model
    with pytest.raises(gf.InvalidValueError, match=r"own class.*classes="):
        gf.load_model("model.json")


def test_a_subclass_with_a_presets_name_is_not_taken_for_the_preset():
    class Gaussian(gf.RadialVariogram):
        def correlation(self, r):
            return np.exp(-r * r / 2)

    gf.save_model(Gaussian() + gf.Gaussian(), "model.json")
    loaded = gf.load_model("model.json", classes=[Gaussian])
    assert [type(part) for part in loaded.structures] == [Gaussian, gf.Gaussian]


@pytest.mark.parametrize("model", [lambda dx: np.exp(-abs(dx)), Sheared(np.sin)])
def test_code_is_not_saved(model):
    with pytest.raises(gf.InvalidTypeError, match="cannot save"):
        gf.save_model(model, "model.json")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_model_file_may_be_saved_again_by_an_editor(encoding):
    Path("model.json").write_text(document() + "\r\n", encoding=encoding)
    assert gf.load_model("model.json") == gf.Nugget()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "line 1: not valid JSON"),
        ("[1]", "not a model file"),
        (document(version=4), "version is 4"),
        (document([NUGGET | {"arrays": ["shear"]}]), "list of parameters"),
        (document([]), "1 to 32 structures"),
        (document([NUGGET] * 33), "1 to 32 structures"),
        (document([{"type": "nugget", "variance": 2}]), '"parameters"'),
        (document([NUGGET | {"scale": 2}]), '"parameters"'),
        (document([NUGGET | {"factor": -2}]), "factor"),
        (document([NUGGET | {"type": "os.system"}]), "no model 'os.system'"),
        (document([NUGGET | {"parameters": {"variance": "2"}}]), "variance must be"),
        (document([NUGGET | {"parameters": {"variance": np.nan}}]), "variance must be"),
        (document([NUGGET | {"axes": [0, 3]}], 2), "different axes"),
        (document([{"product": []}], 2), "1 to 8 factors"),
        (document([NUGGET | {"sills": [[1]]}], 2), '"parameters"'),
        (document([NUGGET], 2, variables=["a"]), '"sills"'),
        (document([NUGGET | {"sills": [[1, 2], [2, 1]]}], 2, variables=["a", "b"]), "structure 0"),
        (document([NUGGET | {"sills": [[1, 0], [0]]}], 2, variables=["a", "b"]), "sill matrix"),
        (document([NUGGET | {"sills": [[1]]}], 2, variables=["a", "b"]), "names must be 1"),
        (document().replace("{}", '{"variance": 1, "variance": 2}'), "given twice"),
        (document().replace("{}", '{"variance": ' + "9" * 5000 + "}"), "digits"),
        ("[" * 60_000, "8 deep"),
        (" " * 70_000, "65,536 bytes"),
    ],
    ids=lambda x: x[-20:],
)
def test_a_bad_model_file_is_refused_with_its_name(text, cause):
    Path("model.json").write_text(text)
    with pytest.raises(gf.InvalidValueError, match=rf"model\.json.*{cause}"):
        gf.load_model("model.json")


@pytest.mark.parametrize(
    ("text", "model"),
    [
        (" GAUSSIAN( Length = 3 )\n+ nugget", gf.Gaussian(length=3) + gf.Nugget()),
        ("matern(nu=1e0, angle=-30)", gf.WhittleMatern(nu=1, angle=-30)),
        ("2 * (cubic + nugget) * 3", gf.Cubic(variance=6) + gf.Nugget(variance=6)),
        ("cubic(length=(Inf, 2))", gf.Cubic(length=(np.inf, 2))),
        ("(cubic + power).over(1)", gf.Cubic().over(1) + gf.Power().over(1)),
        ("coregionalization([(2 * nugget, [[1]])])", gf.Coregionalization([(gf.Nugget(), [[2]])])),
        ("askey(power=4, length=[2, 1])", Askey(power=4, length=(2, 1))),
    ],
)
def test_text_gives_the_model_it_spells(text, model):
    assert gf.parse_model(text, classes=[Askey]) == model


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "cannot read"),
        ("gaussian(length=3", "cannot read"),
        ("gaussian # + nugget", "cannot read"),
        ("gausian", "the models are .*gaussian"),
        ("gaussian(3)", "named parameters"),
        ("gaussian(length=1,5)", "cannot read"),
        ("gaussian - nugget", "named parameters"),
        ("gaussian(range=3)", "no parameter 'range'; it takes variance, length"),
        ("gaussian(length=1, Length=2)", "twice"),
        ("gaussian(length=-1)", "in gaussian, length must be"),
        ("gaussian(length=1e999)", "finite"),
        ("gaussian(length=inf)", "finite"),
        ("gaussian.over(0.5)", "whole number"),
        ("gaussian.traits(2)", "named parameters"),
        ("power * cubic", "no covariance to multiply"),
        ("*".join(["(cubic + nugget)"] * 6), "32 structures"),
        ("*".join(["cubic"] * 9), "8 factors"),
        ("coregionalization(cubic)", "pairs of a model and its sills"),
        ("coregionalization([(cubic, [[1]])], names=(a,))", "names must be"),
        ("matern", "needs a value for nu"),
        ("gaussian(length=9**9**9)", "plain numbers"),
        ("gaussian(length=open('made', 'w'))", "plain numbers"),
        ("(" * 9 + "nugget" + ")" * 9, "8 deep"),
        ("+".join(["nugget"] * 33), "32 structures"),
        ("-" * 8000 + "1", "cannot read"),
        ("nugget" + " " * 9000, "8,192 characters"),
    ],
    ids=lambda x: x[:20],
)
def test_bad_text_is_refused_and_not_run(text, cause):
    with pytest.raises(gf.GeofieldError, match=cause):
        gf.parse_model(text)
    assert not list(Path().iterdir())


PIECES = ["cubic", "nugget", "(", ")", "length=", "norm=", "2", "-", "+", "*", ",", "[", "]", "\0"]


@given(st.lists(st.sampled_from(PIECES)).map("".join) | st.text("gaussin(=1.e)'\"\\{}:é²\n "))
def test_any_text_gives_a_model_or_a_plain_refusal(text):
    try:
        outcome = gf.parse_model(text)
    except gf.GeofieldError as error:
        outcome = str(error)
    assert isinstance(outcome, gf.Variogram) or len(outcome.splitlines()) == 1
