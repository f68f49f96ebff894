"""Late import of optional dependencies."""

import importlib
from typing import Any

from geofield.errors import MissingExtraError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the extra "
            f'geofield[{extra}]: in a checkout, run pip install ".[{extra}]"'
        ) from error
