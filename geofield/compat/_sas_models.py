"""SIM2D's covariance options, as a model."""

import math
from typing import Any

import numpy as np

from geofield._runtime.arguments import (
    ANY_NUMBER,
    NON_NEGATIVE,
    POSITIVE,
    as_number,
    is_sequence,
    show,
)
from geofield.compat._sas_tables import find_column, numeric_columns, require_column
from geofield.errors import InvalidValueError
from geofield.frames._columns import as_names
from geofield.variograms import _presets
from geofield.variograms._base import Variogram

_SPELLINGS: dict[Any, tuple[str, ...]] = {
    _presets.Cubic: ("CUB", "CUBIC"),
    _presets.Exponential: ("EXP", "EXPONENTIAL", "E"),
    _presets.Gaussian: ("GAU", "GAUSSIAN", "GAUSS", "G"),
    _presets.WhittleMatern: ("MAT", "MATERN"),
    _presets.Pentaspherical: ("PEN", "PENTASPHERICAL"),
    _presets.HoleEffect: ("SHE", "SINEHOLEEFFECT"),
    _presets.Spherical: ("SPH", "SPHERICAL", "S"),
}
_DEFAULTS = {"smooth": None, "nugget": 0, "angle": 0, "ratio": 1}


def sim2d_model(
    *,
    form: Any = None,
    scale: Any = None,
    range: Any = None,
    smooth: Any = None,
    nugget: float = 0,
    angle: Any = 0,
    ratio: Any = 1,
    mdata: Any = None,
) -> Variogram:
    """Return the geofield model that SIM2D's covariance options describe.

    Parameters
    ----------
    form : str or list of str
        CUB, EXP, GAU, MAT, PEN, SHE or SPH, or the full name, in any case. A list nests structures.
    scale : float or list of float
        Each structure's variance.
    range : float or list of float
        Each structure's a0 along its major axis, which is no practical range.
    smooth : float or list of float, optional
        The smoothness of each Matérn structure.
    nugget : float, default 0
    angle : float or list of float, default 0
        The major axis, in degrees clockwise from north. One value serves every structure.
    ratio : float or list of float, default 1
        The minor range over the major one. One value serves every structure.
    mdata : data frame or mapping of columns, optional
        In place of all the above: columns of those names, with a row per structure.

    Returns
    -------
    Variogram

    Examples
    --------
    >>> from geofield.compat.sas import sim2d_model
    >>> sim2d_model(form="SPH", scale=2, range=10, angle=30, ratio=0.5, nugget=0.1)
    Spherical(variance=2.0, length=(10.0, 5.0), angle=60.0) + Nugget(variance=0.1)
    """
    if mdata is not None:
        given = {"form": form, "scale": scale, "range": range, "smooth": smooth}
        given |= {"nugget": nugget, "angle": angle, "ratio": ratio}
        for name, value in given.items():
            if is_sequence(value) or value != _DEFAULTS.get(name):
                raise InvalidValueError(f"give {name} as a column of mdata, not as well as mdata")
        return sim2d_model(**_options_in(mdata))

    kinds = [_class_of(name) for name in as_names(form) or [form]]
    columns = [
        [as_number(name, x, bounds) for x in _per_structure(name, value, len(kinds))]
        for name, value, bounds in (
            ("scale", scale, NON_NEGATIVE),
            ("range", range, POSITIVE),
            ("angle", angle, ANY_NUMBER),
            ("ratio", ratio, POSITIVE),
        )
    ]
    structures = list(map(_structure, kinds, _smoothnesses(smooth, kinds), *columns))
    if variance := as_number("nugget", nugget, NON_NEGATIVE):
        structures.append(_presets.Nugget(variance=variance))
    return sum(structures[1:], start=structures[0])


def _structure(
    kind: Any, nu: float | None, scale: float, a0: float, angle: float, ratio: float
) -> Variogram:
    fields: dict[str, Any] = {"variance": scale, "length": a0}
    if nu is not None:
        fields |= {"nu": nu, "length": a0 / (2 * math.sqrt(nu))}
    if kind is _presets.HoleEffect:
        fields["length"] = a0 / math.pi
    if ratio != 1:
        fields |= {"length": (fields["length"], ratio * fields["length"]), "angle": 90 - angle}
    structure: Variogram = kind(**fields)
    return structure


def _class_of(form: object) -> Any:
    name = form.decode(errors="replace") if isinstance(form, bytes) else str(form)
    for kind, spellings in _SPELLINGS.items():
        if name.strip().upper() in spellings:
            return kind
    allowed = ", ".join(spellings[0] for spellings in _SPELLINGS.values())
    raise InvalidValueError(f"form must be one of {allowed} or its full name, not {show(form)}")


def _per_structure(name: str, value: Any, count: int) -> list[Any]:
    values = list(value) if is_sequence(value) else [value]
    if name in ("angle", "ratio") and len(values) == 1:
        return values * count
    if len(values) != count:
        raise InvalidValueError(
            f"{name} must have one value for each of the {count} forms, not {show(value)}"
        )
    return values


def _smoothnesses(smooth: Any, kinds: list[Any]) -> list[float | None]:
    """Return nu for each structure, from a value for each Matérn one or for each of them all."""
    is_matern = [kind is _presets.WhittleMatern for kind in kinds]
    values = as_names(smooth)
    if len(values) == len(kinds):
        values = [x for x, is_used in zip(values, is_matern) if is_used]
    if len(values) != sum(is_matern):
        raise InvalidValueError(
            f"smooth must have one value for each of the {sum(is_matern)} MAT forms, "
            f"not {show(smooth)}"
        )
    remaining = (as_number("smooth", x, POSITIVE) for x in values)
    return [next(remaining) if is_used else None for is_used in is_matern]


def _options_in(mdata: Any) -> dict[str, Any]:
    """Return the options that a table holds. A missing value stands for the default."""
    form = mdata[require_column("mdata", mdata, "form", "FORM")]
    names = ["scale", "range", *(x for x in _DEFAULTS if find_column("mdata", mdata, x))]
    table = numeric_columns("mdata", mdata, **{name: name.upper() for name in names})
    options: dict[str, Any] = dict(zip(names, table.T), form=form)
    for name in options.keys() & {"angle", "ratio"}:
        options[name] = np.where(np.isnan(options[name]), _DEFAULTS[name], options[name])
    nuggets = {float(x) for x in options.get("nugget", ()) if not np.isnan(x)}
    if len(nuggets) > 1:
        raise InvalidValueError(
            f"the nugget in mdata counts once and must be the same in every row, not {nuggets}"
        )
    return options | {"nugget": max(nuggets, default=0)}
