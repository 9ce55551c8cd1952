"""Whether a parameter was meant for this node, and what was meant by it.

ROS hands every node what stands under `/**` or in a launch file's `SetParameter`. So only what is
surely a mistake for this node is refused; the rest is left out with a warning.
"""

from __future__ import annotations

import difflib
import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.files.yaml import parse_yaml
from mekf_ros.parameters.declaration import PARAMETERS, check, is_ros_own

_NEAR = 0.75  # similarity from which a word is a near miss
_COMMON = ("publish_tf", "fixed_frame", "use_tf")  # many nodes have these, in the same sense
# 0,01 can only be a decimal comma; 1,000 could also be a thousand.
_DECIMAL_COMMA = re.compile(r"[-+]?(?![1-9][0-9]{0,2},[0-9]{3}$)[0-9]+,[0-9]+([eE][-+]?[0-9]+)?")
_log = logging.getLogger("mekf_ros")


def as_meant(name: str, value: Any) -> Any:
    """Undo other letter case, a decimal comma, and the text that ROS's tools make of 1e-4."""
    parameter = PARAMETERS.get(name)
    if parameter is None:
        return value
    if parameter.kind is list and isinstance(value, list):
        return [_parsed(item) for item in value]
    if not isinstance(value, str):
        return value
    if parameter.kind is str:
        return value.lower() if value.lower() in parameter.choices else value
    if parameter.kind is float and _DECIMAL_COMMA.fullmatch(value):
        return float(value.replace(",", "."))
    return _parsed(f"[{value[1:-1]}]" if value[:1] + value[-1:] == "()" else value)


def _parsed(value: Any) -> Any:
    with suppress(InputError):
        return parse_yaml(value, "") if isinstance(value, str) and value else value
    return value


def from_addressed(values: Mapping[str, Any], origin: object) -> dict[str, Any]:
    """Of parameters under this node's name. A near miss stays, for `check` to refuse."""
    left_out = [name for name in _unknown(values) if not _near(name, PARAMETERS)]
    return _without(values, left_out, origin)


def from_shared(values: Mapping[str, Any], origin: object, refuse_slips: bool) -> dict[str, Any]:
    """Of parameters that other nodes may get too."""
    unknown = _unknown(values)
    left_out = [name for name in unknown if not (refuse_slips and is_slip(name))]
    # robot_localization has a world_frame of its own, and slam_toolbox a mode.
    for name in ("world_frame", "mode") if unknown else ("world_frame",):
        if name in values and not _near(str(values[name]), PARAMETERS[name].choices, 0.6):
            left_out.append(name)
    return _without(values, left_out, origin)


def looks_ours(values: Mapping[str, Any]) -> bool:
    """Whether at least half of another node's parameters are valid ones of this filter's own."""
    names = [name for name in values if not is_ros_own(name) and name not in _COMMON]
    return 0 < len(names) <= 2 * sum(_error(name.lower(), values[name]) is None for name in names)


def _unknown(values: Mapping[str, Any]) -> list[str]:
    return [name for name in values if name not in PARAMETERS and not is_ros_own(name)]


def _near(word: str, valid: Any, cutoff: float = _NEAR) -> bool:
    return bool(difflib.get_close_matches(word[:100].lower(), valid, cutoff=cutoff))


def is_slip(name: str) -> bool:
    """Whether it is a long name of ours with a letter doubled, dropped or swapped with the next."""
    return any(
        name in (own[: at + 1] + own[at:], own[:at] + own[at + 1 :])
        or name == own[:at] + own[at : at + 2][::-1] + own[at + 2 :]
        for own in PARAMETERS
        if len(own) > 6
        for at in range(len(own))
    )


def _error(name: str, value: Any) -> InputError | None:
    try:
        check(name, as_meant(name, value))
    except InputError as error:
        return error
    return None


def _without(values: Mapping[str, Any], names: list[str], origin: object) -> dict[str, Any]:
    near = [name for name in names if _near(name, PARAMETERS)]
    for name in near:
        _log.warning("%s: ignoring %s", origin, _error(name, values[name]))
    if far := [name for name in names if name not in near]:
        _log.warning("%s: ignoring %s, which this filter does not have", origin, ", ".join(far))
    return {name: value for name, value in values.items() if name not in names}
