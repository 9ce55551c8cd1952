"""The one declaration of parameters: for the node, the command line, Python and the docs."""

from __future__ import annotations

import difflib
import math
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.filter import VARIANTS

MODES = ("robot", "spacecraft", "alignment")
PLATFORMS = ("auto", "wheeled", "fixed_wing", "multirotor", "free")
_OFFSETTABLE = ("mag", "sun", "attitude", "body_velocity", "world_velocity")


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    description: str
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf
    maximum: float = math.inf
    live: bool = False  # may change while the filter runs
    by_mode: dict[str, Any] = field(default_factory=dict)

    @property
    def kind(self) -> type:
        return type(self.default)

    @property
    def length(self) -> int | None:
        return len(self.default) if self.kind is list else None

    def default_for(self, mode: str) -> Any:
        value = self.by_mode.get(mode, self.default)
        return list(value) if self.kind is list else value


# fmt: off
_DECLARED = (
    Parameter("mode", "robot", "Which sensors correct the gyro, and how.", choices=MODES),
    Parameter("platform", "auto",
              "How the body can move; for `robot`. `auto` chooses from the data.",
              choices=PLATFORMS),
    Parameter("variant", "mekf_ref", "Error state and measurement matrix.", choices=VARIANTS),
    Parameter("initialization", "auto",
              "Solve the first attitude from the observations, or take initial_orientation.",
              choices=("auto", "given")),
    Parameter("recovery", True,
              "Gate sensors that lie, and start again when the data contradict the estimate."),
    Parameter("initial_orientation", [0.0, 0.0, 0.0, 1.0],
              "World from sensor at the first gyro stamp, [x, y, z, w]; for `given`.",
              minimum=-1e3, maximum=1e3),
    Parameter("initial_orientation_stddev", math.pi,
              "Uncertainty of initial_orientation about each axis, rad; for `given`.",
              minimum=0.0, maximum=100.0, by_mode={"spacecraft": math.radians(150.0)}),
    Parameter("initial_bias", [0.0, 0.0, 0.0], "Gyro bias at the start, rad/s.",
              minimum=-10.0, maximum=10.0),
    Parameter("initial_bias_stddev", 0.06,
              "Uncertainty of initial_bias, rad/s. With gyro_bias_random_walk 0, "
              "0 turns the bias state off.", minimum=0.0, maximum=10.0,
              by_mode={"spacecraft": math.radians(20.0) / 3600.0, "alignment": 0.0}),
    Parameter("gyro_noise_density", 1e-4,
              "Angle random walk σv, rad/√s. In `robot` mode the least: more is measured.",
              minimum=0.0, maximum=10.0, live=True,
              by_mode={"spacecraft": math.sqrt(10.0) * 1e-7, "alignment": 1e-6}),
    Parameter("gyro_bias_random_walk", 1e-5, "Rate random walk σu, rad/s/√s.",
              minimum=0.0, maximum=1.0, live=True,
              by_mode={"spacecraft": math.sqrt(10.0) * 1e-10, "alignment": 0.0}),
    Parameter("gyro_scale_stddev", 0.0025,
              "Error of the gyro's scale and axes, as a fraction; for `robot`, which learns it.",
              minimum=0.0, maximum=0.5),
    Parameter("accel_bias_stddev", 0.02,
              "Accelerometer bias, m/s²; for `robot`, which learns it as the body turns.",
              minimum=0.0, maximum=10.0),
    Parameter("initial_gyro_errors", [0.0] * 9,
              "Errors S of the gyro's scale and axes at the start, row-major: the rate is "
              "(I − S)·(reading − bias); for `robot`.", minimum=-0.5, maximum=0.5),
    Parameter("initial_accel_bias", [0.0, 0.0, 0.0],
              "Accelerometer bias at the start, m/s²; for `robot`.", minimum=-10.0, maximum=10.0),
    Parameter("gyro_range", 0.0, "Rate at which the gyro clips, rad/s; 0 detects it. For `robot`.",
              minimum=0.0, maximum=1000.0, live=True),
    Parameter("calibration_file", "",
              "Parameter file in which `~/save_calibration` keeps what was learnt of the sensors. "
              "If it exists, it is read at the start, and its values win."),
    Parameter("save_calibration_on_exit", False,
              "Also write calibration_file when the node is stopped.", live=True),
    Parameter("sun_stddev", 0.0175, "Noise of one sun direction, rad.",
              minimum=1e-7, maximum=10.0, live=True),
    Parameter("mag_stddev", 0.005,
              "Noise of one field direction, rad. In `robot` mode the least: more is measured.",
              minimum=1e-7, maximum=10.0, live=True, by_mode={"spacecraft": 0.0873}),
    Parameter("gravity_stddev", 1e-3,
              "Noise of the gravity direction over one window, rad; for `alignment`.",
              minimum=1e-7, maximum=10.0, live=True),
    Parameter("body_velocity_stddev", 0.05,
              "Least noise of a velocity from wheels, m/s, where its message states none.",
              minimum=1e-4, maximum=100.0, live=True),
    Parameter("world_velocity_stddev", 0.1,
              "Least noise of a velocity from GNSS, m/s, where its message states none.",
              minimum=1e-4, maximum=100.0, live=True),
    Parameter("body_velocity_scale", 1.0, "Multiplies a velocity from wheels.",
              minimum=-1e4, maximum=1e4, live=True),
    Parameter("world_velocity_frame", "enu", "Axes of a velocity from GNSS.",
              choices=("enu", "nwu", "ned"), live=True),
    Parameter("attitude_world", [0.0, 0.0, 0.0, 1.0],
              "The output's world from the attitude sensor's, [x, y, z, w].",
              minimum=-1e3, maximum=1e3, live=True),
    *(Parameter(f"{name}_time_offset", 0.0, f"Added to the stamps of {name}, s.",
                minimum=-1e10, maximum=1e10) for name in _OFFSETTABLE),
    Parameter("tle", "",
              "The text of a TLE or an OMM (JSON, CSV, KVN or XML), or the path of a file of one "
              "or more; for `spacecraft`. Stamps are then Unix time, and the world is GCRS "
              "(J2000)."),
    Parameter("self_calibrate", False,
              "For `spacecraft`: learn each sensor's noise and scale in flight, and keep rival "
              "attitudes until the data choose. learn_mag_bias turns it on too."),
    Parameter("attitude_stddev", [0.01, 0.01, 0.01],
              "Noise of one attitude fix about that sensor's own axes, rad. "
              "1 or more leaves an axis out.", minimum=1e-9, maximum=1e30, live=True,
              by_mode={"spacecraft": [5e-5, 5e-5, 3.5e-4]}),
    Parameter("sun_reference", [0.0, 0.0, 0.0],
              "Constant sun direction in the world frame, used until one arrives. Zeros: none.",
              minimum=-1e15, maximum=1e15),
    Parameter("mag_reference", [0.0, 0.0, 0.0],
              "Constant field direction in the world frame, used until one arrives. Zeros: none, "
              "or in `robot` mode magnetic north.", minimum=-1e15, maximum=1e15),
    Parameter("latitude_deg", 34.246048,
              "Latitude of the site, deg; for `alignment`, until a fix comes.",
              minimum=-90.0, maximum=90.0),
    Parameter("altitude", 380.0,
              "Height of the site, m; for `alignment`, where it sets the expected gravity.",
              minimum=-12e3, maximum=100e3),
    Parameter("alignment_window", 10.0, "Length of the sliding window, s; for `alignment`.",
              minimum=0.1, maximum=3600.0),
    Parameter("max_delay", 0.5, "How late an observation may arrive and still be used, s.",
              minimum=0.0, maximum=600.0, by_mode={"spacecraft": 5.0}),
    Parameter("constant_dt", 0.0, "Above 0, the gyro period in s, used in place of the stamps.",
              minimum=0.0, maximum=60.0),
    Parameter("gyro_sampling", "mean",
              "A rate is the mean since the last stamp, or that of the instant of its own.",
              choices=("mean", "instant")),
    Parameter("gyro_unit", "rad/s", "Unit of the incoming rates.", choices=("rad/s", "deg/s")),
    Parameter("accel_unit", "m/s^2",
              "Unit of the incoming acceleration. Unless it is set, g is noticed and scaled.",
              choices=("m/s^2", "g")),
    Parameter("use_mag", True, "Use the magnetometer."),
    Parameter("mag_bias_x", 0.0, "Hard iron along x, subtracted from the reading, T.",
              minimum=-1e12, maximum=1e12, live=True),
    Parameter("mag_bias_y", 0.0, "Hard iron along y, T.", minimum=-1e12, maximum=1e12, live=True),
    Parameter("mag_bias_z", 0.0, "Hard iron along z, T.", minimum=-1e12, maximum=1e12, live=True),
    Parameter("learn_mag_bias", False, "Learn hard iron while running, on top of mag_bias_*.",
              by_mode={"robot": True}),
    Parameter("mag_soft_iron", [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0],
              "Row-major matrix applied to the reading after mag_bias.",
              minimum=-1e6, maximum=1e6, live=True),
    Parameter("mag_mounting", [0.0, 0.0, 0.0, 1.0], "IMU from magnetometer, [x, y, z, w].",
              minimum=-1e3, maximum=1e3, live=True),
    Parameter("sun_mounting", [0.0, 0.0, 0.0, 1.0], "IMU from sun sensor, [x, y, z, w].",
              minimum=-1e3, maximum=1e3, live=True),
    Parameter("vehicle_mounting", [0.0, 0.0, 0.0, 1.0], "IMU from vehicle, [x, y, z, w].",
              minimum=-1e3, maximum=1e3, live=True),
    Parameter("use_tf", True,
              "Take a mounting that is not set from /tf_static, live and in bags."),
    Parameter("attitude_mounting", [0.0, 0.0, 0.0, 1.0], "IMU from attitude sensor, [x, y, z, w].",
              minimum=-1e3, maximum=1e3, live=True),
    Parameter("world_frame", "enu", "Axes of the world; for `robot`.",
              choices=("enu", "nwu", "ned")),
    Parameter("yaw_offset", 0.0, "Added to the output's yaw, rad.",
              minimum=-10.0, maximum=10.0, live=True),
    Parameter("declination", 0.0,
              "Subtracted from the output's yaw, rad. Unless it is set, a fix gives it.",
              minimum=-10.0, maximum=10.0, live=True),
    Parameter("orientation_stddev", 0.0,
              "Above 0, a constant uncertainty in rad, reported in place of the filter's.",
              minimum=0.0, maximum=100.0, live=True),
    Parameter("heading_threshold", 0.175, "The yaw σ under which the heading counts as known, rad.",
              minimum=0.0, maximum=10.0, live=True),
    Parameter("output_frame", "",
              "A frame, such as base_link, in whose axes and name the Imu outputs are given."),
    Parameter("remove_gyro_bias", False,
              "Publish the rates of imu/data in rad/s, with the learnt errors removed.", live=True),
    Parameter("fixed_frame", "odom", "Name of the world frame in TF, poses and markers.",
              live=True),
    Parameter("publish_tf", False, "Publish the transform from fixed_frame to the IMU's frame.",
              live=True),
    Parameter("reverse_tf", False, "Publish that transform the other way round.", live=True),
    Parameter("remove_gravity_vector", False,
              "Subtract the expected resting reading from the published acceleration.", live=True),
    Parameter("publish_debug_topics", False, "Publish imu/rpy/filtered and imu/rpy/raw."),
    Parameter("left_unset", "",
              "Names that count as not set while they have their default. The node fills it in, "
              "so that a file from `ros2 param dump` repeats the run.", live=True),
    Parameter("gain", 0.1, "Accepted for imu_filter_madgwick's files; no effect.", live=True),
    Parameter("zeta", 0.0, "Accepted for imu_filter_madgwick's files; no effect.", live=True),
    Parameter("stateless", False, "Accepted for imu_filter_madgwick's files; no effect.",
              live=True),
)
# fmt: on

