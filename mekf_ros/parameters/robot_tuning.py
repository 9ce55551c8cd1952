"""The constants of robot mode. docs/robot-model.md has the equations that they belong to."""

from dataclasses import dataclass
from typing import Any

from mekf_ros.filter.algebra import Vector
from mekf_ros.jit.kernels import Struct

FREE, VEHICLE, ROTOR = range(3)  # the motion models; a Vector below has a value for each
STEP = 0.1  # s between two updates
# A smoother need not converge soon, so it averages the field and the IMU's errors for longer.
FOR_SMOOTHING: dict[str, Any] = {"uneven_noise": 0.18, "error_walk": 0.06}


@dataclass(slots=True)
class RobotTuning(Struct):
    # The IMU. Motion brings out errors that it does not have at rest.
    usual_bias: Vector = (5e-3, 2.6e-3, 0.022)  # rad/s: σ of a gyro calibrated at the factory
    uncalibrated: float = 3.0  # times accel_bias_stddev, added in the wide prior
    wide_matrix: float = 1.5  # times gyro_scale_stddev, likewise
    moving_noise: float = 6e-4  # rad/√s, added to the gyro's white noise
    moving_bias_walk: float = 8e-5  # rad/s/√s, added to the walk of its bias
    error_walk: float = 0.155  # 1/√s: of its scale and the accelerometer's bias, over their σ
    learnt_walk: float = 0.07  # 1/√s: and over what has been learnt of them
    gyro_fault: float = 0.1  # √s: the high-noise hypothesis's noise density, over the rate
    fault_scale: float = 0.025  # σ of the scale error that may be why it was adopted
    agility: float = 4.0  # rad/s²: how hard a moving body may turn in a gap
    rest_agility: float = 0.1  # rad/s²: and one at rest

    # The size of the motion.
    fast_time: float = 0.55  # s: the band and the memory of E₁
    slow_time: float = 1.4  # s: the band of E₂, and that in which models are compared
    slow_memory: float = 5.0  # s: of E₂, and of the field's unevenness
    first_motion: float = 0.25  # m/s: the root of E₂ at the start
    correlation_time: float = 6.0  # s: the noise density of the observation of r, over E₁
    velocity_noise: float = 0.006  # m/√s: that density at rest

    # The motion models.
    first_residual: float = 3.0  # m/s: σ of r
    first_speed: Vector = (1.0, 12.0, 0.0)  # m/s: σ of u
    speed_walk: Vector = (1.2, 12.0, 0.0)  # 1/s: the walk of u, over E₂
    speed_memory: float = 200.0  # s: no acceleration lasts
    crawl: float = 0.5  # m/s: a slower vehicle shows no direction of travel
    climb_noise: float = 0.9  # m/√s: of a vehicle's vertical r
    lever_arm: float = 0.06  # m: σ of the IMU's place about the point that the body turns about
    drag: float = 0.27  # 1/s: a rotor's force across its axis, for each m/s
    drag_spread: float = 0.35  # σ of the logarithm of that
    thrust_axis: float = 0.07  # rad: σ of that axis, about the mean force

    # The zero-rate update.
    rest_noise: float = 7e-4  # rad/s: of one step's rate at rest
    tremor: float = 3e-3  # rad/s: a rate that varies by more is not at rest
    rate_memory: float = 0.35  # s over which it is seen to vary
    turn_time: float = 1.0  # s for which a turn lasts
    curve_time: float = 10.0  # s: and a curve about the vertical
    steady_course: float = 0.01  # rad/s: a rate about the vertical that varies by more is a curve
    largest_bias: float = 0.094  # rad/s: the worst of data sheets; a faster steady rate is a turn

    # The magnetometer, in shares of the field's strength.
    first_field: float = 0.3  # σ of H and V from one reading, seen through a rough tilt
    iron: float = 0.006  # σ of the hard iron that a calibration leaves
    field_delay: float = 0.02  # s: σ of its readings' delay
    clean_noise: float = 0.006  # √s: the least noise density
    uneven_noise: float = 0.095  # √s: what an uneven field adds
    uneven: float = 0.015  # the RMS departure of H and V from which a field counts as uneven
    disturbance_time: float = 0.4  # s for which a departure lasts
    field_walk: float = 0.02  # 1/s: of H and V, over their squared departure
    disturbed: float = 0.15  # a field that departs further is rejected
    field_memory: float = 120.0  # s over which a drift of H and V is taken for one of north too
    bent_north: float = 0.045  # rad: how far one patch of an uneven field points from north

    # The search for gross iron, likewise.
    search_noise: float = 20.0  # the variance of a step, over the recent squared residual
    search_walk: float = 0.03  # 1/s: of the field, and in a turn the iron, over that
    search_error: float = 0.02  # the part of the field's errors that follows the turning
    least_spread: float = 0.002  # readings must vary by this along an axis to show its iron
    search_gate: float = 10.0  # the χ² at which its iron is taken
    follow_gate: float = 3.0  # and taken again
    overconfidence: float = 3.0  # steps for which one of its errors counts again

    # The bank. Weights are in nats.
    velocity_weight: float = 0.5  # of a log-likelihood, as successive residuals are not independent
    lasting_weight: float = 0.1  # and of the field's and the zero rate's, whose errors last longer
    wide_handicap: float = 1.5  # how far behind the wide prior starts
    decided: float = 20.0  # so far behind, a prior is dropped
    prior_time: float = 60.0  # s after which the likelier one is kept
    fault_handicap: Vector = (40.0, 40.0, 3.0)  # of the high-noise hypothesis; rotors shake a gyro
    fault_lead: float = 5.0  # so far ahead, it is adopted
    model_rate: float = 0.7  # 1/s, for each e-fold less of unexplained power
    field_share: float = 0.4  # of the field's evidence, which also counts between models
    model_memory: float = 14.0  # s
    model_toll: Vector = (0.0, 0.5, 1.1)  # e-folds by which a model must beat the free one
    roundness: float = 0.15  # the share of a vehicle's motion that has no direction
    rocking: float = 0.1  # rad/s about level axes: more than wheels allow
    asleep: float = 6.0  # so far behind, a model sleeps; it wakes at half of that
    sleep_time: float = 5.0  # s

    # The start, and the way back to it.
    level_time: float = 0.5  # s of force that give the first tilt, for a shake of 1 m/s²
    first_tilt: float = 0.2  # rad: σ of that, as the body may be accelerating
    false_speed: float = 20.0  # m/s that a wrong tilt must seem to add before it is given up
    false_speed_at_rest: float = 6.0  # and with a gyro that feels no motion
    false_memory: float = 30.0  # s within which it must

    # The reported covariance, over the filter's own.
    clean_factor: float = 0.2  # where an even field shows that all is well
    drifted: float = 2.0  # the variance of the field's sideways drift, over the square of the rest
    unlearnt: float = 0.25  # of the accelerometer's learnt bias, the share that may yet be missing
    latency: float = 0.014  # s: σ of the stamps against the rest of the robot
