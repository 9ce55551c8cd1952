"""Puts what the test of an aid has found into words, and into the parameters that mend it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from mekf_ros.filter.algebra import UP, Vector, angle_between, norm, row_of, transpose
from mekf_ros.filter.rotations import (
    IDENTITY,
    Quaternion,
    conjugate,
    exp,
    logarithm,
    multiply,
    rotate,
    shortest_turn,
)
from mekf_ros.filter.wahba import solve
from mekf_ros.parameters.declaration import PARAMETERS
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.events import DIAGNOSES, EVENT_COUNT, EVENTS, describe
from mekf_ros.sensors.mountings import SQUARE_TURNS
from mekf_ros.sensors.table import ATTITUDE_FIX, BODY_VELOCITY, SENSORS, WORLD_VELOCITY
from mekf_ros.sensors.tally import Diagnosis, Tally
from mekf_ros.sensors.world_velocity import ENU_FROM_FRAME

_SQUARE, _SQUARE_ATTITUDE = 0.17, 0.06  # rad within which a turn is taken for a square one
_SAME_NORTH = 0.5  # rad: a compass with an unknown declination tells no better
_NED: Quaternion = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)
_MIRRORS = {
    ATTITUDE_FIX: "is mirrored, as an inverse quaternion or left-handed axes make it",
    WORLD_VELOCITY: "is mirrored, as with north and east swapped",
}


class Advice(NamedTuple):
    message: str  # follows the sensor's name
    parameters: dict[str, Any]  # their new values


def explain(tally: Tally, sensor: int, event: int, settings: NumericSettings) -> str:
    """The message of any event."""
    advice = advise(sensor, tally.diagnoses[sensor], settings).message if event in DIAGNOSES else ""
    value = tally.values[sensor * EVENT_COUNT + event]
    return describe(EVENTS[event], SENSORS[sensor], value, advice)


def advise(sensor: int, diagnosis: Diagnosis, settings: NumericSettings) -> Advice:
    findings, parameters = find_faults(sensor, diagnosis, settings)
    outcome = "was mended" if diagnosis.used else "is excluded"
    remedy = " and ".join(f"{name} to {value}" for name, value in parameters.items())
    remedy = f"set {remedy}" if remedy else "check its driver, its axes and its clock"
    return Advice(f"{', '.join(findings)}, and {outcome}: {remedy}", parameters)


def find_faults(
    sensor: int, diagnosis: Diagnosis, settings: NumericSettings
) -> tuple[list[str], dict[str, Any]]:
    if diagnosis.unresponsive:
        return ["is frozen: its readings do not follow the motion that the IMU feels"], {}
    fit, row = diagnosis.fit, SENSORS[sensor]
    findings: list[str] = []
    parameters: dict[str, Any] = {}
    if fit.mirrored:
        findings.append(_MIRRORS.get(sensor, "is mirrored"))
    elif fit.turned:
        findings.append(f"is turned by {_degrees(fit.rotation)} from the IMU's axes")
    # Level wheels that are mirrored are upside down. No other mirror is a mounting.
    if sensor == BODY_VELOCITY if fit.mirrored else fit.turned:
        mounting = multiply(conjugate(fit.rotation), getattr(settings, row.mounting))
        mounting = multiply(mounting, (1.0, 0.0, 0.0, 0.0)) if fit.mirrored else mounting
        if sensor == BODY_VELOCITY:
            mounting = _righted(mounting, row_of(diagnosis.world, 2))
        parameters[row.mounting] = _as_value(mounting, sensor)
    if fit.scaled:
        unit = " (it must be in m/s)" if sensor in (BODY_VELOCITY, WORLD_VELOCITY) else ""
        findings.append(f"is scaled: it reads {fit.gain:.3g} times what the IMU feels{unit}")
        if sensor == BODY_VELOCITY:
            scale = settings.body_velocity_scale / fit.gain
            parameters["body_velocity_scale"] = float(f"{scale:.3g}")
    if fit.late:
        findings.append(f"is stamped {abs(fit.lag):.3g} s {'late' if fit.lag > 0.0 else 'early'}")
        name = f"{row.name}_time_offset"
        parameters[name] = round(getattr(settings, name) - fit.lag, 3)
    if sensor == WORLD_VELOCITY and (fit.mirrored or diagnosis.apart):
        _advise_frame(diagnosis, settings, findings, parameters)
    elif sensor == ATTITUDE_FIX and diagnosis.apart and not (fit.mirrored or fit.late):
        _advise_world(diagnosis, settings, findings, parameters)
    elif diagnosis.apart and not findings:
        findings.append(f"is turned from where the other sensors put it (see {row.mounting})")
    return findings or ["does not follow the motion that the IMU feels"], parameters


def _righted(mounting: Quaternion, up: Vector) -> Quaternion:
    """A vehicle that it has on its side is rolled upright."""
    _, y, z = rotate(conjugate(mounting), up)
    return mounting if abs(y) < abs(z) else multiply(mounting, exp((math.atan2(-y, z), 0.0, 0.0)))


def _advise_frame(
    diagnosis: Diagnosis, settings: NumericSettings, findings: list[str], parameters: dict[str, Any]
) -> None:
    """Choose the frame that undoes the fit. With no compass, any of the right hand will do."""
    frames = np.reshape(ENU_FROM_FRAME, (-1, 3, 3))[:, :2, :2]
    world = np.reshape(diagnosis.world, (3, 3))[:2, :2]
    mirror = frames[2] if diagnosis.fit.mirrored else frames[0]
    wanted = world.T @ mirror @ frames[settings.world_velocity_frame]
    if not findings:
        findings.append(f"is turned by {_degrees(solve(diagnosis.world))} from the compass's north")
    for name, frame in zip(PARAMETERS["world_velocity_frame"].choices, frames, strict=True):
        left = frame.T @ wanted
        faces = not diagnosis.has_north or left[0, 0] > math.cos(_SAME_NORTH)
        if np.linalg.det(left) > 0.0 and faces:
            parameters.setdefault("world_velocity_frame", name)


def _advise_world(
    diagnosis: Diagnosis, settings: NumericSettings, findings: list[str], parameters: dict[str, Any]
) -> None:
    """Where nothing gives north, only the vertical is put right."""
    if diagnosis.has_north:
        fix = conjugate(solve(diagnosis.world))
    else:
        up = row_of(transpose(diagnosis.world), 2)
        turns = (q for q in (_NED, *SQUARE_TURNS) if angle_between(rotate(q, up), UP) < _SQUARE)
        fix = next(turns, shortest_turn(up, UP))
        fix = (
            fix if angle_between(rotate(fix, up), UP) < _SQUARE_ATTITUDE else shortest_turn(up, UP)
        )
    if _angle(fix) < _SQUARE_ATTITUDE:
        return
    output = settings.output_from_filter
    fix = multiply(output, multiply(fix, conjugate(output)))
    what = "a world, or an attitude_mounting," if diagnosis.has_north else "a world"
    findings.append(f"has {what} that is turned by {_degrees(fix)} from the other sensors'")
    parameters["attitude_world"] = _as_value(multiply(fix, settings.attitude_world), ATTITUDE_FIX)


def _angle(turn: Quaternion, other: Quaternion = IDENTITY) -> float:
    return norm(logarithm(multiply(turn, conjugate(other))))


def _degrees(turn: Quaternion) -> str:
    return f"{math.degrees(_angle(turn)):.0f}°"


def _as_value(turn: Quaternion, sensor: int) -> list[float]:
    square = min(SQUARE_TURNS, key=lambda each: _angle(turn, each))
    if _angle(turn, square) < (_SQUARE_ATTITUDE if sensor == ATTITUDE_FIX else _SQUARE):
        turn = square
    return [round(math.copysign(1.0, turn[3]) * value, 4) + 0.0 for value in turn]