PARAMETERS = {parameter.name: parameter for parameter in _DECLARED}
_UNITS = {  # as people also spell them
    "rad/s": r"rad(ian)?s?([/_]|_?per_?)?s(ec|econd)?|rad",
    "deg/s": r"(d|°|deg|degree)s?([/_p]|_?per_?)?s(ec|econd)?|deg(rees)?",
    "m/s^2": r"m[/_p]?s(\^?-?2|²|/?s|\*\*2)",
    "g": r"gs?|g-?force",
}
WITHOUT_EFFECT = ("gain", "zeta", "stateless")
# Unless they are set, these come from the data or from /tf_static.
FOUND_UNLESS_SET = (
    "accel_unit",
    "declination",
    "latitude_deg",
    *(name for name in PARAMETERS if name.endswith("_mounting")),
)


def is_ros_own(name: str) -> bool:
    """Whether ROS itself declares this parameter on every node."""
    return name in ("use_sim_time", "start_type_description_service") or name.startswith(
        "qos_overrides."
    )


def nearest(word: str, valid: Iterable[str]) -> str:
    """The valid word most like `word`."""
    return difflib.get_close_matches(word[:100].lower(), list(valid), n=1, cutoff=0.0)[0]


def check(name: str, value: Any) -> Any:
    """`value` as the parameter's own type, or an InputError that says what is wrong."""
    if name not in PARAMETERS:
        raise InputError(
            f"unknown parameter '{name}'; did you mean '{nearest(str(name), PARAMETERS)}'?"
        )
    parameter = PARAMETERS[name]
    if hasattr(value, "tolist"):  # numpy's and the array module's types
        value = value.tolist()
    if parameter.kind is float:
        return _number(parameter, value)
    if parameter.kind is list:
        return _numbers(parameter, value)
    if not isinstance(value, parameter.kind):
        wanted = "true or false" if parameter.kind is bool else "text"
        raise InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}")
    if name.endswith("_unit"):
        spelt = "".join(str(value).lower().split())
        value = next(
            (unit for unit in parameter.choices if re.fullmatch(_UNITS[unit], spelt)), value
        )
    if parameter.choices and value not in parameter.choices:
        raise InputError(
            f"{name} cannot be {reprlib.repr(value)}; did you mean "
            f"'{nearest(str(value), parameter.choices)}'? "
            f"The choices are {', '.join(parameter.choices)}"
        )
    if value == "" and parameter.default != "":
        raise InputError(f"{name} must not be empty")
    return value


def _number(parameter: Parameter, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{parameter.name} must be a number, not {reprlib.repr(value)}")
    number = float(value) if abs(value) < 1e300 else math.nan
    if math.isnan(number):
        raise InputError(f"{parameter.name} must be finite")
    if not parameter.minimum <= number <= parameter.maximum:
        raise InputError(
            f"{parameter.name} must lie between {parameter.minimum:g} and "
            f"{parameter.maximum:g}, not {number:g}"
        )
    return number


def _numbers(parameter: Parameter, value: Any) -> list[float]:
    if not isinstance(value, list | tuple) or len(value) != parameter.length:
        raise InputError(
            f"{parameter.name} must be a list of {parameter.length} numbers, "
            f"not {reprlib.repr(value)}"
        )
    items = [_number(parameter, item) for item in value]
    if parameter.length == 4 and math.hypot(*items) < 1e-6:
        raise InputError(f"{parameter.name} is a quaternion [x, y, z, w], and cannot be zero")
    if parameter.name == "mag_soft_iron":
        a, b, c, d, e, f, g, h, i = items
        if a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g) == 0.0:
            raise InputError("mag_soft_iron must be an invertible matrix")
    return items
