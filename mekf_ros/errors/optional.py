"""Imports of packages that the live node does without."""

import importlib
from typing import Any

from mekf_ros.errors import InputError

# Beside ROS, pip must not bring a newer numpy: apt's scipy and transforms3d would stop importing.
_ADVICE = {
    **{
        package: f"sudo apt install python3-{package}, or in a venv pip install {package}"
        for package in ("lz4", "matplotlib", "numba", "sgp4", "tqdm", "zstandard")
    },
    "pyulog": "pip install --no-deps pyulog",
}


def require(module: str) -> Any:
    """Import `module`, or say what to install."""
    try:
        return importlib.import_module(module)
    except Exception as error:  # a broken install can raise anything
        package = module.partition(".")[0]
        advice = _ADVICE.get(package, f"pip install {package}")
        raise InputError(f"this needs the Python package {package} ({error}): {advice}") from error
