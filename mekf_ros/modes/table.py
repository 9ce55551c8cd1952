"""The modes, by the value of the `mode` parameter."""

from mekf_ros.modes.alignment.mode import Alignment
from mekf_ros.modes.mode import Mode
from mekf_ros.modes.robot.mode import Robot
from mekf_ros.modes.spacecraft.mode import Spacecraft

MODE_CLASSES: dict[str, type[Mode]] = {
    "robot": Robot,
    "spacecraft": Spacecraft,
    "alignment": Alignment,
}
