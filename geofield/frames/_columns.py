"""Finding the coordinates and the value among a table's columns."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import attrs

from geofield._runtime.arguments import is_sequence, show, warn
from geofield.errors import DataWarning, InvalidValueError

ColumnName: TypeAlias = str | int

LONGITUDES = ("lon", "long", "lng", "longitude")
LATITUDES = ("lat", "latitude")
# In order of preference, so that projected coordinates win over degrees.
AXIS_SPELLINGS = (
    ("x", "east", "easting", "xcoord", "xloc", "xlocation", "utmx", *LONGITUDES),
    ("y", "north", "northing", "ycoord", "yloc", "ylocation", "utmy", *LATITUDES),
    ("z", "zcoord", "zloc", "zlocation"),
)

_HEIGHTS = re.compile(r"z|elev|elevation|alt|altitude|height|depth|rl")

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_UNIT_AFTER_COMMA = re.compile(r",\s*\S.*")
# Not any word will do beside an axis: velocity_x and x_error are no coordinates.
_FILLER = re.compile(
    r"point|station|site|sample|collar|well|centroid|coords?|coordinates?|pos|position|location"
    r"|gps|utm\d*|wgs\d*|nad\d*|in|k?m|ft|feet|meters?|metres?|deg|degrees?|dd|decimal"
)
_IDENTIFIER = re.compile(r"(.*[\s_.-]|[fgo]|object|sample|station|site|hole|well)?id|unnamed: 0")
_LABEL = re.compile(r"#|n[or]\.?|num|number|index|row|sample|station|site|hole|well|point")
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))
"""The table with which `str.translate` removes characters that have no width."""


def folded(name: object) -> str:
    """Return a name in lower case and with single spaces: ``Au  (PPM)`` gives ``au (ppm)``."""
    text = unicodedata.normalize("NFKC", str(name)).translate(INVISIBLE)
    return " ".join(text.casefold().split())


def bare(name: object) -> str:
    """Return a name in lower case, with no separators or unit: ``UTM_X (m)`` gives ``utmx``."""
    return re.sub(r"[\s_-]", "", _UNIT.sub("", folded(name)))


def without_unit(name: object) -> str:
    """Return a name as `bare` does, and drop a unit after a comma too, as in ``Depth, m``."""
    return bare(_UNIT_AFTER_COMMA.sub("", _UNIT.sub("", folded(name))))


def axis_word(name: object) -> str:
    """Return the part of a name that may be an axis: ``POINT_X`` gives ``x``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))
    words = re.split(r"[\s_.,-]+", _UNIT.sub("", folded(spaced)))
    return "".join(word for word in words if not _FILLER.fullmatch(word))


def _compact(name: object) -> str:
    return re.sub(r"[\s_,()\[\]]", "", folded(name))


def _has_unit(name: object) -> bool:
    return bool(_UNIT.search(folded(name)) or _UNIT_AFTER_COMMA.search(folded(name)))


def _first_word(name: object) -> str:
    return without_unit(folded(name).partition(" ")[0].rstrip(",:"))


def listed(names: Sequence[object]) -> str:
    """Return the first thirty names for a message, and a count of the rest."""
    more = f" and {len(names) - 30:,} more" if len(names) > 30 else ""
    return ", ".join(map(show, names[:30])) + more


def as_names(names: Any) -> list[Any]:
    """Return no name, one name or several as a list."""
    return [] if names is None else list(names) if is_sequence(names) else [names]


