"""A complete, checked set of parameter values."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.parameters.declaration import (
    FOUND_UNLESS_SET,
    PARAMETERS,
    WITHOUT_EFFECT,
    check,
    is_ros_own,
    nearest,
)

# What each preset sets, beyond its mode's defaults; config/<preset>.yaml spells them out.
PRESETS: dict[str, dict[str, Any]] = {
    "robot": {"mode": "robot"},
    "spacecraft": {"mode": "spacecraft"},
    "cubesat": {
        "mode": "spacecraft",
        "learn_mag_bias": True,
        "self_calibrate": True,
        "gyro_sampling": "instant",
        "initial_bias_stddev": 0.05,
        "gyro_scale_stddev": 0.01,
        "gyro_noise_density": 1e-5,
        "gyro_bias_random_walk": 1e-6,
        "sun_stddev": 0.002,
        "mag_stddev": 0.002,
    },
    "car": {"mode": "alignment"},
}


class Settings:
    """One attribute for each parameter. Those not given take their mode's default."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        checked = {name: check(name, value) for name, value in given.items()}
        mode = checked.get("mode", PARAMETERS["mode"].default)
        self._values = {name: item.default_for(mode) for name, item in PARAMETERS.items()}
        self._values.update(checked)
        self.__dict__.update(self._values)
        self._unset = {
            name
            for name in self._values["left_unset"].split()
            if name in PARAMETERS and self._values[name] == PARAMETERS[name].default_for(mode)
        }
        self.given = frozenset(checked) - self._unset  # set, and not left to their default

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"no parameter is named {name!r}")

    def as_dict(self) -> dict[str, Any]:
        return dict(self._values)

    def replace(self, **changes: Any) -> Settings:
        unset = " ".join(sorted(self._unset.difference(changes)))
        changed = Settings({**self._values, "left_unset": unset, **changes})
        changed.given = self.given.union(changes) - changed._unset
        return changed

    def for_dump(self) -> Settings:
        """The same, in a form that `as_dict` keeps whole."""
        unset = {*FOUND_UNLESS_SET, *WITHOUT_EFFECT} - self.given
        return self.replace(left_unset=" ".join(sorted(unset)))


Config = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Settings


def load_settings(
    config: Config = "robot",
    parameters: Mapping[str, Any] | None = None,
    recorded: Mapping[str, Any] | None = None,
) -> Settings:
    """Settings from presets or files. `parameters` override them; they override `recorded`."""
    if isinstance(config, Settings):
        return config.replace(**(parameters or {}))
    given = {**(recorded or {}), **read_config(config), **(parameters or {})}
    settings = Settings(given)
    if unused := [name for name in WITHOUT_EFFECT if name in settings.given]:
        logging.getLogger("mekf_ros").warning(
            "%s: no effect on this filter (imu_filter_madgwick's own)", ", ".join(unused)
        )
    return settings


def read_config(
    config: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
) -> dict[str, Any]:
    """What a preset or a file sets; or a list of them, the later winning."""
    configs: Sequence[Any] = config if isinstance(config, list | tuple) else [config]
    return {name: value for each in configs for name, value in _read(each).items()}


def _read(config: str | os.PathLike[str]) -> dict[str, Any]:
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"config must be a preset name or a path, not {type(config).__name__}")
    if config in PRESETS:
        return dict(PRESETS[str(config)])
    if not os.path.exists(config):
        raise InputError(
            f"config '{config}' is neither a file nor a preset ({', '.join(PRESETS)}); "
            f"did you mean '{nearest(str(config), PRESETS)}'?"
        )
    from mekf_ros.parameters.file import read_parameter_file

    values = read_parameter_file(config)
    try:
        return {name: check(name, value) for name, value in values.items() if not is_ros_own(name)}
    except InputError as error:
        raise InputError(f"{config}: {error}") from error
