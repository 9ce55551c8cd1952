"""`mekf check`: each sensor alone, then against the gyro. Each step uses the fixes so far."""

from __future__ import annotations

from mekf_ros.calibration.check import aids, imu, magnetometer, stamps
from mekf_ros.calibration.check.findings import Check
from mekf_ros.parameters.settings import Settings
from mekf_ros.recordings.recording import Recording


def check_recording(recording: Recording, settings: Settings) -> Check:
    check = Check(recording.load(), settings)
    stamps.put_in_order(check)
    imu.check_units(check, recording)
    imu.check_readings(check)
    imu.check_rest(check)
    imu.take_mean_rates(check)
    if imu.check_axes(check):
        magnetometer.check_magnetometer(check)
        aids.check_aids(check)
    else:
        for report in check.reports.values():
            report.untested = "first mend the IMU"
    stamps.check_lateness(check)
    return check
