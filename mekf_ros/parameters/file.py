"""The parameters that a ROS parameter file gives this node."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.files.yaml import parse_yaml, read_yaml
from mekf_ros.parameters.declaration import PARAMETERS
from mekf_ros.parameters.intent import as_meant, from_addressed, from_shared, looks_ours

_OWN_NAME = "mekf"
_MADGWICK_NAMES = ("imu_filter", "imu_filter_madgwick", "imu_filter_madgwick_node")
_SECTION = "ros__parameters"
_MADGWICK, _OWN = 2, 4  # ranks of sections; a wildcard has 0, and an exact namespace adds 1


def read_parameter_file(
    path: str | os.PathLike[str], node_name: str | None = None
) -> dict[str, object]:
    """Flat names and unchecked values for a fully qualified node name, or for `mekf` anywhere.

    Wildcard sections come first, then the node's own, or imu_filter_madgwick's if it has none:
    the later win. What a wildcard holds for other nodes is left out.
    """
    sections = list(_sections(read_yaml(path), "", path))
    if not sections and node_name is None:
        raise InputError(
            f"{path} holds no parameters: they belong under a node name (or '/**'), "
            f"then '{_SECTION}:'"
        )
    ranked: dict[int, dict[str, dict[str, Any]]] = {}
    others = []
    for key, values in sections:
        if (rank := _rank(key, node_name)) is None:
            others.append((key, values))
        else:
            section = ranked.setdefault(rank, {}).setdefault(key, {})
            section.update(_flatten(values, "", path))
    _report_others(path, node_name, others, has_section=bool(ranked))
    is_named = max(ranked, default=0) >= _OWN
    parameters: dict[str, object] = {}
    for rank in sorted(rank for rank in ranked if not (is_named and _MADGWICK <= rank < _OWN)):
        if node_name is None:
            _refuse_rivals(ranked[rank], path)
        for values in ranked[rank].values():
            if rank >= _OWN:
                parameters.update(from_addressed(values, path))
            else:
                parameters.update(from_shared(values, path, refuse_slips=node_name is None))
    return parameters


def _report_others(
    path: object, node_name: str | None, others: list[tuple[str, dict[str, Any]]], has_section: bool
) -> None:
    """Sections for other nodes are normal, unless they were surely meant for this one."""
    wanted = node_name or _OWN_NAME
    astray = [key for key, values in others if looks_ours(values)]
    if not has_section and (astray or node_name is None):
        keys = ", ".join(f"'{key.lstrip('/')}'" for key in (astray or list(dict(others)))[:10])
        raise InputError(
            f"{path} gives no parameters to the node '{wanted}': it names {keys}. "
            f"Rename that key to '{wanted}' or '/**'"
        )
    if not has_section:
        logging.getLogger("mekf_ros").warning("%s has no parameters for '%s'", path, wanted)
    for key in astray:
        is_a_sibling = node_name is not None and key.endswith(("imu_filter", _OWN_NAME))
        if not is_a_sibling:
            logging.getLogger("mekf_ros").warning(
                "%s: the parameters under '%s' are not used, as this node is '%s'",
                *(path, key.lstrip("/"), wanted),
            )


def parse_assignment(text: str) -> tuple[str, object]:
    """The name and the unchecked value of `name:=value`. The value is YAML, as it is in ROS."""
    name, equals, value = text.partition("=")
    name = name.removesuffix(":").strip()
    if not (equals and name):
        raise InputError(f"-p takes NAME:=VALUE, not '{text}'")
    return name, as_meant(name, parse_yaml(value, f"-p {name}"))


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
    *own_namespace, own = (node_name or _OWN_NAME).lower().strip("/").split("/")
    exact = "*" not in "".join(namespace)
    if node_name is None:
        namespace = []
    if _matches([*namespace, name], [*own_namespace, own]):
        return 0 if name in ("*", "**") else _OWN + exact
    if name in _MADGWICK_NAMES and (not namespace or _matches(namespace, own_namespace)):
        return _MADGWICK + exact
    return None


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
            found = {name: as_meant(name, value)}
        else:
            found = _flatten(value, f"{name}.", path) if isinstance(value, dict) else {name: value}
        if any(flat[twice] != found[twice] for twice in found if twice in flat):
            raise InputError(f"{path}: '{name}' is given twice; keep one")
        flat.update(found)
    return flat
