"""Outputs that appear whole, together, or not at all."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from geofield._runtime.files import FileError, MissingFileError, reason
from geofield.io._fields.stores import foreign_files


@contextmanager
def staged(*paths: Path) -> Iterator[dict[Path, Path]]:
    """Yield a draft to write for each path, and move them all into place if nothing fails.

    Entering proves that each path can be written, so do it before the work.
    """
    targets = [Path(os.path.realpath(path)) for path in paths]
    if any(a.is_relative_to(b) for a, b in itertools.permutations(targets, 2)):
        raise FileError(
            f"{' and '.join(map(str, paths))} are one file, or one is inside the other; give each "
            "output its own place"
        )
    with ExitStack() as cleanup:
        drafts = {}
        for path, target in zip(paths, targets):
            with _naming(path):
                _check(path, target)
                # Beside the target, because a rename is atomic only within one file system.
                folder = tempfile.mkdtemp(prefix=".geofield-", suffix=".partial", dir=target.parent)
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
            drafts[path] = Path(folder, "draft" + path.suffix)
        with _naming(*paths):
            yield drafts
            for path, target in zip(paths, targets):
                _flush(drafts[path])
                _check(path, target)  # Again, since files may have come during the work.
            with ExitStack() as undo:
                for path, target in zip(paths, targets):
                    _move_into_place(drafts[path], target, undo)
                undo.pop_all()


@contextmanager
def _naming(*paths: Path) -> Iterator[None]:
    try:
        yield
    except (FileError, BrokenPipeError):
        raise
    except OSError as error:
        names = " and ".join(map(str, paths)) or "the output"
        raise FileError(f"cannot write {names}: {reason(error)}") from error


def _check(path: Path, target: Path) -> None:
    if not target.parent.is_dir():
        raise MissingFileError(f"cannot write {path}: there is no folder {path.parent}; make it")
    if not target.exists():
        return
    if path.suffix.lower() == ".zarr" and target.is_dir():
        if foreign := next(foreign_files(target), None):
            raise FileError(
                f"cannot write {path}: it is not a Zarr store of geofield's fields alone, and "
                f"{foreign} in it would be lost; move that out, or choose another name"
            )
    elif not target.is_file():
        raise FileError(f"cannot write {path}: it is a folder or a device; choose another name")
    if not os.access(target, os.W_OK):
        raise FileError(f"cannot write {path}: it is read-only; choose another name")


def _flush(draft: Path) -> None:
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())


def _move_into_place(draft: Path, target: Path, undo: ExitStack) -> None:
    earlier = draft.with_name("earlier")
    undo.callback(_put_back, draft, target, earlier)
    if target.is_file() and draft.is_file():
        shutil.copymode(target, draft)
        # A second link keeps the earlier file without there ever being none at the target.
        with suppress(OSError):
            os.link(target, earlier)
    if target.exists() and not earlier.exists():
        os.replace(target, earlier)
    os.replace(draft, target)


def _put_back(draft: Path, target: Path, earlier: Path) -> None:
    if not draft.exists():
        os.replace(target, draft)
    if earlier.exists():
        os.replace(earlier, target)
