"""What rviz is told to draw."""

import math

import pytest

pytest.importorskip("rclpy")

from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from mekf_ros import Estimator
from mekf_ros.estimator.live import Estimate
from mekf_ros.ros.markers import attitude_markers


def arrows_after(estimator, start, end, field):
    for step in range(100 * start, 100 * end):
        if field:
            estimator.add_mag(step / 100, field)
        estimate = estimator.add_imu(step / 100, (0, 0, 0), (0, 0, 9.81))
    markers = attitude_markers(Header(), estimate, estimator.health()).markers
    assert not any(marker.lifetime.sec or marker.lifetime.nanosec for marker in markers)
    return {marker.ns: marker.action for marker in markers}


def test_arrows_stay_until_their_sensor_stops_and_return_with_it():
    estimator, field = Estimator(), (0, 20e-6, -40e-6)
    shown = arrows_after(estimator, 0, 3, field)
    assert shown["mag/measured"] == shown["mag/expected"] == shown["accel/measured"] == Marker.ADD
    assert shown["sun/measured"] == Marker.DELETE
    gone = {"mag/measured": Marker.DELETE, "mag/expected": Marker.DELETE}
    assert arrows_after(estimator, 3, 7, None) == shown | gone
    assert arrows_after(estimator, 7, 8, field) == shown


@pytest.mark.parametrize(("stddev", "reach"), [(0.1, 0.3), (2.0, math.pi)])
def test_a_fan_spans_three_sigma_of_heading_and_at_most_the_circle(stddev, reach):
    turned = (0.0, 0.0, math.sin(0.5), math.cos(0.5))
    estimate = Estimate(turned, (0, 0, 0), (1e-6, 0, 0, 0, 1e-6, 0, 0, 0, stddev**2))
    markers = attitude_markers(Header(), estimate, Estimator().health()).markers
    (fan,) = (marker for marker in markers if marker.ns == "heading")
    for point, angle in ((fan.points[1], 1.0 - reach), (fan.points[-1], 1.0 + reach)):
        assert (point.x, point.y) == pytest.approx((math.cos(angle), math.sin(angle)))
