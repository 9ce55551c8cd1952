"""The parameters that a ROS parameter file gives this node."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.files.yaml import parse_yaml, read_yaml
from mekf_ros.parameters.declaration import PARAMETERS

_OWN_NAME = "mekf"
_MADGWICK_NAMES = ("imu_filter", "imu_filter_madgwick", "imu_filter_madgwick_node")
_SECTION = "ros__parameters"
# 0,01 can only be a decimal comma; 1,000 could also be a thousand.
_DECIMAL_COMMA = re.compile(r"[-+]?(?![1-9][0-9]{0,2},[0-9]{3}$)[0-9]+,[0-9]+([eE][-+]?[0-9]+)?")


def read_parameter_file(
    path: str | os.PathLike[str], node_name: str | None = None
) -> dict[str, object]:
    """Flat names and unchecked values for a fully qualified node name, or for `mekf` anywhere.

    Wildcard sections come first, then imu_filter_madgwick's, then the node's own: the later win.
    """
    sections = list(_sections(read_yaml(path), "", path))
    if not sections:
        raise InputError(
            f"{path} holds no parameters: they belong under a node name (or '/**'), "
            f"then '{_SECTION}:'"
        )
    wanted = node_name or _OWN_NAME
    ranked: dict[int, dict[str, dict[str, Any]]] = {}
    others = []
    for key, values in sections:
        if (rank := _rank(key, node_name)) is None:
            others.append((key, values))
        else:
            section = ranked.setdefault(rank, {}).setdefault(key, {})
            section.update(_flatten(values, "", path))
    if not ranked:
        keys = ", ".join(f"'{key.lstrip('/')}'" for key, _ in sections[:10])
        raise InputError(
            f"{path} gives no parameters to the node '{wanted}': it names {keys}. "
            f"Rename that key to '{wanted}' or '/**'"
        )
    for key, values in others:
        is_a_sibling = node_name is not None and _rank(key, None) is not None
        if not is_a_sibling and not PARAMETERS.keys().isdisjoint(values):
            logging.getLogger("mekf_ros").warning(
                "%s: the parameters under '%s' are not used, as this node is '%s'",
                *(path, key.lstrip("/"), wanted),
            )
    parameters: dict[str, object] = {}
    for rank in sorted(ranked):
        if node_name is None:
            _refuse_rivals(ranked[rank], path)
        for values in ranked[rank].values():
            parameters.update(values)
    return parameters


def parse_assignment(text: str) -> tuple[str, object]:
    """The name and the unchecked value of `name:=value`. The value is YAML, as it is in ROS."""
    name, equals, value = text.partition("=")
    name = name.removesuffix(":").strip()
    if not (equals and name):
        raise InputError(f"-p takes NAME:=VALUE, not '{text}'")
    return name, parse_yaml(value, f"-p {name}")


def _sections(tree: Any, key: str, path: object) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each node key with its parameters. Nested keys are namespaces."""
    if tree is None:
        return
    if not isinstance(tree, dict):
        raise InputError(
            f"{path}: '{key.rpartition('/')[2] or str(tree)[:40]}' must stand under a node name "
            f"(or '/**') and '{_SECTION}:', with two underscores; check the indentation"
        )
    for name, below in tree.items():
        if name.lower() != _SECTION:
            yield from _sections(below, f"{key}/{name.strip('/')}", path)
        elif not key:
            raise InputError(f"{path}: '{_SECTION}' needs a node name, or '/**', above it")
        elif below is None or isinstance(below, dict):
            yield key, below or {}
        else:
            raise InputError(f"{path}: '{_SECTION}' must hold lines of the form 'name: value'")


def _rank(key: str, node_name: str | None) -> int | None:
    """How closely a key names the node; None if it does not."""
    *namespace, name = key.lower().strip("/").split("/")
    if name in ("*", "**"):
        rank = 0
    else:
        rank = (2 if name in _MADGWICK_NAMES else 4) + ("*" not in "".join(namespace))
    if node_name is None:
        return rank if name in ("*", "**", _OWN_NAME, *_MADGWICK_NAMES) else None
    *own_namespace, own = node_name.lower().strip("/").split("/")
    if name in _MADGWICK_NAMES:
        return rank if not namespace or _matches(namespace, own_namespace) else None
    return rank if _matches([*namespace, name], [*own_namespace, own]) else None


def _matches(pattern: list[str], tokens: list[str]) -> bool:
    """ROS's wildcards: * is one token, and ** any number of them."""
    reached = {0}
    for part in pattern:
        if part == "**" and reached:
            reached = set(range(min(reached), len(tokens) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(tokens) and part in ("*", tokens[at])}
    return len(tokens) in reached


def _refuse_rivals(sections: dict[str, dict[str, Any]], path: object) -> None:
    """Offline there is no namespace to choose between two robots' sections."""
    named = [key for key in sections if key.strip("/*")]
    if any(sections[key] != sections[named[0]] for key in named[1:]):
        raise InputError(
            f"{path} has different parameters for {', '.join(named[:10])}; keep one of them"
        )


def _flatten(values: dict[str, Any], prefix: str, path: object) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = prefix + key
        if name.lower() in PARAMETERS:
            name = name.lower()
            found = {name: _as_meant(name, value)}
        else:
            found = _flatten(value, f"{name}.", path) if isinstance(value, dict) else {name: value}
        if any(flat[twice] != found[twice] for twice in found if twice in flat):
            raise InputError(f"{path}: '{name}' is given twice; keep one")
        flat.update(found)
    return flat


def _as_meant(name: str, value: Any) -> Any:
    """Undo other letter case and a decimal comma, where only one reading is possible."""
    parameter = PARAMETERS[name]
    if isinstance(value, str):
        if value.lower() in parameter.choices:
            return value.lower()
        if parameter.kind is float and _DECIMAL_COMMA.fullmatch(value):
            return float(value.replace(",", "."))
    return value
