"""Imports point down the layers, with no circle."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[2] / "mekf_ros"
LAYERS = [
    "cli",
    "ros",
    "studies",
    "calibration",
    "plots",
    "recordings",
    "simulation",
    "estimator",
    "modes",
    "starts",
    "motion",
    "sensors",
    "states",
    "parameters",
    "environment",
    "messages",
    "filter",
    "jit",
    "files",
    "errors",
]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


@pytest.fixture(scope="module")
def imports():
    """For each module all that it imports, in functions and for type checking too."""
    paths = {name_of(path): path for path in PACKAGE.rglob("*.py")}
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[name].update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                found[name].update(each if each in paths else node.module for each in members)
    return found


def test_the_root_holds_only_the_layers():
    entries = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert entries == {"__init__.py", *LAYERS}


def test_imports_point_down(imports):
    upward = [
        (name, other)
        for name, others in imports.items()
        for other in others
        if name != "mekf_ros"
        and other.startswith("mekf_ros.")
        and LAYERS.index(other.split(".")[1]) < LAYERS.index(name.split(".")[1])
    ]
    assert upward == []


def test_there_is_no_circle(imports):
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= set(imports)


@pytest.mark.parametrize(("package", "layer"), [("rclpy", "ros"), ("numba", "jit")])
def test_one_layer_alone_imports(imports, package, layer):
    users = {
        name.split(".")[1]
        for name, others in imports.items()
        if any(other.partition(".")[0] == package for other in others)
    }
    assert users == {layer}
