"""The modes, by the value of the `mode` parameter."""

from mekf_ros.modes.alignment.mode import Alignment
from mekf_ros.modes.cubesat.mode import Cubesat
from mekf_ros.modes.mode import Mode
from mekf_ros.modes.robot.mode import Robot
from mekf_ros.modes.spacecraft import Spacecraft
from mekf_ros.parameters.settings import Settings

MODE_CLASSES: dict[str, type[Mode]] = {
    "robot": Robot,
    "spacecraft": Spacecraft,
    "alignment": Alignment,
}


def new_mode(settings: Settings) -> Mode:
    if settings.mode == "spacecraft" and (settings.self_calibrate or settings.learn_mag_bias):
        return Cubesat()
    return MODE_CLASSES[settings.mode]()
