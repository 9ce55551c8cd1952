"""The estimate as users get it: in their world frame, with a quaternion that keeps its sign."""

from typing import Any

from mekf_ros.errors import InputError
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.heading import judge_heading
from mekf_ros.estimator.soundness import sound_estimate
from mekf_ros.filter.algebra import (
    UP,
    ZERO,
    ZERO_MATRIX,
    Matrix,
    Vector,
    add,
    apply,
    congruence,
    diagonal,
    matrix_add,
    scale,
    unit,
)
from mekf_ros.filter.dense import read_vector
from mekf_ros.filter.rotations import IDENTITY, Quaternion, matrix_of, multiply, nearer_sign, rotate
from mekf_ros.filter.wahba import add_direction, solve
from mekf_ros.jit.kernels import kernel
from mekf_ros.modes.mode import RELATIVE
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.table import ACCEL, MAG, SUN

_LEAST_VARIANCE = 1e-100  # rad²: its cube, the determinant, is still positive


@kernel
def report(engine: Engine) -> tuple[Quaternion, Vector, Matrix]:
    """World from sensor, the gyro's bias, and the covariance about the world axes."""
    mode, settings, gate = engine.mode, engine.settings, engine.heading
    orientation, bias, covariance = sound_estimate(engine)
    frame = mode.output_from_filter(settings)
    if frame != IDENTITY:
        orientation = multiply(frame, orientation)
        covariance = congruence(matrix_of(frame), covariance)
    if covariance[8] != gate.variance:
        now = engine.context.tally.now
        judge_heading(gate, has_north(engine), covariance[8], settings.heading_threshold, now)
    if engine.ahead != IDENTITY:
        orientation = multiply(orientation, engine.ahead)
    unseen = engine.intake.unseen_variance + engine.ahead_variance
    if settings.orientation_stddev > 0.0:
        covariance = diagonal(max(settings.orientation_stddev**2, _LEAST_VARIANCE))
    elif unseen > 0.0:
        xx, xy, xz, _, yy, yz, _, _, zz = covariance
        covariance = (xx + unseen, xy, xz, xy, yy + unseen, yz, xz, yz, zz + unseen)

    engine.orientation = orientation = nearer_sign(orientation, engine.orientation)
    return orientation, bias, covariance


@kernel
def has_north(engine: Engine) -> bool:
    return engine.mode.found and engine.mode.yaw_reference(engine.settings) != RELATIVE


@kernel
def is_heading_known(engine: Engine) -> bool:
    """For the last report. A turn that the filter has not seen counts too."""
    variance = engine.heading.variance + engine.intake.unseen_variance + engine.ahead_variance
    return engine.heading.known and variance < engine.settings.heading_threshold**2


@kernel
def resting_force(settings: NumericSettings) -> Vector:
    """In the output's world."""
    return scale(rotate(settings.world_from_filter, UP), settings.gravity)


@kernel
def whole_iron(settings: NumericSettings, learnt: Vector) -> Vector:
    """The hard iron given and learnt, in the magnetometer's own axes and unit."""
    return add(settings.hard_iron, apply(settings.mag_correction_inverse, learnt), 1.0)


def learnt_calibration(engine: Engine) -> dict[str, Any]:
    mode, settings = engine.mode, engine.settings
    if not mode.found:
        raise InputError("nothing has been learnt yet: the filter has not found its attitude")
    vectors = {"initial_bias": mode.estimate()[1], **mode.learnt_parameters()}
    learnt: dict[str, Any] = {
        name: [float(f"{value:.6g}") for value in values] for name, values in vectors.items()
    }
    iron = whole_iron(settings, mode.learnt_iron() if mode.knows_iron() else ZERO)
    learnt.update({f"mag_bias_{axis}": float(f"{value:.7g}") for axis, value in zip("xyz", iron)})
    return learnt


def raw_orientation(engine: Engine) -> Quaternion | None:
    """The Wahba fit of the latest vectors alone, with gravity, then the sun, trusted most."""
    mode, tally = engine.mode, engine.context.tally
    profile = ZERO_MATRIX
    for sensor, variance in ((ACCEL, 1e-8), (SUN, 1e-4), (MAG, 1e-3)):
        measured, expected = (
            unit(read_vector(v, 3 * sensor)) for v in (tally.measured, tally.expected)
        )
        profile = add_direction(profile, measured, expected, variance)
    if profile == ZERO_MATRIX:
        return None
    # A whisper of the estimate settles the turn about a lone vector.
    profile = matrix_add(profile, matrix_of(mode.estimate()[0]), 1e-2)
    return multiply(mode.output_from_filter(engine.settings), solve(profile))
