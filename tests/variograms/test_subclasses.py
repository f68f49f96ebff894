import copy
import dataclasses
import math
import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import geofield as gf
from geofield.variograms._parameters import field_values, with_values


def askey(self, r):
    return np.clip(1 - r, 0, None) ** self.power


@attrs.frozen(kw_only=True)
class Decorated(gf.RadialVariogram):
    power: float = gf.parameter(default=2.0, at_least=1.5)
    correlation = askey


@attrs.frozen(kw_only=True)
class PlainFloat(gf.RadialVariogram):
    power: float = 2.0
    correlation = askey


class Undecorated(gf.RadialVariogram):
    power: float = gf.parameter(default=2.0, at_least=1.5)
    correlation = askey


class UndecoratedFloat(gf.RadialVariogram):
    power: float = 2.0
    correlation = askey


class OwnInit(gf.RadialVariogram):
    def __init__(self, power=2.0, **common):
        super().__init__(**common)
        self.power = power

    correlation = askey


@dataclasses.dataclass(frozen=True, kw_only=True)
class Dataclass(gf.RadialVariogram):
    power: float = 2.0
    correlation = askey


class ScalarOnly(Decorated):
    def correlation(self, r):
        return math.pow(1 - r, self.power) if r < 1 else 0


def sheared(self, dx, dy):
    return 2 * np.exp(-np.hypot(dx - self.shear * dy, dy))


@attrs.frozen
class DecoratedShear(gf.Variogram):
    shear: float = gf.parameter(default=1.0)
    covariance = sheared


class UndecoratedShear(gf.Variogram):
    shear: float = 1.0
    covariance = sheared


class OwnInitShear(gf.Variogram):
    def __init__(self, shear=1.0):
        self.shear = shear

    covariance = sheared


@dataclasses.dataclass(frozen=True)
class DataclassShear(gf.Variogram):
    shear: float = 1.0
    covariance = sheared


class Stretched(gf.Exponential):
    def covariance(self, dx, dy):
        return super().covariance(dx / 4, dy)


RADIAL = [Decorated, PlainFloat, Undecorated, UndecoratedFloat, OwnInit, Dataclass, ScalarOnly]
GENERAL = [DecoratedShear, UndecoratedShear, OwnInitShear, DataclassShear]
EVERY = [
    *((kind, "power") for kind in RADIAL),
    *((kind, "shear") for kind in GENERAL),
    (gf.Cauchy, "nu"),
    (gf.Nugget, "variance"),
]
POINTS = np.random.default_rng(1).uniform(0, 3, size=(6, 2))
DX, DY = (POINTS[:, None] - POINTS).T


@pytest.mark.parametrize("kind", RADIAL)
def test_a_correlation_gains_variance_lengths_and_rotation(kind):
    model = kind(power=3, variance=2, length=(4, 2), angle=90)
    expected = 2 * np.clip(1 - np.hypot(DX / 2, DY / 4), 0, None) ** 3
    assert_allclose(model.matrix(POINTS), expected)
    assert_allclose((3 * model).semivariance(DX, DY), 6 - 3 * expected)
    assert model.practical_range() == pytest.approx((4, 2))


@pytest.mark.parametrize("kind", GENERAL)
def test_a_covariance_gains_a_variance_a_matrix_and_the_algebra(kind):
    model, expected = kind(shear=0.5), 2 * np.exp(-np.hypot(DX - 0.5 * DY, DY))
    assert model.variance == 2
    assert_allclose(model.matrix(POINTS), expected)
    assert_allclose((2 * (1.5 * model) + gf.Nugget()).matrix(POINTS), 3 * expected + np.eye(6))


@pytest.mark.parametrize(("kind", "name"), EVERY)
def test_models_compare_and_hash_by_their_parameters(kind, name):
    one, same, other = (kind(**{name: value}) for value in (3.0, 3.0, 4.0))
    assert one == same != other
    assert len({one, same, other}) == 2


@pytest.mark.parametrize("kind", RADIAL)
def test_inherited_parameters_count_in_comparisons(kind):
    assert kind(length=2) != kind(length=3)
    assert kind() != gf.Spherical()


