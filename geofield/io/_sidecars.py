"""The files that other programs leave beside an output, and that describe only that version."""

import os
from collections.abc import Iterator
from pathlib import Path

from geofield._runtime.files import read_bytes

# Statistics, pyramids, a mask and a table of classes. GDAL believes them over the raster itself.
_OF_A_RASTER = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".vat.dbf", ".vat.cpg")
# What follows an output's whole name, as in m.tif.ovr, by the output's extension.
_AFTER_THE_NAME = {
    **dict.fromkeys((".tif", ".tiff", ".nc"), _OF_A_RASTER),
    ".gpkg": ("-wal", "-shm", "-journal"),  # SQLite would apply these logs to a new file.
}
# What takes the place of its extension: a world file, or the types of a table's columns.
_AFTER_THE_STEM = {".tif": (".tfw", ".tifw"), ".tiff": (".tfw", ".tiffw"), ".csv": (".csvt",)}


def sidecars_of(*paths: Path) -> Iterator[Path]:
    """Yield the files that would misdescribe new outputs at these paths. Styles are not such."""
    for path in dict.fromkeys(paths):
        kind, stem = path.suffix.lower(), path.with_suffix("")
        named = [(path, end) for end in _AFTER_THE_NAME.get(kind, ())]
        named += [(stem, end) for end in _AFTER_THE_STEM.get(kind, ())]
        spellings = (f"{start}{case(end)}" for start, end in named for case in (str, str.upper))
        yield from map(Path, filter(os.path.isfile, spellings))
        for other in map(Path, (f"{path}.aux", f"{stem}.aux", f"{stem}.rrd")):
            if os.path.isfile(other) and _holds_erdas_pyramids(other, path):
                yield other


def _holds_erdas_pyramids(file: Path, raster: Path) -> bool:
    """Say whether a file is in Erdas's format and names the raster: m.aux may be another's."""
    start = read_bytes(file, 0)
    return start.startswith(b"EHFA_HEADER_TAG") and os.fsencode(raster.name) + b"\0" in start
