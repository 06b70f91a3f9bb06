"""The code has the structure that docs/architecture.md describes."""

import ast
import graphlib
import inspect
import re

import pytest
from building import ROOT

import pyopso
from pyopso._base.options import ROLES

# Each may include only itself and those before it.
LAYERS = [
    "rules",
    "core/base",
    "core/numerics",
    "core/problem",
    "core/config",
    "core/hardware",
    "core/parallel",
    "core/io",
    "core/methods",
    "core/driver",
    "platform",
    "cpu",
    "cuda",
    "capi",
]
PACKAGE = ROOT / "src/pyopso"


def sources(layer):
    folder = ROOT / layer if layer == "cuda" else ROOT / "src/cpp" / layer
    found = [path for path in folder.rglob("*") if path.suffix in (".cpp", ".hpp", ".cu", ".cuh")]
    assert found
    return found


def included(path):
    return re.findall(r'#include "(\w+/[^"]+)"', path.read_text())


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_includes_a_later_one(layer):
    allowed = tuple(f"{name}/" for name in LAYERS[: LAYERS.index(layer) + 1])
    names = {name for path in sources(layer) for name in included(path)}
    assert {name for name in names if not name.startswith(allowed)} == set()


def test_the_binding_knows_only_the_c_header():
    folders = {name.split("/")[0] for path in sources("python") for name in included(path)}
    assert folders == {"python"}


def test_the_driver_names_no_method():
    naming = re.compile(r"pso\b(?<!pyopso)|cooperative|adaptive", re.IGNORECASE)
    assert [path.name for path in sources("core/driver") if naming.search(path.read_text())] == []


def module_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def test_no_modules_import_each_other():
    """Imports inside functions, and those only for type checkers, count too."""
    modules = {module_of(path): path for path in PACKAGE.rglob("*.py")}
    graph = {}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                names = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                graph.setdefault(module, set()).update(names & modules.keys())
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 40


SPINE = ["_base", "_problem", "_results", "_evaluate", "_pools", "_run", "_api"]


def imports(path):
    """The part of the package that each import names, and whether it runs with the module."""
    tree = ast.parse(path.read_text())
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pyopso"):
            for name in [node.module.partition(".")[2]] if "." in node.module else node.names:
                yield getattr(name, "name", name).partition(".")[0], node in tree.body


@pytest.mark.parametrize("folder", SPINE)
def test_the_spine_uses_only_earlier_folders_and_loads_nothing_beside_it(folder):
    earlier = {"_core", "errors", *SPINE[: SPINE.index(folder) + 1]}
    wrong = {
        (path.name, part)
        for path in (PACKAGE / folder).glob("*.py")
        for part, at_once in imports(path)
        if part not in earlier and (at_once or part in SPINE)
    }
    assert wrong == set()


def test_serial_code_does_not_mention_mpi():
    """One import leads to it when a run is made, and one when its keywords are checked."""
    paths = [path for folder in SPINE for path in (PACKAGE / folder).glob("*.py")]
    mentions = {path.name for path in paths if "_mpi" in dict(imports(path))}
    assert mentions == {"minimize.py", "signatures.py"}


def test_the_signatures_and_the_table_have_the_same_options():
    keywords = set(ROLES) - {
        "label",
        "loss",
        "f_scale",
        "data",
        "sigma",
        "absolute_sigma",
        "nan_policy",
    } | {"bounds"}
    keywords -= {"permutations", "subsets", "unordered", "log_integers"}  # Python has kinds.
    keywords -= {"expensive"}  # It follows from the kind of objective.
    assert set(inspect.signature(pyopso.Optimizer).parameters) == keywords
    assert set(inspect.signature(pyopso.minimize).parameters) == keywords - {
        "maximize",
        "objectives",
        "points",
    } | {"fun"}
