"""The ASCII grids of Esri, GRASS and GSLIB.

GDAL reads the first two, but takes a gap such as ``*``, or a mistyped cell, for zero.
"""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, show, show_shape
from geofield._runtime.extras import import_extra
from geofield._runtime.files import decode, read_bytes
from geofield._runtime.memory import require_memory
from geofield.errors import InvalidValueError
from geofield.geometry._crs import as_wkt
from geofield.geometry._domain import Domain, Nodes
from geofield.gis._files import BandChoice, reading
from geofield.gis._raster import Raster

_KEYS = (
    r"n(?:cols|rows)|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata(?:_?value)?|byteorder"
    r"|(?:north|south|east|west|rows|cols|null|type|multiplier|proj|zone) ?:"
)
_ENTRY = rf"\s*({_KEYS})(?:(?<=:)|\s)\s*(\S+)"
# Esri's header or GRASS's, each a series of keys with their values.
_HEADER = re.compile(rf"(?:{_ENTRY}){{3,}}", re.IGNORECASE)
_GSLIB = re.compile(
    r"(?P<title>.*)\n\s*(?P<count>[1-9]\d{0,2})\b(?P<layout>[-+.\deE \t]*)\n(?=\s*[^-\d\s])"
)
_PIECE = re.compile(r"(?s).{1,1000000}\S*")
_MEMORY_PER_BYTE = 8
# The header of each format lies within this many bytes.
_START = 2**14


def text_raster(path: Path, start: bytes, choice: BandChoice, like: Domain | None) -> Raster | None:
    """Return the grid in a text file, or None if it is in none of these formats."""
    try:
        head = decode(start[:_START], str(path))[0]
    except InvalidValueError:
        return None
    if not (_HEADER.match(head) or _GSLIB.match(head)):
        return None
    size = path.stat().st_size
    require_memory(_MEMORY_PER_BYTE * size, f"reading {path}", "convert it to GeoTIFF")
    text = decode(read_bytes(path, size), str(path))[0]
    if header := _HEADER.match(text):
        return _esri_or_grass(path, header, choice)
    return _gslib(path, text, choice, like)


