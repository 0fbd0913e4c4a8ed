"""The architecture: imports run one way, form no circle, and leave the core to its arrays."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# Each layer may import itself and these.
BENEATH = {
    "errors": set(),
    "checks": {"errors"},
    "tables": {"errors", "checks"},
    "linalg": {"errors"},
    "core": {"linalg"},
    "pedigree": {"errors", "checks", "tables", "linalg", "core"},
    "estimators": {"errors", "checks", "tables", "linalg", "core", "pedigree"},
    "papers": {"errors", "checks", "tables", "core", "pedigree", "estimators"},
    "teaching": {"errors", "checks", "tables", "pedigree", "estimators", "papers"},
}

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.glob("famlib/**/*.py")
}


def layer_of(name):
    return name.split(".")[1] if "." in name else name


def modules_of(layer):
    return {name: tree for name, tree in MODULES.items() if layer_of(name) == layer}


def imported(tree):
    """Yield every module that some code imports, inside functions and for annotations too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Use absolute imports."
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in MODULES else node.module


@pytest.mark.parametrize("layer", BENEATH)
def test_imports_run_one_way(layer):
    assert modules_of(layer)
    for name, tree in modules_of(layer).items():
        used = {module for module in imported(tree) if module.split(".")[0] == "famlib"}
        assert set(map(layer_of, used)) <= BENEATH[layer] | {layer}, name
        if layer == "estimators":
            assert not any(module.endswith(".reading") for module in used), name


def test_every_layer_has_a_rule():
    assert set(map(layer_of, MODULES)) == {*BENEATH, "famlib"}


def test_no_imports_form_a_circle():
    needs = {name: set(imported(tree)) & set(MODULES) for name, tree in MODULES.items()}
    order = list(graphlib.TopologicalSorter(needs).static_order())  # raises, naming any circle
    assert sorted(order) == sorted(MODULES)


def test_the_core_knows_only_arrays():
    allowed = {"numpy", "scipy", "famlib", "__future__", "collections", "dataclasses"}
    allowed |= {"functools", "itertools", "math", "typing"}
    for name, tree in modules_of("core").items():
        assert {module.split(".")[0] for module in imported(tree)} <= allowed, name
        assert "print" not in {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def test_no_other_package_reaches_into_a_pedigree():
    def private_attributes(tree):
        return {
            node.attr
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute)
            and node.attr.startswith("_")
            and not node.attr.startswith("__")
            and getattr(node.value, "id", "") not in ("self", "cls")
        }

    structure = list(ast.walk(MODULES["famlib.pedigree.structure"]))
    members = {node.attr for node in structure if isinstance(node, ast.Attribute)}
    members |= {node.name for node in structure if isinstance(node, ast.FunctionDef)}
    for name, tree in MODULES.items():
        if layer_of(name) != "pedigree":
            assert private_attributes(tree) & members == set(), name


def test_importing_famlib_loads_nothing_heavy():
    code = "import sys, famlib; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = {"matplotlib", "ipywidgets", "IPython", "numba", "sphinx", "formulaic", "scipy.stats"}
    assert "famlib.pedigree" in loaded and not loaded & heavy


NOT_MATHEMATICS = ("is_linear", "blocks", "families")  # these only look something up


def test_each_function_of_the_core_names_its_equation():
    for name, tree in modules_of("core").items():
        classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
        for node in (node for owner in (tree, *classes) for node in owner.body):
            if isinstance(node, ast.FunctionDef) and node.name not in NOT_MATHEMATICS:
                cites = re.search(r"[Ee]quations?\s+\d+\.\d", ast.get_docstring(node) or "")
                assert cites or node.name.startswith("_"), f"{name}: {node.name}"
