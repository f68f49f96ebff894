"""Models from a line of text."""

import ast
import math
import re
import warnings
from typing import Any

from geofield._runtime.arguments import show
from geofield.errors import InvalidTypeError, InvalidValueError
from geofield.io._models.catalogue import (
    Classes,
    as_classes,
    build,
    find_class,
    product,
    require_few,
    require_shallow,
    total,
)
from geofield.variograms._base import Variogram, structures_of
from geofield.variograms._coregionalization import Coregionalization

MAX_CHARACTERS = 8192

_EXAMPLE = '"gaussian(variance=2, length=(30, 10)) + nugget(variance=0.1)"'
_EXAMPLE_OF_SEVERAL = "coregionalization([(spherical, [[2, 1], [1, 3]])], names=('a', 'b'))"


def parse_model(text: str, *, classes: Classes = ()) -> Variogram | Coregionalization:
    """Return the model that a line of text describes. The text is never run as code.

    Parameters
    ----------
    text : str
        Models with named parameters, joined by ``+``, ``*`` and ``.over(...)``, or a
        ``coregionalization(...)`` of them, as the commands' ``--model`` takes it. Names match in
        any letter case, so a ``repr`` will do. It may have 8,192 characters, 32 structures of 8
        factors, and brackets 8 deep.
    classes : sequence of type, optional
        Your own subclasses that the text may name.

    Returns
    -------
    Variogram or Coregionalization

    Examples
    --------
    >>> import geofield as gf
    >>> gf.parse_model("spherical(length=(900, 450), angle=50) + 0.1 * nugget")
    Spherical(variance=1.0, length=(900.0, 450.0), angle=50.0) + Nugget(variance=0.1)
    >>> gf.parse_model("power(length=(inf, inf, 8))")
    Power(slope=1.0, length=(inf, inf, 8.0), nu=1.0)
    """
    return parse(text, as_classes(classes))


def parse(
    text: str, classes: Classes = (), start: float | None = None
) -> Variogram | Coregionalization:
    """Return a model. For one to be fitted, ``start`` stands in for any required parameter."""
    if not isinstance(text, str):
        raise InvalidTypeError(f"text must be a string such as {_EXAMPLE}, not {show(text)}")
    if len(text) > MAX_CHARACTERS:
        raise InvalidValueError(
            f"a model's text may have at most {MAX_CHARACTERS:,} characters, not {len(text):,}"
        )
    require_shallow(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_one_line(text), mode="eval")
        match tree.body:
            case ast.Call(ast.Name(name)) as call if name.casefold() == "coregionalization":
                return _coregionalization(call, classes, start)
        return _model(tree.body, classes, start)
    except (SyntaxError, UnicodeError, RecursionError, MemoryError):
        raise InvalidValueError(
            f"cannot read the model {show(text)}; write it like {_EXAMPLE}"
        ) from None


def _one_line(text: str) -> str:
    """Return text with no line breaks and no comments, but with its quoted names as they are."""
    pieces = re.split(r"""("[^"\n]*"|'[^'\n]*')""", text)
    pieces[::2] = [re.sub(r"\s+", " ", piece).replace("#", "?") for piece in pieces[::2]]
    return "".join(pieces).strip()


def _coregionalization(call: ast.Call, classes: Classes, start: float | None) -> Coregionalization:
    given = [*zip(("terms", "names", ""), call.args), *((k.arg, k.value) for k in call.keywords)]
    if [key for key, _ in given] in (["terms"], ["terms", "names"]):
        pairs = [_items(term) for term in _items(given[0][1])]
        names: list[Any] = [
            getattr(x, "value", None) for _, rest in given[1:] for x in _items(rest)
        ]
        if all(len(pair) == 2 for pair in pairs):
            terms = [(_model(x, classes, start), list(map(_value, _items(y)))) for x, y in pairs]
            model = Coregionalization(terms, names if given[1:] else None)
            require_few(len(model.structures))
            return model
    raise InvalidValueError(
        f"a coregionalization takes pairs of a model and its sills, like {_EXAMPLE_OF_SEVERAL}"
    )


def _model(node: ast.expr, classes: Classes, start: float | None) -> Variogram:
    def model(node: ast.expr) -> Variogram:
        return _model(node, classes, start)

    match node:
        case ast.BinOp(left, ast.Add(), right):
            return total([*structures_of(model(left)), *structures_of(model(right))])
        case ast.BinOp(ast.Constant() | ast.UnaryOp() as factor, ast.Mult(), rest) | ast.BinOp(
            rest, ast.Mult(), ast.Constant() | ast.UnaryOp() as factor
        ):
            return _number(factor) * model(rest)
        case ast.BinOp(left, ast.Mult(), right):
            return product([model(left), model(right)])
        case ast.Call(ast.Attribute(held, "over"), axes, []):
            return model(held).over(*map(_value, axes))
        case ast.Name(name):
            return build(find_class(name, classes), {}, start)
        case ast.Call(ast.Name(name), [], keywords) if all(k.arg for k in keywords):
            kind = find_class(name, classes)
            spell = str if kind in classes else str.lower
            values = {spell(str(keyword.arg)): _value(keyword.value) for keyword in keywords}
            if len(values) < len(keywords):
                raise InvalidValueError(f"a parameter of {name} is given twice; keep one")
            return build(kind, values, start)
    raise InvalidValueError(
        f"{show(ast.unparse(node))} is not a model with named parameters; write it like {_EXAMPLE}"
    )


def _items(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.Tuple | ast.List) else [node]


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Tuple | ast.List):
        return tuple(map(_number, node.elts))
    return _number(node)


def _number(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            return number
        case ast.Name(name) if name.casefold() == "inf":
            return math.inf
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, ast.Constant() as size):
            return -_number(size) if isinstance(sign, ast.USub) else _number(size)
    raise InvalidValueError(
        f"a model's parameters and factors must be plain numbers, not {show(ast.unparse(node))}"
    )
