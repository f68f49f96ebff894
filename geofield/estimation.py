"""Another way to the names of the ``geofield`` namespace, which released programs use."""

import geofield


def __getattr__(name: str) -> object:
    """Keep ``from geofield.estimation import Kriging`` working."""
    if name not in dir(geofield) or name.startswith("_"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(geofield, name)
