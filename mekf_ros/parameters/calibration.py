"""`calibration_file`: what was learnt of the sensors, kept as an ordinary parameter file."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.files.outputs import PathLike, whole_file
from mekf_ros.parameters.settings import Settings, read_config

_HEADING = "# What mekf_ros has learnt of the sensors. It starts from these values, and goes on.\n"


def with_calibration(settings: Settings) -> Settings:
    """The settings under their calibration file. One that is missing or broken changes nothing."""
    path, logger = Path(settings.calibration_file).expanduser(), logging.getLogger("mekf_ros")
    if not settings.calibration_file:
        return settings
    try:
        if not path.exists():
            return settings
        calibrated = settings.replace(**_without_path(read_config(path)))
    except (InputError, OSError) as error:
        logger.warning("calibration_file is ignored: %s", error)
        return settings
    logger.info("read the calibration in %s", path)
    return calibrated


def save_calibration(path: PathLike, learnt: Mapping[str, Any]) -> Path:
    """Write it whole or not at all. Other parameters in the file stay."""
    import yaml

    if not str(path):
        raise InputError("set calibration_file to the file in which to keep the calibration")
    target = Path(path).expanduser()
    try:
        section, kept = _present_content(target)
        tree = {section: {"ros__parameters": {**kept, **learnt}}}
        text = _HEADING + yaml.safe_dump(tree, default_flow_style=None, sort_keys=False)
        with whole_file(target) as draft:
            draft.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from error
    return target


def _without_path(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name != "calibration_file"}


def _present_content(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's one section and its values. What cannot be read is first copied aside."""
    from mekf_ros.files.yaml import read_yaml

    if not path.is_file() or path.stat().st_size == 0:
        return "/**", {}
    try:
        read_config(path)
    except InputError:
        shutil.copyfile(path, f"{path}.bak")
        return "/**", {}
    (section, content), *others = read_yaml(path).items()
    if others or list(content) != ["ros__parameters"]:
        raise InputError(f"{path} has several sections: give calibration_file a file of its own")
    return section, dict(content["ros__parameters"] or {})
