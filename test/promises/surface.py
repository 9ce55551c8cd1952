"""Describes the public surface. Run on a released commit, it wrote its surface.json."""

import argparse
import importlib
import inspect
import json

import numpy as np

import mekf_ros
from mekf_ros.cli.main import COMMANDS
from mekf_ros.parameters.settings import PRESETS
from mekf_ros.sensors.table import SENSORS


def signature(function):
    return [
        [each.name, each.kind.name, repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def flags(parser, name):
    """For each command, its options with their choices."""
    found = {name: {}}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, child in action.choices.items():
                found.update(flags(child, f"{name} {word}"))
        else:
            for option in action.option_strings:
                found[name][option] = sorted(map(str, action.choices or ()))
    return found


def attributes(value):
    return sorted(name for name in dir(value) if not name.startswith("_"))


def surface():
    estimator = mekf_ros.Estimator()
    methods = inspect.getmembers(mekf_ros.Estimator, inspect.isfunction)
    commands = {}
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"mekf_ros.cli.{name}").add_arguments(parser)
        commands.update(flags(parser, name))
    return {
        "signatures": {
            "estimate": signature(mekf_ros.estimate),
            **{n: signature(f) for n, f in methods if n == "__init__" or not n.startswith("_")},
        },
        "attributes": {
            "result": attributes(mekf_ros.estimate([0.0], np.zeros((1, 3)), use_mag=False)),
            "health": attributes(estimator.health()),
            "sensor_health": attributes(estimator.health().sensors["gyro"]),
            "sensors": list(estimator.health().sensors),
            "settings": attributes(estimator.settings),
        },
        "answer": list(estimator.add_imu(0.0, [0, 0, 0])._fields),
        "parameters": {preset: mekf_ros.Estimator(preset).settings.as_dict() for preset in PRESETS},
        "inputs": {each.name: [each.topic, each.columns, each.types] for each in SENSORS},
        "commands": commands,
    }


if __name__ == "__main__":
    print(json.dumps(surface(), separators=(",", ":")))
