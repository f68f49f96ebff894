"""Categories, which a file may give as names or as whole numbers."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from geofield._runtime.arguments import FloatArray, IntArray
from geofield.frames._columns import INVISIBLE, Columns, as_names, folded

# As files write whole numbers: 3.0, 3,0, or in a workbook 30e-1.
_WHOLE = re.compile(r"-?\d+(\.0*|,00?|e\d+)?|-?\d*0e-1")
_NUMERAL = re.compile(r"\W*\d")
_GAPS = ("", "nan", "<NA>", "NaT")


def label_of(cell: object) -> str:
    """Return a category's name, which is the same for 3, 3.0 and "3", and empty for a gap."""
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell)).translate(INVISIBLE)
    text = " ".join(text.split())  # A no-break space looks like any other.
    if _WHOLE.fullmatch(text) and not text.isdigit():
        return f"{float(text.replace(',', '.')):.0f}"
    return "" if text in _GAPS else text


def factorised(value: Any) -> tuple[list[str], FloatArray]:
    """Return the names of the categories, sorted, and each cell's position among them or NaN."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), "", value.data.astype(object))
    cells = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if cells.dtype.kind not in "biuf":
        cells = np.where(np.frompyfunc(lambda cell: cell is None, 1, 1)(cells), "", cells).astype(
            str
        )
    distinct, inverse = np.unique(cells, return_inverse=True)
    labels = [label_of(cell) for cell in distinct.tolist()]
    names = sorted(set(labels) - {""}, key=lambda name: (len(name) * name.isdigit(), name))
    index = {name: k for k, name in enumerate(names)}
    codes = np.array([index.get(label, np.nan) for label in labels], float)
    return names, codes[inverse].reshape(cells.shape)


def positions(names: Sequence[str], known: Sequence[str]) -> FloatArray:
    """Return each name's index in ``known``, or NaN. Letter case only decides between matches."""
    index = {folded(name): k for k, name in enumerate(known)}
    index |= {name: k for k, name in enumerate(known)}
    return np.array([index.get(name, index.get(folded(name), np.nan)) for name in names], float)


def recoded(codes: FloatArray, new: FloatArray) -> FloatArray:
    """Return ``new[codes]``, with NaN where a code is NaN."""
    index: IntArray = np.nan_to_num(codes, nan=len(new)).astype(int)
    return np.append(new, np.nan)[index]


def declared_categorical(categorical: object, names: list[Any]) -> list[Any]:
    """Return those of the covariates' names that ``categorical`` lists."""
    finder = Columns(names, "the list of covariates")
    return [names[finder.find(name)] for name in as_names(categorical)]


def holds_names(value: Any) -> bool:
    """Say whether a column is one of pandas' categories, or has text that is all words."""
    dtype: Any = getattr(value, "dtype", np.dtype(object))
    if dtype.name == "category" or dtype.kind not in "OUT":
        return bool(dtype.name == "category")
    cells = np.asarray(value, dtype=object).ravel()
    if not any(isinstance(cell, str) for cell in cells):
        return False
    return are_words(factorised(cells)[0])


def are_words(names: Sequence[str]) -> bool:
    """Say whether there are names, and none starts like a number, as ``3 ppm`` does."""
    return bool(names) and not any(map(_NUMERAL.match, names))
