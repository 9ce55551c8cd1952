"""The package as pip and rosdep see it."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).resolve().parents[2]
# Imported only when needed, with advice where they are absent.
OPTIONAL = {"llvmlite", "lz4", "numba", "pyulog", "rosbags", "sgp4", "zstandard"}
DECLARED = {each.text for each in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}


def imported_packages():
    for path in (ROOT / "mekf_ros").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "require":
                yield from (each.value for each in node.args if isinstance(each, ast.Constant))


def test_package_xml_names_everything_that_is_imported():
    imported = {name.partition(".")[0] for name in imported_packages()}
    needed = imported - OPTIONAL - sys.stdlib_module_names - {"mekf_ros"}
    assert {name for name in needed if DECLARED.isdisjoint({name, f"python3-{name}"})} == set()


def test_a_headless_robot_can_install_it_from_apt_alone():
    assert [key for key in DECLARED if key.endswith("-pip") or "rviz" in key] == []


def test_an_install_has_what_ros2_run_and_ros2_launch_look_for(tmp_path):
    pytest.importorskip("pip")
    pytest.importorskip("wheel")
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "install", "log"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", *offline]
    subprocess.run([*pip, "--prefix", prefix, source], check=True)

    (package,) = prefix.glob("**/*-packages/mekf_ros")
    (marker,) = prefix.glob("**/share/ament_index/resource_index/packages/mekf_ros")
    share = marker.parents[3] / "mekf_ros"
    for installed, folder in [(package, "mekf_ros"), (share / "launch", "launch")]:
        for file in (ROOT / folder).rglob("*.py"):
            assert (installed / file.relative_to(ROOT / folder)).is_file()
    assert (package / "environment" / "igrf14.txt").is_file()
    assert sorted(os.listdir(share / "config")) == sorted(os.listdir(ROOT / "config"))
    for name in ("mekf", "mekf_node"):
        usage = subprocess.check_output(
            [share.parents[1] / "lib" / "mekf_ros" / name, "--help"],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": f"{package.parent}:{os.getenv('PYTHONPATH', '')}"},
            text=True,
        )
        assert usage.startswith(f"usage: {name} ")
