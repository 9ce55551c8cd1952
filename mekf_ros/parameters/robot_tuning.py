"""The constants of robot mode. docs/robot-model.md has the equations that they belong to."""

from dataclasses import dataclass

from mekf_ros.filter.algebra import Vector
from mekf_ros.jit.kernels import Struct

FREE, VEHICLE, ROTOR = range(3)  # the motion models; a Vector below has a value for each
STEP = 0.1  # s between two updates


@dataclass(slots=True)
class RobotTuning(Struct):
    # The IMU. Motion brings out errors that it does not have at rest.
    usual_bias: Vector = (5e-3, 2.6e-3, 0.015)  # rad/s: σ of a gyro calibrated at the factory
    moving_noise: float = 6e-4  # rad/√s, added to the gyro's white noise
    vibration_gain: float = 0.0
    moving_bias_walk: float = 8e-5  # rad/s/√s, added to that of its bias
    matrix_walk: float = 0.2  # 1/√s: of its scale and axes, over gyro_scale_stddev
    accel_bias_walk: float = 0.4  # 1/√s: of the accelerometer's bias, over accel_bias_stddev
    learnt_walk: float = 0.0
    wide_accel: float = 3.0
    wide_matrix: float = 1.5
    latency: float = 0.01  # s: σ of the stamps against the rest of the robot
    inflation: float = 0.0

    # The size of the motion.
    fast_time: float = 0.55  # s: the band and the memory of E₁
    slow_time: float = 1.4  # s: the band of E₂, and that in which models are compared
    slow_memory: float = 5.0  # s: of E₂
    first_motion: float = 0.25  # m/s: the root of E₂ at the start
    correlation_time: float = 6.0  # s: the noise density of the velocity's observation, over E₁
    velocity_noise: float = 0.006  # m/√s: that density at rest

    # The motion models.
    first_residual: float = 3.0  # m/s: σ of r
    first_speed: Vector = (1.0, 12.0, 0.0)  # m/s: σ of u
    speed_walk: Vector = (1.2, 12.0, 0.0)  # 1/s: the walk of u, over E₂
    speed_memory: float = 200.0  # s: no acceleration lasts
    crawl: float = 0.5  # m/s: a slower vehicle shows no direction of travel
    climb_noise: float = 0.9  # m/√s: of a vehicle's vertical r
    lever_arm: float = 0.06  # m: σ of the IMU's place about the point that the body turns about
    drag: float = 0.25  # 1/s: a rotor's force across its axis, for each m/s
    drag_spread: float = 0.35  # σ of the logarithm of that
    thrust_axis: float = 0.1  # rad: σ of that axis, about the mean force

    # The zero-rate update.
    rest_noise: float = 7e-4  # rad/s: of one step's rate at rest
    tremor: float = 3e-3  # rad/s: a rate that varies by more is not at rest
    rate_memory: float = 0.35  # s over which it is seen to vary
    turn_time: float = 1.0  # s for which a turn lasts
    curve_time: float = 10.0  # s for which a curve about the vertical lasts
    curve_memory: float = 10.0
    curve_gain: float = 0.0
    largest_bias: float = 0.094  # rad/s: the worst of data sheets; a faster steady rate is a turn
    blind: float = 1.0
    blind_wide: float = 0.85

    # The magnetometer, in shares of the field's strength.
    first_field: float = 0.3  # σ of H and V from one reading, seen through a rough tilt
    iron: float = 0.01  # σ of the hard iron that a calibration leaves
    field_delay: float = 0.02  # s: σ of its readings' delay
    clean_noise: float = 0.01  # √s: the least noise density
    field_noise: float = 0.095  # √s: what an uneven field adds
    uneven: float = 0.008  # the unevenness from which that counts
    uneven_memory: float = 5.0
    uneven_time: float = 0.0
    hidden_noise: float = 0.0
    disturbance_time: float = 0.4  # s for which a departure of the field lasts
    field_walk: float = 0.02  # 1/s: of H, V and the iron, over the squared departure
    iron_walk: float = 0.02
    disturbed: float = 0.15  # a field that departs further is rejected
    north: float = 0.02  # rad: how far an uneven field points from north
    north_share: float = 0.5  # of its unevenness, the share that does not average out
    north_error: float = 5.0
    north_walk: float = 0.0
    harmless: float = 0.05

    # The search for gross iron.
    search_noise: float = 10.0  # the variance of a step, over the squared residual
    search_walk: float = 0.05  # 1/s: of the field, likewise
    search_iron_walk: float = 0.02
    search_drift: float = 3e-3  # rad/√s: of its yaw
    search_memory: float = 0.9
    search_lasting: float = 3.0
    search_error: float = 0.02  # of the field: the part of its errors that follows the turning
    search_gate: float = 16.0  # the χ² at which its iron is taken
    follow_gate: float = 3.0  # and taken again
    found_iron: float = 0.02
    found_field: float = 0.04
    overconfidence: float = 3.0
    disputed: float = 0.1

    # The bank. Weights are in nats.
    velocity_weight: float = 0.6  # of a log-likelihood: successive residuals are not independent
    field_weight: float = 0.1
    rest_weight: float = 0.4
    wide_handicap: float = 0.0
    decided: float = 20.0  # so far behind, a prior is dropped
    prior_time: float = 60.0  # s after which the likelier is kept
    gyro_fault: float = 0.1  # √s: the high-noise hypothesis's noise density, over the rate
    fault_bias: float = 0.0
    fault_handicap: Vector = (25.0, 25.0, 0.5)  # how far behind it starts; rotors shake a gyro
    fault_lead: float = 5.0  # so far ahead, it is adopted
    model_rate: float = 0.7  # 1/s, for each e-fold less of unexplained power
    model_memory: float = 14.0  # s
    model_toll: Vector = (0.0, 0.5, 1.1)  # e-folds by which a model must beat the free one
    roundness: float = 0.15  # the share of a vehicle's motion that has no direction
    rocking: float = 0.1  # rad/s about level axes: more than wheels allow
    asleep: float = 6.0  # so far behind, a model sleeps; it wakes at half of that
    sleep_time: float = 5.0  # s

    # The start, and the way back to it.
    level_time: float = 1.0  # s of force that give the first tilt
    first_tilt: float = 0.3  # rad: σ of that, as the body may be accelerating
    false_speed: float = 20.0  # m/s that a wrong tilt must seem to add before it is given up
    false_memory: float = 30.0
    agility: float = 4.0  # rad/s²: how hard a moving body may turn unseen
    rest_agility: float = 0.1  # rad/s²: and one at rest