@pytest.mark.parametrize(("kind", "name"), EVERY)
def test_models_survive_pickling_and_copying(kind, name):
    model = kind(**{name: 3.0})
    for clone in (pickle.loads(pickle.dumps(model)), copy.copy(model), copy.deepcopy(model)):
        assert clone == model
        assert np.array_equal(clone.matrix(POINTS), model.matrix(POINTS))


@pytest.mark.parametrize(("kind", "name"), EVERY)
def test_a_changed_copy_leaves_the_original_alone(kind, name):
    model = kind(**{name: 3.0})
    assert with_values(model, {name: 4.0}) == kind(**{name: 4.0})
    assert getattr(model, name) == 3
    assert f"{name}=3.0" in repr(model)


def test_evolve_works_on_a_general_model_with_its_own_constructor():
    assert attrs.evolve(OwnInitShear(2.0), shear=3.0) == OwnInitShear(3.0)


@pytest.mark.parametrize("kind", RADIAL)
def test_evolve_keeps_the_parameters_that_it_is_not_given(kind):
    assert attrs.evolve(kind(power=3.0, length=2), variance=5) == kind(
        power=3.0, length=2, variance=5
    )


@pytest.mark.parametrize("kind", RADIAL)
def test_subclasses_are_frozen_and_check_inherited_parameters(kind):
    with pytest.raises(AttributeError):
        kind().power = 5
    with pytest.raises(gf.InvalidValueError, match="length must be"):
        kind(length=-1)


@pytest.mark.parametrize("kind", [Decorated, Undecorated, ScalarOnly])
def test_declared_bounds_are_enforced(kind):
    with pytest.raises(gf.InvalidValueError, match=r"power must be .* at least 1\.5, not 1"):
        kind(power=1)


@pytest.mark.parametrize(
    "model",
    [
        *(kind(length=(3, 2), angle=20) for kind in RADIAL),
        *(kind() for kind in GENERAL),
        Stretched(),
    ],
    ids=repr,
)
def test_a_subclass_is_simulated_exactly(model):
    grid = gf.Grid((4, 3))
    simulator = gf.simulator(model, grid)
    rows = simulator.transform(np.eye(simulator.noise_size)).reshape(-1, grid.size)
    assert_allclose(
        rows.T @ rows, model.covariance(*(grid.points[:, None] - grid.points).T), atol=1e-8
    )


def test_a_preset_with_a_new_covariance_forgets_its_old_formula():
    assert_allclose((2 * Stretched()).matrix(POINTS), 2 * np.exp(-np.hypot(DX / 4, DY)))
    assert Stretched().practical_range() == pytest.approx(np.log(20) * np.array([4, 1]))


def test_evaluating_a_model_that_caches_does_not_change_what_it_equals():
    class Caching(OwnInitShear):
        def covariance(self, dx, dy):
            self._last = dx
            return sheared(self, dx, dy)

    used = Caching()
    used.matrix(POINTS)
    assert used == Caching()


def test_fields_of_an_undecorated_parent_are_inherited_before_it_is_ever_built():
    class Parent(gf.RadialVariogram):
        power: float = gf.parameter(default=2.0, at_least=1.5)
        correlation = askey

    @attrs.frozen(kw_only=True)
    class Child(Parent):
        extra: float = 0.0

    assert Child(power=3, extra=1).covariance(0.5) == 0.125


def test_a_dataclass_keeps_its_bounds_its_own_checks_and_replace():
    @dataclasses.dataclass
    class Checked(gf.RadialVariogram):
        power: float = gf.parameter(at_least=1.5)
        correlation = askey

        def __post_init__(self):
            if self.power > 9:
                raise OverflowError

    assert dataclasses.replace(Checked(2, length=5), power=3) == Checked(3, length=5)
    with pytest.raises(gf.InvalidValueError, match="power must be"):
        Checked(1)
    with pytest.raises(OverflowError):
        Checked(10)


def test_evolve_keeps_private_inherited_and_unstored_arguments():
    class Private(OwnInit):
        def __init__(self, tag="a", **others):
            super().__init__(**others)
            self._tag = tag

    class Lossy(OwnInit):
        def __init__(self, half=1.0, **common):
            super().__init__(power=2 * half, **common)

    assert attrs.evolve(Private("b", power=3), length=2) == Private("b", power=3, length=2)
    assert attrs.evolve(Lossy(half=2), length=2).power == 4


