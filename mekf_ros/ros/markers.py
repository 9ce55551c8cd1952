"""The body, its heading's uncertainty, and each vector as measured and as expected, for rviz."""

from __future__ import annotations

import math
from itertools import pairwise

from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from mekf_ros.estimator.health import Health
from mekf_ros.estimator.live import Estimate
from mekf_ros.filter.rotations import matrix_of
from mekf_ros.messages.cdr import Doubles

_COLORS = {"accel": (0.2, 0.8, 0.8), "mag": (0.9, 0.3, 0.9), "sun": (1.0, 0.8, 0.1)}
# Length, width and opacity. When the two agree, the thin arrow runs through the wide one.
_ARROWS = {"measured": (1.4, 0.015, 1.0), "expected": (1.2, 0.05, 0.4)}
_FAN_STEPS = 24


def attitude_markers(header: Header, estimate: Estimate, health: Health) -> MarkerArray:
    x, y, z, w = estimate.orientation
    pose = Pose(orientation=Quaternion(x=x, y=y, z=z, w=w))
    body = Marker(
        header=header,
        ns="body",
        type=Marker.CUBE,
        pose=pose,
        scale=Vector3(x=0.6, y=0.4, z=0.2),
        color=ColorRGBA(r=0.7, g=0.7, b=0.75, a=0.8),
    )
    arrows = [
        _arrow(header, pose, sensor, kind, _direction(health, sensor, kind))
        for sensor in _COLORS
        for kind in _ARROWS
    ]
    return MarkerArray(markers=[body, _heading_fan(header, estimate), *arrows])


def _heading_fan(header: Header, estimate: Estimate) -> Marker:
    """3σ to either side of the body's x axis, or its y axis if that one is steep.

    rviz's own discs are hairlines where only the heading is uncertain.
    """
    xx, xy, _, yx, yy, _, zx, _, _ = matrix_of(estimate.orientation)
    heading = math.atan2(yx, xx) if abs(zx) < 0.9 else math.atan2(yy, xy)
    reach = min(3.0 * math.sqrt(estimate.covariance[8]), math.pi)
    angles = (heading + reach * (2.0 * step / _FAN_STEPS - 1.0) for step in range(_FAN_STEPS + 1))
    rim = [Point(x=math.cos(angle), y=math.sin(angle)) for angle in angles]
    return Marker(
        header=header,
        ns="heading",
        type=Marker.TRIANGLE_LIST,
        points=[corner for edge in pairwise(rim) for corner in (Point(), *edge)],
        scale=Vector3(x=1.0, y=1.0, z=1.0),
        color=ColorRGBA(r=1.0, g=0.5, b=0.1, a=0.35),
    )


def _direction(health: Health, sensor: str, kind: str) -> Doubles | None:
    """None for a sensor that has stopped, whose last reading would turn with the body."""
    if any(problem.key == f"{sensor}_silent" for problem in health.problems):
        return None
    direction: Doubles | None = getattr(health.sensors[sensor], kind)
    return direction


def _arrow(header: Header, pose: Pose, sensor: str, kind: str, direction: Doubles | None) -> Marker:
    """`direction` is in the sensor frame, which `pose` turns into the world."""
    name = f"{sensor}/{kind}"
    if direction is None:  # not by a lifetime, which a fast replay uses up between two messages
        return Marker(header=header, ns=name, action=Marker.DELETE)
    length, width, opacity = _ARROWS[kind]
    x, y, z = (length * component for component in direction)
    red, green, blue = _COLORS[sensor]
    return Marker(
        header=header,
        ns=name,
        type=Marker.ARROW,
        pose=pose,
        points=[Point(), Point(x=x, y=y, z=z)],
        scale=Vector3(x=width, y=width + 0.04, z=0.12),
        color=ColorRGBA(r=red, g=green, b=blue, a=opacity),
    )
