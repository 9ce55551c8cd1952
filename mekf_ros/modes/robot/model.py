"""The fitted constants of robot mode. `benchmarks/imus.py --leave-out` refits them."""

from dataclasses import dataclass

from mekf_ros.jit.kernels import Struct, kernel

UPDATE_PERIOD = 0.1  # s


@kernel
def share(span: float, memory: float) -> float:
    """The weight of the last `span` in a fading mean."""
    return span / (span + memory)


@kernel
def onset(square: float, level: float) -> float:
    """Rises from 0 to 1 as the root of `square` passes `level`."""
    return square / (square + level * level)


@dataclass(slots=True)
class Model(Struct):
    # The gyro.
    moving_noise: float = 5e-4  # rad/√s that motion adds
    roughness_gain: float = 16.0  # in motion, errors are this many times the noise that shows
    moving_walk: float = 1.5e-4  # rad/s/√s that motion adds to the bias walk
    slip_noise: float = 0.15  # rad/√s, of a gyro that slips
    slip_jerk: float = 0.8  # rad/s between two steps, from which it slips fully
    slip_rate: float = 1.4  # rad/s, likewise, in a smooth turn
    rocking: float = 0.05  # rad/s of tipping to and fro, from which a smooth turn does not slip
    # The first tilt.
    level_time: float = 0.6  # s of force, at a shake of 1 m/s²; it goes with the root of that
    level_error: float = 0.25  # rad: the body may be accelerating
    shake_time: float = 0.2  # s for which a shake pushes one way
    # The velocity.
    speed: float = 8.0  # m/s: the prior of u
    jolt_memory: float = 0.45  # s, of E₁
    surge_memory: float = 1.3  # s, of E₂
    jolt_noise: float = 3.5  # s: density of the noise on r − w, over E₁
    sway_size: float = 2.5  # variance of w, over E₂
    sway_time: float = 6.0  # s
    side_walk: float = 0.1  # 1/s: walk of u in any direction, over E₂
    forward_walk: float = 2.5  # 1/s: and along itself
    push_walk: float = 2.0  # s²: what a lasting acceleration adds to E₂ there
    push_residual: float = 1.4  # s: and to the walk of r
    blame: float = 0.1  # of a turn, the share that may be false and so pass for one
    accel_walk: float = 0.06  # 1/√s, of the accelerometer's bias in motion, over that bias
    # Rest.
    rest_noise: float = 1.5e-3  # rad/s, of one step's rate at rest
    rest_drift: float = 3e-4  # rad/s, of the smoothed rate
    rest_width: float = 1.5  # the χ² at which a rest counts half
    # The field, as shares of its size.
    field_error: float = 0.3  # of one step, where the field is uneven: errors last for many
    uneven: float = 0.008  # the unevenness from which that counts
    even: float = 0.007  # and below which it vouches for the other sensors
    dip_error: float = 0.02  # of one step's horizontal and vertical parts, at the least
    departure_noise: float = 8.0  # variance for each square of their departure
    heading_noise: float = 2.0  # and of the heading's
    iron_prior: float = 0.005  # what a calibration leaves
    iron_walk: float = 0.01  # 1/s, for each square of departure
    field_walk: float = 0.03  # 1/s, likewise
    north_walk: float = 0.01  # 1/s: of yaw, for each square of unevenness
    north_error: float = 5.0  # variance of the first heading, likewise
    unknown_iron_noise: float = 0.006  # variance for each rad² of heading that iron may hide
    # The search for hard iron.
    search_noise: float = 10.0  # variance for each square of its residual
    search_field_walk: float = 0.05  # 1/s, likewise
    search_iron_walk: float = 0.02  # 1/s, likewise
    search_floor: float = 0.02  # the error that it cannot see
    search_gate: float = 16.0  # χ² at which its iron is taken
    follow_gate: float = 3.0  # and taken again
    found_iron: float = 0.02  # the least error of that iron
    # The contest. Scores are in nats.
    velocity_weight: float = 0.4  # residuals are not independent, so each counts for less
    heading_weight: float = 0.2
    wide_odds: float = 0.25  # of the wide bias prior, at the start
    lost_heading: float = 10.0  # for it, each time that a sound field overrules the gyro
    wide_accel_bias: float = 3.0  # times accel_bias_stddev, beside that prior
    bias_time: float = 7.0  # s in which, in motion, a doubt of the bias must come close
    doubt_handicap: float = 12.0
    bias_lead: float = 8.0  # at which a doubt of the gyro's bias takes over
    calibration_lead: float = 3.0  # and a doubt of the rest
    doubt_bias: float = 0.01  # rad/s
    doubt_walk: float = 3e-3  # rad/s/√s
    doubt_scale: float = 10.0  # times gyro_scale_stddev
    doubt_accel_bias: float = 10.0  # times accel_bias_stddev
    slip_handicap: float = 3.0
    slip_lead: float = 5.0
    slip_scale: float = 7.0  # times gyro_scale_stddev, added when that challenger takes over
    slip_bias: float = 0.01  # rad/s, likewise, given a heading
    slip_odds: float = 0.3  # of its share in the output
    # The reported covariance.
    clean_factor: float = 0.5  # the model allows for more than clean sensors get wrong
    real_factor: float = 1.65  # added for lasting errors, unless an even field rules them out
    accel_doubt: float = 0.25  # of the accelerometer's learnt bias, the share that may be left
    latency: float = 0.007  # s
