"""What a panel shows: some values, what they mean, and how they are coloured."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from geofield._runtime.arguments import FloatArray


@attrs.frozen(eq=False)
class PlottedVariable:
    """One of the quantities in a result."""

    label: str
    index: int | None = None
    """Its place on the last axis of a result that has several."""
    measured: FloatArray | None = None
    """Its value at each datum."""

    def titled(self, title: str) -> str:
        """Return a title that tells this variable's panel from the others'."""
        return title if self.index is None else ", ".join(filter(None, [self.label, title]))


@attrs.frozen(eq=False)
class Layer:
    """One map or graph. On a line, ``values`` may be a stack of several curves."""

    values: FloatArray
    variable: PlottedVariable
    title: str = ""
    style: dict[str, Any] = attrs.field(factory=dict)
    kind: str = attrs.field(default="value", kw_only=True)
    """Layers of one kind and variable share a colour scale. The data join that of "value"."""
    band: FloatArray | None = attrs.field(default=None, kw_only=True)
    categories: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    """The names of the values 0, 1, ..., which get a legend in place of a colour bar."""

    @property
    def label(self) -> str:
        """The name of what the colours stand for."""
        return "probability" if self.kind == "probability" else self.variable.label

    @property
    def measured(self) -> FloatArray | None:
        """The data, if they are on the layer's scale."""
        return self.variable.measured if self.kind == "value" else None

    def scaled_to(self, arrays: Iterable[FloatArray]) -> dict[str, Any]:
        """Return the style with colour limits that span some values, unless it has its own."""
        norm = self.style.get("norm")
        if not isinstance(norm, str | None):
            return self.style
        floor = 0 if norm == "log" else -np.inf
        usable = [
            x for x in (array[(floor < array) & (array < np.inf)] for array in arrays) if x.size
        ]
        if not usable:
            return self.style
        return {"vmin": min(map(np.min, usable)), "vmax": max(map(np.max, usable))} | self.style


def chance_layer(
    chance: FloatArray, variable: PlottedVariable, title: str, style: dict[str, Any] | None = None
) -> Layer:
    """Return a map of probabilities, in colours none of which passes for a blank cell."""
    scale = {} if "norm" in (style := style or {}) else {"vmin": 0.0, "vmax": 1.0}
    return Layer(chance, variable, title, {"cmap": "cividis"} | scale | style, kind="probability")


def plain(name: object) -> str:
    """Return a column's name so that Matplotlib does not take it for mathematics."""
    return str(name).replace("$", r"\$")


def variable_names(count: int, *sources: object) -> list[str]:
    """Return the first ``names`` that some objects give the variables. A lone one may have none."""
    given = (getattr(source, "names", None) or () for source in sources)
    usual = [f"variable {k}" if count > 1 else "" for k in range(count)]
    return [plain(name) for name in next((x for x in given if len(x) == count), usual)]
