"""The drift that a model file records. A model of residuals is wrong for the values themselves."""

from argparse import Namespace

import numpy as np

from geofield.cli._console import complain, say
from geofield.cli._parser import UsageError, covariates_of, given
from geofield.frames._columns import bare
from geofield.io._models.drift import DriftSpec


def adopt_drift(options: Namespace, drift: DriftSpec, path: str) -> None:
    """Add the terms of a file's drift that the options lack. Refuse options that exclude them."""
    # A new fit may take the old model as a template for any mean.
    is_refitted = options.command == "fit" and given(options, "mean", "drift", "covariates")
    if drift.is_constant or is_refitted:
        return
    subject = f"{path} is a model of the residuals from {_as_options(drift)}"
    if options.data is None:
        if options.mean is None:
            complain(f"warning: {subject}, and so are the fields; give DATA to have the drift too")
        return
    degree = options.drift or list(drift.degree)
    is_comparable = len({len(degree), len(drift.degree)} - {1}) <= 1
    if options.mean is not None or not is_comparable or np.less(degree, drift.degree).any():
        raise UsageError(
            f"{subject}, so {given(options, 'mean', 'drift')[0]} does not apply; leave it out, or "
            "fit a model with it"
        )
    covariates = _lacking(drift.covariates, list(covariates_of(options)))
    categorical = _lacking(drift.categorical, options.categorical or [])
    if covariates or categorical or (any(degree) and not options.drift):
        say(subject)
    options.drift = degree
    options.covariates = [*(options.covariates or []), *covariates] or None
    options.categorical = [*(options.categorical or []), *categorical] or None


def _as_options(drift: DriftSpec) -> str:
    parts = {
        "--drift": drift.degree if any(drift.degree) else (),
        "--covariates": drift.covariates,
        "--categorical": drift.categorical,
    }
    return " ".join(f"{flag} {','.join(map(str, x))}" for flag, x in parts.items() if x)


def _lacking(recorded: tuple[str, ...], named: list[str]) -> list[str]:
    return [name for name in recorded if bare(name) not in map(bare, named)]
