"""NumPy's own files, written a field at a time."""

import json
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from geofield.domains._grid import AXIS_NAMES
from geofield.io._fields.context import VARIABLE
from geofield.io._fields.layers import Layers


def write_npy(path: Path, layers: Layers) -> None:
    """Write one array, with the fields along its first axis."""
    with path.open("wb") as file:
        _stream(file, layers)


def write_npz(path: Path, layers: Layers) -> None:
    """Write the fields, one array per axis, and the metadata as JSON text."""
    with zipfile.ZipFile(path, "w") as archive:

        def member(name: str) -> IO[bytes]:
            # ZipInfo has a fixed date, so that equal runs give equal bytes.
            return archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True)

        arrays = dict(zip(AXIS_NAMES, map(np.ravel, layers.domain.coordinates)))
        if layers.are_realizations:
            with member(layers.name) as file:
                _stream(file, layers)
            if layers.context.variables:
                arrays[VARIABLE] = np.array(layers.context.variables)
        else:
            arrays |= dict(zip(layers.names, list(layers)))
        for name, array in (
            arrays | {"metadata": np.array(json.dumps(layers.context.metadata))}
        ).items():
            with member(name) as file:
                np.save(file, array, allow_pickle=False)


def _stream(file: IO[bytes], layers: Layers) -> None:
    shape = (layers.field_count, *layers.context.field_shape)
    header = {"descr": layers.dtype.str, "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)
    for field in layers.fields():
        file.write(np.ascontiguousarray(field).data.cast("B"))