class Derives(gf.RadialVariogram):
    def __init__(self, half=1.0, **common):
        super().__init__(**common)
        self.half, self.power = half, 2 * half

    correlation = askey


class NamesSome(gf.RadialVariogram):
    def __init__(self, half=1.0, variance=1.0):
        super().__init__(variance=variance)
        self.power = 2 * half

    correlation = askey


class NamesNone(gf.RadialVariogram):
    def __init__(self, half=1.0):
        super().__init__()
        self.half = half
        self.half *= 2  # under the argument's own name

    def correlation(self, r):
        return np.clip(1 - r, 0, None) ** self.half


@dataclasses.dataclass
class SetsLater(gf.RadialVariogram):
    half: float = 1.0
    correlation = askey

    def __post_init__(self):
        self.power = 2 * self.half


class Rate(gf.Exponential):
    def __init__(self, rate=1.0, sigma=1.0, **common):
        super().__init__(length=1 / rate, variance=sigma**2, **common)


class Forwards:
    def __init__(self, *args, **options):
        super().__init__(*args, **options)


class Mixed(Forwards, Derives):
    pass


DERIVING = [Mixed, Derives, NamesSome, NamesNone, SetsLater]


@pytest.mark.parametrize("kind", DERIVING)
def test_what_a_constructor_derives_follows_its_arguments(kind):
    changed = with_values(kind(half=1.0), {"half": 2.0, "length": (4, 2)})
    assert_allclose(changed.matrix(POINTS), Decorated(power=4, length=(4, 2)).matrix(POINTS))
    assert list(field_values(changed)) == ["variance", "length", "norm", "angle", "half"]


@pytest.mark.parametrize("kind", DERIVING)
def test_every_way_of_copying_goes_through_the_constructor(kind, tmp_path):
    model = kind(half=1.5, length=3)
    gf.save_model(model, tmp_path / "m.json")
    copies = [eval(repr(model)), attrs.evolve(model), 0.5 * (2 * model)]
    copies += [
        pickle.loads(pickle.dumps(model)),
        gf.load_model(tmp_path / "m.json", classes=[kind]),
    ]
    for clone in copies:
        assert clone == model
        assert clone.covariance(1.5) == 0.125
    with pytest.raises(AttributeError):
        model.length = 2


def test_an_inherited_field_that_the_constructor_sets_is_no_parameter():
    assert field_values(Rate()) == {"norm": 2, "angle": 0, "rate": 1, "sigma": 1}
    assert attrs.evolve(Rate(), rate=4).length == 0.25
    assert (3 * Rate(sigma=2)).variance == 12
    assert gf.Coregionalization([(Rate(sigma=2), [[1]])]).sills.item() == 4


def test_a_multiple_keeps_the_axes_of_a_model_with_no_variance_to_set():
    class Turned(gf.Exponential):
        def __init__(self, sigma=1.0):
            super().__init__(variance=sigma**2, length=(8, 2), angle=30)

    assert (3 * Turned()).practical_range() == pytest.approx(Turned().practical_range())


def test_a_constructor_may_spell_out_a_default():
    class Euclidean(gf.Exponential):
        def __init__(self, **common):
            super().__init__(norm=2, **common)

    assert 2 * Euclidean() == Euclidean(variance=2)


def test_arguments_that_are_passed_by_position_or_chosen_by_the_constructor_are_kept():
    class Mixture(gf.Variogram):
        def __init__(self, first, /, *rest, weight=None):
            self.rates, self.weight = [first, *rest], weight or 0.5

    changed = with_values(Mixture(1.0, 2.0, 3.0), {"rest": (4.0,)})
    assert field_values(changed) == {"first": 1, "rest": (4,), "weight": 0.5}
    assert changed.rates == [1, 4]


def test_a_constructor_may_assign_an_inherited_field_which_is_then_checked():
    class Assigns(gf.Exponential):
        def __init__(self, reach):
            super().__init__()
            self.length = reach

    assert Assigns([2, 1]).length == (2, 1)
    with pytest.raises(gf.InvalidTypeError, match="Assigns takes no length"):
        Assigns(2, length=3)


