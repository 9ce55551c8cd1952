"""A node that is slower than its sensors."""

import math
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import HistoryPolicy, QoSProfile
from rclpy.serialization import serialize_message
from ros_rig import START, imu, mag, seconds, yaw_deg

# The real node, on a computer where an IMU message takes 2 ms more.
SLOW_NODE = """
import sys, time
from mekf_ros.estimator.live import Estimator
add = Estimator.add_imu
Estimator.add_imu = lambda *arguments: time.sleep(0.002) or add(*arguments)
from mekf_ros.ros.main import main
sys.exit(main())
"""
RATE, TURN_RATE = 300, 0.5  # Hz and rad/s


def test_it_says_so_stays_in_step_and_holds_up_no_driver(rig):
    node = rig.start(command=(sys.executable, "-c", SLOW_NODE))
    # Such a publisher waits, and then fails, when a subscriber's queue of 5000 is full.
    rig.connect(QoSProfile(history=HistoryPolicy.KEEP_ALL))
    elapsed = np.arange(9000) / RATE
    fields = [(2e-5 * math.sin(yaw), 2e-5 * math.cos(yaw), -4e-5) for yaw in TURN_RATE * elapsed]
    pairs = [
        (serialize_message(imu(t, (0, 0, TURN_RATE))), serialize_message(mag(t, field)))
        for t, field in zip(START + elapsed, fields)
    ]
    for first in range(0, len(pairs), 100):
        for rates, field in pairs[first : first + 100]:
            rig.imu.publish(rates)
            rig.mag.publish(field)
        rig.pause(0.02)

    status = rig.diagnostics(lambda each: "cannot keep up" in each["attitude"]["message"])
    assert (status["attitude"]["state"], status["gyro"]["level"]) == (
        "degraded",
        DiagnosticStatus.WARN,
    )
    rig.wait_for(lambda: seconds(rig.answers[-1]) > START + elapsed[-1] - 1e-6, timeout=60)
    assert len(rig.answers) < len(pairs)
    errors = [
        (yaw_deg(each) - math.degrees(TURN_RATE * (seconds(each) - START)) + 180) % 360 - 180
        for each in rig.answers[RATE:]
    ]
    assert np.abs(errors).max() < 2
    assert "cannot keep up" in node.output and "passed over" in node.output
    assert "clock" not in node.output
    rig.diagnostics(lambda each: "cannot keep up" not in each["attitude"]["message"])
