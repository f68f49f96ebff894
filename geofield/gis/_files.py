"""Naming a layer in a file, and reporting a file that a library cannot read."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geofield._runtime.arguments import show
from geofield._runtime.files import FileError, PathLike, as_path, read_bytes
from geofield.errors import GeofieldError, InvalidValueError
from geofield.frames._columns import Columns

_LISTED = 12


def is_path(value: object) -> bool:
    """Say whether a value is a file's name."""
    return isinstance(value, str | os.PathLike)


def located(path: PathLike, part: Any = None) -> tuple[Path, Any]:
    """Return a file, and the band or layer that is asked for, perhaps as in ``site.gpkg:pit``."""
    whole = as_path(path)
    name, _, suffix = str(whole).rpartition(":")
    if part is None and not os.path.exists(whole) and os.path.isfile(name):
        return Path(name), suffix
    return whole, part


def first_bytes(path: Path) -> bytes:
    """Return how a file starts, which tells its format."""
    return read_bytes(path, 0)


def chosen(kind: str, names: Sequence[str], wanted: object, path: Path) -> int:
    """Return the position of a band or layer that is named, or numbered from 1, or alone."""
    if wanted is None and len(names) == 1:
        return 0
    try:
        return Columns(names, str(path), lambda _: True, is_numbered=True).find(wanted)
    except InvalidValueError:
        listed = ", ".join(map(show, names[:_LISTED])) + ", ..." * (len(names) > _LISTED)
        problem = f"{len(names)} {kind}s" if wanted is None else f"no {kind} {show(wanted)}"
        raise InvalidValueError(
            f"{path} has {problem}; choose among {listed}, as in {path.name}:{names[0]}"
        ) from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises into an error that names the file."""
    try:
        yield
    except (GeofieldError, MemoryError, Warning):
        raise
    except Exception as error:  # Each driver has errors of its own.
        raise FileError(
            f"{path} is damaged, or is not {kind}: {error.__cause__ or error}"
        ) from error