class Calibrated(OwnInit):
    def calibrated(self, stretch):
        self._stretch = stretch
        return self

    def correlation(self, r):
        return askey(self, r / getattr(self, "_stretch", 1))


class Tabulated(gf.RadialVariogram):
    def __init__(self, draw, **common):
        super().__init__(**common)
        self._table = np.sort(draw(5))[::-1]

    def correlation(self, r):
        return np.interp(r, range(5), self._table / self._table[0])


class Rates(gf.RadialVariogram):
    def __init__(self, rates, **common):
        super().__init__(**common)
        self.rates = tuple(rates)

    def correlation(self, r):
        return np.mean([np.exp(-rate * r) for rate in self.rates], axis=0)


class Renames(gf.Exponential):
    def __init__(self, sill, reach):
        super().__init__(variance=sill, length=reach)


class ChildOfSlots(Decorated):
    def __init__(self, stretch=1.0, **common):
        super().__init__(**common)
        self.stretch = stretch

    def correlation(self, r):
        return askey(self, r / self.stretch)


def test_a_child_of_a_class_with_slots_keeps_its_own_attributes_in_a_pickle():
    clone = pickle.loads(pickle.dumps(ChildOfSlots(2.0, power=3)))
    assert (clone.stretch, clone.power, (2 * clone).covariance(1)) == (2, 3, 0.25)


@pytest.mark.parametrize(
    "build",
    [
        lambda rng: Calibrated().calibrated(3),
        lambda rng: Tabulated(lambda count: rng.random(count)),
        lambda rng: Rates(iter([1.0, 2.0])),
        lambda rng: Renames(2, 3),
    ],
)
def test_a_model_that_its_arguments_do_not_describe_is_still_copied_whole(build):
    model = build(np.random.default_rng(0))
    for clone in (0.5 * (2 * model), pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert clone == model
        assert_allclose(clone.matrix(POINTS), model.matrix(POINTS))


def test_a_cache_does_not_part_a_model_from_its_constructor():
    class Caching(Derives):
        def correlation(self, r):
            self._last = r
            return askey(self, r)

    (model := Caching()).matrix(POINTS)
    assert attrs.evolve(2 * model, half=2.0).power == 4
    assert "power" not in field_values(2 * model)


def test_data_that_were_stored_later_count_in_comparisons():
    assert Calibrated().calibrated(2) != Calibrated().calibrated(3)


class Grandchild(Decorated):
    extra: float = 0.5


@pytest.mark.parametrize("kind", [*RADIAL, Grandchild])
def test_a_repr_rebuilds_the_model(kind):
    model = kind(power=3.0, variance=2, length=5, **({"extra": 7.0} if kind is Grandchild else {}))
    assert eval(repr(model)) == model


def test_a_dataclass_keeps_its_own_repr_and_its_hidden_fields():
    @dataclasses.dataclass
    class Hidden(gf.RadialVariogram):
        table: tuple = dataclasses.field(default=(), repr=False)

    @dataclasses.dataclass
    class Own(gf.RadialVariogram):
        def __repr__(self):
            return "mine"

    assert (repr(Hidden()), repr(Own())) == ("Hidden(variance=1.0, length=1.0)", "mine")


def test_private_parameters_count_in_comparisons():
    class Private(gf.Variogram):
        def __init__(self, shear):
            self._shear = shear

    assert Private(1) == Private(1) != Private(2)


def test_a_general_model_may_have_a_field_called_variance():
    @attrs.frozen(kw_only=True)
    class Own(gf.Variogram):
        variance: float

        def covariance(self, dx):
            return self.variance * np.exp(-abs(dx))

    assert Own(variance=3).semivariance(1) == pytest.approx(3 - 3 / math.e)


@pytest.mark.parametrize(
    ("base", "method"), [(gf.Variogram, "covariance"), (gf.RadialVariogram, "correlation")]
)
def test_a_forgotten_method_is_named(base, method):
    with pytest.raises(gf.InvalidTypeError, match=f"Empty must define {method}"):
        type("Empty", (base,), {})().matrix(POINTS)