@attrs.frozen
class Columns:
    """The names of a table's columns, and what messages call the table."""

    names: Sequence[object]
    source: str
    holds_numbers: Callable[[int], bool] = lambda position: True
    is_numbered: bool = False
    """Whether a column may also be given by its number, from 1."""
    hint: str = ""
    is_described: bool = False
    """Whether a description may follow each name, as in a GSLIB file."""
    starts_with_count: bool = False
    """Whether the first column goes up by one from row to row."""

    def find(self, wanted: object) -> int:
        """Return the position of a column, by the strictest comparison that finds one."""
        for found in self.matches(wanted):
            if len(found) > 1:
                way_out = "give the column's number" if self.is_numbered else "give it exactly"
                raise InvalidValueError(
                    f"{show(wanted)} names both column {found[0] + 1} and column {found[1] + 1} "
                    f"of {self.source}; rename one, or {way_out}"
                )
            if found:
                return found[0]
        numbers = [str(i + 1) for i in range(len(self.names))]
        if self.is_numbered and str(wanted) in numbers:
            return numbers.index(str(wanted))
        raise InvalidValueError(
            f"{self.source} has no column {show(wanted)}; its columns are "
            f"{listed(self.names)}{self.hint}"
        )

    def matches(self, wanted: object) -> Iterator[list[int]]:
        """Yield the columns that have a name, by ever looser comparisons."""
        names = list(enumerate(self.names))
        yield [i for i, name in names if str(name).strip() == str(wanted).strip()]
        yield [i for i, name in names if folded(name) == folded(wanted)]
        if _has_unit(wanted):
            yield [i for i, x in names if _has_unit(x) and _compact(x) == _compact(wanted)]
            # A unit may be left out on either side, but Au (ppm) is not Au (ppb).
            names = [(i, name) for i, name in names if not _has_unit(name)]
        yield [i for i, name in names if bare(name) == bare(wanted)]
        yield [i for i, name in names if without_unit(name) == bare(wanted)]
        if self.is_described:
            yield [i for i, name in names if _first_word(name) == bare(wanted)]

    def coordinates(self, coords: object, taken: Sequence[int], spare: int = 0) -> list[int]:
        """Return the named columns, or else those that have the usual names of coordinates.

        A column ``z`` is not a coordinate if that would leave fewer than ``spare`` for the value.
        """
        if coords is not None:
            found = [self.find(name) for name in as_names(coords)]
            if not 1 <= len(found) <= 3:
                raise InvalidValueError(f"coords must name 1 to 3 columns, not {show(coords)}")
            return found
        for spell in [bare, without_unit, axis_word] + [_first_word] * self.is_described:
            found = self._axes(spell, taken)
            if len(found) == 3 and len(self._others([*taken, *found])) < spare:
                found.pop()
            # A lone x may have a partner under a name that is not known here.
            if len(found) > 1 or (found and len(self._others([*taken, *found])) <= spare):
                return found
        raise InvalidValueError(
            f"cannot tell which columns of {self.source} are the coordinates; name them with "
            f"coords=, from {listed(self.names)}"
        )

    def sole_value(self, taken: Sequence[int]) -> int:
        """Return the one column of numbers that is left, unless it seems to number the rows."""
        left = self._others(taken) or self._free(taken)
        is_label = left == [0] and (self.starts_with_count or _LABEL.fullmatch(bare(self.names[0])))
        if len(left) != 1 or is_label:
            raise InvalidValueError(
                f"cannot tell which column of {self.source} holds the value; name it with "
                f"value=, from {listed(self.names)}"
            )
        return left[0]

    def warn_of_third_axis(self, axes: Sequence[int], taken: Sequence[int]) -> None:
        """Warn of an unused height or depth that is beside the axes, or is the only column left."""
        left = self._others([*axes, *taken])
        for i in left:
            is_near = len(left) == 1 or i - 1 in axes or i + 1 in axes
            if is_near and _HEIGHTS.fullmatch(axis_word(self.names[i])):
                plane = [self.names[axis] for axis in axes]
                warn(
                    f"{self.source} is read in 2-D, but {show(self.names[i])} could be a third "
                    f"axis; say which with coords={[*plane, self.names[i]]} or coords={plane}",
                    DataWarning,
                )
                return

    def _axes(self, spell: Callable[[object], str], taken: Sequence[int]) -> list[int]:
        """Return the columns of x, y and z that are there, comparing names after ``spell``."""
        spelled = {i: spell(self.names[i]) for i in self._free(taken)}
        # Initials count only as a pair: N alone is nitrogen, or a count.
        if spell is axis_word and {"e", "n"} <= set(spelled.values()):
            spelled = {i: {"e": "east", "n": "north"}.get(x, x) for i, x in spelled.items()}
        found = []
        for spellings in AXIS_SPELLINGS:
            if not (usual := [x for x in spellings if x in spelled.values()]):
                break
            first, *rivals = (i for i, x in spelled.items() if x == usual[0])
            if rivals and spell is not bare:
                return []
            found.append(self.find(usual[0]) if rivals else first)
        return found

    def _free(self, taken: Sequence[int]) -> list[int]:
        """Return the columns that are not yet taken, and are not identifiers."""
        names = enumerate(map(folded, self.names))
        return [i for i, name in names if i not in taken and not _IDENTIFIER.fullmatch(name)]

    def _others(self, taken: Sequence[int]) -> list[int]:
        """Return the columns of numbers that are not yet taken, and are not identifiers."""
        return [i for i in self._free(taken) if self.holds_numbers(i)]
