"""Naming a layer in a file, and reporting a file that a library cannot read."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import attrs

from geofield._runtime.arguments import show
from geofield._runtime.files import FileError, PathLike, as_path, read_bytes
from geofield.errors import GeofieldError, InvalidValueError
from geofield.frames._columns import Columns

LISTED = 12
"""How many bands or layers a message names."""


def is_path(value: object) -> bool:
    """Say whether a value is a file's name."""
    return isinstance(value, str | os.PathLike)


def located(path: PathLike, part: Any = None) -> tuple[Path, Any]:
    """Return a file, and the band or layer that is asked for, perhaps as in ``site.gpkg:pit``."""
    whole = as_path(path)
    name, _, suffix = str(whole).rpartition(":")
    if (
        part is None
        and not os.path.exists(whole)
        and (os.path.isfile(name) or is_geodatabase(Path(name)))
    ):
        return Path(name), suffix
    return whole, part


def is_geodatabase(path: Path) -> bool:
    """Say whether a path is a file geodatabase, which is a folder."""
    return path.suffix.lower() == ".gdb" and path.is_dir()


def first_bytes(path: Path) -> bytes:
    """Return how a file starts, which tells its format."""
    return read_bytes(path, 0)


def chosen(kind: str, names: Mapping[int, str], wanted: object, path: Path) -> int:
    """Return the position of the band or layer that is wanted, by name or from 1, or is alone.

    ``names`` are by position, from 0. They must include the last, but may leave out others.
    """
    positions, labels = list(names), list(names.values())
    if wanted is None and len(names) == 1:
        return positions[0]
    with suppress(InvalidValueError):
        return positions[Columns(labels, str(path)).find(wanted)]
    if str(wanted).isdecimal() and int(str(wanted)) - 1 in names:
        return int(str(wanted)) - 1
    listed = ", ".join(map(show, labels[:LISTED])) + ", ..." * (len(names) > LISTED)
    problem = f"{max(names) + 1:,} {kind}s" if wanted is None else f"no {kind} {show(wanted)}"
    raise InvalidValueError(
        f"{path} has {problem}; choose among {listed}, as in {path.name}:{labels[0]}"
    )


@attrs.frozen
class BandChoice:
    """The band of a file that the user asks for, and the one to take among several otherwise."""

    path: Path
    band: Any
    default: Any

    def wanted(self, count: int) -> Any:
        """Return the name or number to look for among ``count`` bands, or None."""
        return self.default if self.band is None and count > 1 else self.band

    def among(self, names: Mapping[int, str]) -> int:
        """Return the position of the band, given the names by position."""
        return chosen("band", names, self.wanted(len(names)), self.path)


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
