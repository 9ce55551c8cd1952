"""What a check has found so far, and the parameters that mend it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mekf_ros.calibration.aid_check import AidCheck
from mekf_ros.calibration.check.axes import Axes
from mekf_ros.calibration.check.screening import Allan
from mekf_ros.estimator.samples import Samples
from mekf_ros.parameters.calibration import with_calibration
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.settings import Settings
from mekf_ros.recordings.watch import in_imu_axes

_DRIVE = "speed up, brake and turn both ways, briskly, for a minute"
# The sensors that are checked, each with the motion that puts it to the test.
TO_TEST = {
    "gyro": "tilt it by 45° or more about two axes, or turn it with another sensor connected",
    "accel": "tilt it slowly by 45° or more about two axes, or drive with wheels or GNSS connected",
    "mag": "turn it through a full circle, and tilt it by 20° or more",
    "sun": "turn it back and forth about two axes, in the sun",
    "attitude": "turn it back and forth about two axes, for 20 s",
    "body_velocity": _DRIVE,
    "world_velocity": _DRIVE,
}


def mistimed(lag: float) -> str:
    return f"is stamped {abs(lag):.3g} s {'late' if lag > 0.0 else 'early'}"


@dataclass
class Report:
    """On one sensor."""

    untested: str  # the motion that would show whether it agrees with the others; empty if done
    faults: list[str] = field(default_factory=list)  # each follows the sensor's name
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # in SI

    @property
    def verdict(self) -> str:
        return "fault" if self.faults else "untested" if self.untested else "ok"


class Check:
    def __init__(self, samples: Samples, settings: Settings) -> None:
        self.samples = samples if settings.use_mag else replace(samples, mag=None)
        # An Imu message always has a place for the force, which not every set-up needs.
        is_empty = samples.accel is None or not np.isfinite(samples.accel).any()
        if settings.mode == "spacecraft" or (is_empty and samples.attitude is not None):
            self.samples = replace(self.samples, accel=None)
        self.settings = with_calibration(settings).replace(calibration_file="")  # with the fixes
        self.fixes: dict[str, tuple[Any, str]] = {}  # each parameter's new value, and the reason
        self.reports = {
            name: Report(motion)
            for name, motion in TO_TEST.items()
            if getattr(self.samples, name) is not None
        }
        # The evidence.
        self.with_spikes = self.samples
        self.allan: Allan | None = None
        self.field_axes: Axes | None = None  # if the field turns as the gyro says, in some axes
        self.aids: dict[str, AidCheck] = {}

    def fault(self, name: str, finding: str, **parameters: Any) -> None:
        self.reports[name].faults.append(finding)
        self.fix(f"{name} {finding}", **parameters)

    def fix(self, reason: str, **parameters: Any) -> None:
        for name, value in parameters.items():
            earlier = [self.fixes[name][1]] if name in self.fixes else []
            reasons = "; ".join(dict.fromkeys([*earlier, reason]))
            self.fixes[name] = np.asarray(value).tolist(), reasons
        self.settings = self.settings.replace(**parameters)

    def confirm(self, *names: str) -> None:
        for name in self.reports.keys() & names:
            self.reports[name].untested = ""

    def mended(self, **more: Any) -> Samples:
        """In SI and in the IMU's axes, by the fixes so far; and without the bias, once known."""
        samples = in_imu_axes(self.samples, NumericSettings(self.settings.replace(**more)))
        rates = samples.gyro - self.reports["gyro"].facts.get("bias", 0.0)
        return replace(samples, gyro=rates)
