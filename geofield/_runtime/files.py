"""Reading a user's file, in whichever encoding it was saved."""

import codecs
import os
from pathlib import Path

from geofield._runtime.arguments import show
from geofield.errors import InvalidTypeError, InvalidValueError

PathLike = str | os.PathLike[str]

# The marks of UTF-32 come first, because one of them begins with a mark of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class FileError(InvalidValueError, OSError):
    """A file cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or its folder does not exist."""


def as_path(path: PathLike) -> Path:
    """Return a path, with a leading ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidTypeError(f"path must be a file's name or a Path, not {show(path)}")
    if not os.fspath(path) or "\0" in os.fspath(path):
        raise InvalidValueError(f"path must be a file's name, not {show(path)}")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, stopping soon after ``limit`` bytes."""
    content = bytearray()
    try:
        with path.open("rb") as file:
            while len(content) <= limit and (block := file.read(2**20)):
                content += block
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"cannot read {path}: {reason(error)}") from None
    return bytes(content)


def reason(error: OSError) -> str:
    """Return the system's words for what went wrong."""
    return error.strerror.lower() if error.strerror else str(error.__cause__ or error)


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """Return text with plain line ends, and whether its code page had to be assumed."""
    declared = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    declared = declared or _unmarked_utf16(content)
    try:
        text, is_assumed = content.decode(declared or "utf-8"), False
    except LookupError:
        raise InvalidValueError(
            f"encoding must be a name such as 'utf-8' or 'cp1251', not {show(encoding)}"
        ) from None
    except UnicodeError as error:
        if declared:
            raise InvalidValueError(
                f"{source} is not valid {declared} ({error}); save it again as UTF-8"
            ) from None
        # Digits and separators are the same in every code page, so only names can come out wrong.
        text, is_assumed = content.decode("cp1252", errors="replace"), True
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text and (is_assumed or text.count("\0") > len(text) / 20):
        raise InvalidValueError(f"{source} is not a text file; unpack it, or save it as text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), is_assumed


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:4096]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return name
    return None
