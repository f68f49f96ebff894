import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

import geofield as gf

PACKAGE = Path(gf.__file__).parent
ORDER = [
    *("_version", "errors", "_runtime", "variograms", "geometry", "frames", "gis", "domains"),
    *("data", "linalg", "priors", "posterior", "_problems", "_chooser", "empirical"),
    *("transforms", "fitting"),
    *("kriging", "simulation", "io", "datasets", "plot", "testing", "compat", "cli"),
    *("estimation", "__main__"),
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): [
        *ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    ]
    for path in sorted(PACKAGE.rglob("*.py"))
}


def folder_of(module):
    return [*module.split("."), ""][1]


def found(kind):
    """Every node of a kind, with its module."""
    return [(name, x) for name, nodes in MODULES.items() for x in nodes if isinstance(x, kind)]


def imports():
    """The package's modules that each one imports, late imports included."""
    graph = defaultdict(set)
    for module, node in found(ast.Import):
        graph[module] |= {alias.name for alias in node.names} & MODULES.keys()
    for module, node in found(ast.ImportFrom):
        assert node.level == 0, f"{module} has a relative import"
        for alias in node.names:
            inner = f"{node.module}.{alias.name}"
            if inner in MODULES:
                graph[module].add(inner)
            elif node.module == "geofield":  # a public name stands for its home
                graph[module].add(getattr(getattr(gf, alias.name), "__module__", "geofield"))
            elif node.module.startswith("geofield."):
                graph[module].add(node.module)
    return graph


def test_every_folder_has_a_place_in_the_order():
    assert {folder_of(module) for module in MODULES} == {"", *ORDER}


def test_a_folder_imports_only_from_those_below_it():
    rank = {folder: i for i, folder in enumerate(["", *ORDER])}
    edges = [(module, other) for module, used in imports().items() for other in used]
    assert edges
    assert [(a, b) for a, b in edges if rank[folder_of(b)] > rank[folder_of(a)]] == []


def test_no_modules_import_each_other_in_a_cycle():
    try:
        graphlib.TopologicalSorter(imports()).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_no_module_uses_the_private_attributes_of_another_folder():
    homes = defaultdict(set)
    for module, kind in found(ast.ClassDef):
        for member in kind.body:
            targets = getattr(member, "targets", [getattr(member, "target", member)])
            for target in targets:
                homes[getattr(target, "id", getattr(target, "name", ""))].add(folder_of(module))
    for module, node in found(ast.Attribute):
        if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            homes[node.attr].add(folder_of(module))

    private = [(m, x) for m, x in found(ast.Attribute) if x.attr[0] == "_" and x.attr[-1] != "_"]
    assert private
    assert [
        f"{module}:{node.lineno} {node.attr}"
        for module, node in private
        if homes[node.attr] and folder_of(module) not in homes[node.attr]
    ] == []


def test_no_object_is_made_behind_its_constructor():
    assert [m for m, node in found(ast.Attribute) if ast.unparse(node) == "object.__new__"] == []


def test_grids_are_told_from_points_in_a_handful_of_places():
    places = [
        f"{module}:{call.lineno}"
        for module, call in found(ast.Call)
        if ast.unparse(call.func) == "isinstance"
        and any(ast.unparse(x).rpartition(".")[2] == "Grid" for x in ast.walk(call.args[1]))
    ]
    assert 1 <= len(places) <= 5, places


def test_every_exported_name_exists():
    assert [name for name in gf.__all__ if not hasattr(gf, name)] == []
    assert not hasattr(gf, "no_such_name")


def test_estimation_still_offers_its_public_names():
    from geofield.estimation import fit_variogram

    assert fit_variogram is gf.fit_variogram