def _esri_or_grass(path: Path, header: re.Match[str], choice: BandChoice) -> Raster:
    """Return a grid whose rows follow a header of keys and values, from north to south."""
    entries = re.findall(_ENTRY, header[0].lower().replace(",", ".").replace("centre", "center"))
    stated = {key.strip(" :"): value for key, value in entries}
    try:
        nodes = _grass_nodes(stated) if "north" in stated else _esri_nodes(stated)
        multiplier = float(stated.get("multiplier", 1))
    except (KeyError, ValueError, ZeroDivisionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InvalidValueError(f"{path} has a damaged header: {problem}") from None
    choice.among({0: "1"})
    gap = next((value for key, value in stated.items() if key.startswith(("nodata", "null"))), "")
    values = _numbers(path, header.string.replace(",", "."), header.end(), gap)
    values *= multiplier
    if len(values) != nodes.size:
        raise _miscounted(path, values, nodes)
    field = values.reshape(nodes.shape[::-1])[::-1].T
    return Raster(str(path), nodes, _side_file_system(path), field.__getitem__)


def _esri_nodes(stated: dict[str, str]) -> Nodes:
    steps = [float(stated.get(f"d{x}") or stated["cellsize"]) for x in "xy"]
    first = [
        float(stated.get(f"{x}llcenter") or float(stated[f"{x}llcorner"]) + step / 2)
        for x, step in zip("xy", steps)
    ]
    return _nodes([float(stated["ncols"]), float(stated["nrows"])], steps, first)


def _grass_nodes(stated: dict[str, str]) -> Nodes:
    keys = (("cols", "rows"), ("west", "south"), ("east", "north"))
    counts, low, high = ([float(stated[key]) for key in pair] for pair in keys)
    steps = [(b - a) / count for a, b, count in zip(low, high, counts)]
    return _nodes(counts, steps, [edge + step / 2 for edge, step in zip(low, steps)])


def _gslib(path: Path, text: str, choice: BandChoice, like: Domain | None) -> Raster:
    """Return one variable of one realisation. The file's rows run fastest along x, then y."""
    header = _GSLIB.match(text)
    assert header
    start = header.end()
    names: list[str] = []
    for _ in range(int(header["count"])):
        end = text.find("\n", start) + 1 or len(text)
        start, names = end, [*names, text[start:end].strip()]
    stated = dict(re.findall(r"(\w+) *= *([^\s,;]+)", header["title"].lower())[::-1])
    keys = [key.format(x) for key in ("n{}", "{}mn", "{}siz") for x in "xyz"]
    stated |= zip(keys, header["layout"].split())
    try:
        nodes = _gslib_nodes(stated, like)
    except (KeyError, ValueError):
        raise InvalidValueError(
            f"{path} does not say where its cells lie; put that in its title, as in "
            "nx=100 xmn=5 xsiz=10; ny=80 ymn=5 ysiz=10"
        ) from None
    values = _numbers(path, text, start, stated.get("nodata", ""))
    count, rest = divmod(len(values), nodes.size * len(names))
    if rest or not count or str(count) != stated.get("nsim", str(count if "nx" in stated else 1)):
        raise _miscounted(path, values, nodes)
    bands = [f"{name}_{k}" for k in range(count) for name in names] if count > 1 else names
    k, column = divmod(choice.among(dict(enumerate(bands))), len(names))
    field = values.reshape(count, *nodes.shape[::-1], len(names))[k, ..., column].T
    written = re.search(r"\bcrs=([^;]+)", header["title"])
    crs = as_wkt(written[1]) if written else _side_file_system(path)
    return Raster(str(path), nodes, crs, field.__getitem__, "categories" in stated)


def _gslib_nodes(stated: dict[str, str], like: Domain | None) -> Nodes:
    """Return the nodes that a title states, or those of ``like`` if it gives no origin."""
    if "xmn" not in stated and isinstance(like, Nodes):
        counts = [float(stated.get(f"n{x}", n)) for x, n in zip("xyz", like.shape)]
        if tuple(counts) == like.shape:
            return Nodes(like.shape, np.abs(like.spacing), like.bounds[0])
    # A grid with a single layer is read in two axes.
    axes = "x" + "y" * ("ny" in stated) + "z" * (stated.get("nz", "1") != "1")
    return _nodes(*([float(stated[k.format(x)]) for x in axes] for k in ("n{}", "{}siz", "{}mn")))


def _nodes(counts: list[float], steps: list[float], first: list[float]) -> Nodes:
    if not all(map(math.isfinite, counts + steps + first)) or min(counts) < 1 or min(steps) <= 0:
        raise ValueError("the counts and sizes of cells must be positive")
    return Nodes(tuple(map(int, counts)), steps, first)


def _numbers(path: Path, text: str, start: int, gap: str) -> FloatArray:
    """Return the numbers from ``start`` on, with NaN for ``gap``, which may be a word."""
    parts: list[Any] = [np.empty(0)]
    for piece in _PIECE.finditer(text, start):
        try:
            parts.append(np.array(piece[0].split(), dtype=float))
        except ValueError:
            words = re.compile(r"\S+").finditer(text, piece.start(), piece.end())
            parts.append([_number(path, word, gap) for word in words])
    values = np.concatenate(parts)
    with suppress(ValueError):
        # The header and the cells may have passed through float32 separately.
        values[np.isclose(values, float(gap), rtol=1e-7, atol=0)] = np.nan
    return values


def _number(path: Path, word: re.Match[str], gap: str) -> float:
    if (text := word[0].lower()) in (gap, "na", "*"):
        return math.nan
    with suppress(ValueError):
        return float(text.replace("d", "e"))
    line = word.string.count("\n", 0, word.start()) + 1
    raise InvalidValueError(f"{path}, line {line}: {show(word[0])} is not a number")


def _miscounted(path: Path, values: FloatArray, nodes: Nodes) -> InvalidValueError:
    return InvalidValueError(
        f"{path} holds {len(values):,} numbers, which do not fit its grid of "
        f"{show_shape(nodes.shape)}; it may be cut short"
    )


def _side_file_system(path: Path) -> str | None:
    """Return the reference system in the ``.prj`` file beside a grid, if there is one."""
    if not (side := next(filter(Path.is_file, map(path.with_suffix, (".prj", ".PRJ"))), None)):
        return None
    text = decode(read_bytes(side, _START), str(side))[0].strip()
    if "[" in text or not text:
        return as_wkt(text or None)
    # Arc/Info's older form, a keyword on each line, which only GDAL knows.
    rasterio = import_extra("rasterio", "geotiff", f"reading {side}")
    with reading(side, "a reference system"), rasterio.open(path.absolute()) as file:
        return str(file.crs.to_wkt())
