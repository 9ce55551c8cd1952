"""Imports of packages that the live node does without."""

import importlib
from typing import Any

from mekf_ros.errors import InputError


def require(module: str) -> Any:
    """Import `module`, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"this needs the Python package {package} ({error}): pip install {package}"
        ) from error
