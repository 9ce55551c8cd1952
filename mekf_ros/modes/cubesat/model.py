"""What the CubeSat's filter holds, and how its beliefs move between readings."""

import math
from dataclasses import dataclass

from mekf_ros.environment.frames import DAY
from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Vector,
    add,
    dot,
    matrix_add,
    norm,
    product,
    scale,
    skew,
    subtract,
)
from mekf_ros.filter.bank import Bank, Member
from mekf_ros.filter.belief import (
    UNKNOWN,
    Belief,
    add_noise,
    advance,
    propagate,
    reset_covariance,
)
from mekf_ros.filter.measurement import begin
from mekf_ros.filter.rotations import exp, multiply
from mekf_ros.filter.states import ATTITUDE, BIAS, states
from mekf_ros.filter.update import couple
from mekf_ros.jit.kernels import Parts, kernel, overwrite, part, parts
from mekf_ros.modes.mode import Mode
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.coils import Coils
from mekf_ros.sensors.gyro_noise import GyroNoise, angle_variance
from mekf_ros.sensors.vector_source import VectorSource, lasting_variance
from mekf_ros.starts.ring import RING
from mekf_ros.starts.sphere import Sphere
from mekf_ros.states.earthshine import Earthshine, predict_clouds, reset_earthshine
from mekf_ros.states.gyro_bias import GyroDrift
from mekf_ros.states.gyro_matrix import corrected_rate, set_attitude_slopes
from mekf_ros.states.mag_calibration import (
    MagCalibration,
    add_gain_noise,
    add_offset_noise,
    reopen_calibration,
)
from mekf_ros.states.matrix_prior import add_matrix_noise, reset_matrix

SPINNING = 0.1  # rad/s, at which a fraction of a second matters
_GYRO_MOUNTING = 0.3  # of `gyro_scale_stddev`
_OFFSET_WALK = 1e-5**2  # fields²/s, at the least
_OFFSET_TIME = 30_000.0  # s in which it walks as far as the errors that last
_GAIN_WALK = 0.01**2  # a second, when the field's strength is not given
_GYRO_MEMORY = 100  # readings
_RATE_MEMORY = 60.0  # s
_WIDEST_GAP = 0.4  # rad of σ; after more, the attitude is searched for
_LONGEST_JUMP = 600.0  # s; a longer one is the time between two passes


@dataclass(slots=True)
class Hypothesis(Member):
    blames_gyro: bool = False  # whether it is a rival that holds the attitude to be wrong


@dataclass(slots=True)
class Hypotheses(Bank):
    members: Parts[Hypothesis] = parts(Hypothesis, RING + 1)  # type: ignore[assignment]
    room: int = RING + 1


@dataclass(slots=True)
class Satellite(Mode):
    bank: Hypotheses = part(Hypotheses)
    gyro_matrix: int = states(9)
    calibration: MagCalibration = part(MagCalibration)
    earthshine: Earthshine = part(Earthshine)
    # The gyro.
    rate: Vector = ZERO  # as read
    rate_change: float = 0.0  # from the step before
    turned: Vector = ZERO  # its integral since the covariances were last predicted
    mean_rate: Vector = ZERO
    rate_variance: float = 0.0  # about that
    gyro_noise: GyroNoise = part(GyroNoise)
    angle_noise: float = 0.0  # σv², as measured
    noise_count: int = 0
    drift: GyroDrift = part(GyroDrift)
    gap_began: float = math.inf
    # The sun sensor and the magnetometer.
    sun: VectorSource = part(VectorSource)
    mag: VectorSource = part(VectorSource)
    mag_unit: float = 0.0  # one field, as it reads; zero until that is known
    reference_unit: float = 0.0  # the same in its reference's unit; zero if that has none
    calibrated_for: float = 0.0  # s of readings since
    sphere: Sphere = part(Sphere)
    confirmed: bool = False  # whether the sphere has agreed with the filter
    coils: Coils = part(Coils)
    stepped: bool = False  # whether the reading at hand is the first after a lone step
    strength_off_at: float = -math.inf  # when the strength was last an outlier
    coils_on_at: float = -math.inf  # when the offset last failed to hold, again
    # The search.
    lost: bool = True  # whether the next reading is to start a ring
    decided: bool = True  # whether the last ring has come down to one belief
    first_ring: bool = True  # of this calibration
    ring_is_dark: bool = False  # whether it began without the sun
    ring_at: float = 0.0
    searching_since: float = 0.0
    unproven: float = 0.0  # rad² about each axis, for a winner that may yet be wrong
    reviewed_at: float = 0.0
    challenged_at: float = -math.inf
    challenges: int = 0  # in quick succession
    phase_lost: bool = False  # whether a spinner's stamps have broken since the last field


@kernel
def leading(satellite: Satellite) -> Belief:
    return satellite.bank.members[satellite.bank.leader].belief


@kernel
def keep_leader(satellite: Satellite) -> Belief:
    """Drop all other members."""
    bank = satellite.bank
    if bank.leader != 0:
        overwrite(bank.members[0], bank.members[bank.leader])
    bank.count, bank.leader = 1, 0
    return bank.members[0].belief


@kernel
def spin_rate(satellite: Satellite) -> float:
    return norm(subtract(satellite.rate, leading(satellite).bias))


@kernel
def reset_gyro(satellite: Satellite, belief: Belief, settings: NumericSettings) -> None:
    reset_covariance(belief, BIAS, 3, settings.initial_bias_variance)
    belief.bias, stddev = settings.initial_bias, settings.gyro_scale_stddev
    reset_matrix(belief, satellite.gyro_matrix, stddev, _GYRO_MOUNTING * stddev)


@kernel
def reopen(satellite: Satellite, belief: Belief, settings: NumericSettings) -> None:
    """Distrust the sensors' errors, which may have been learnt from a wrong attitude."""
    stddev = settings.gyro_scale_stddev
    add_matrix_noise(belief, satellite.gyro_matrix, stddev, _GYRO_MOUNTING * stddev)
    reopen_calibration(satellite.calibration, belief)
    reset_earthshine(satellite.earthshine, belief)


@kernel
def turn_all(satellite: Satellite, reading: Vector, dt: float) -> None:
    """With ∫R̂ dt exact, however far the body turns in one step."""
    for index in range(satellite.bank.count):
        belief = satellite.bank.members[index].belief
        rate = corrected_rate(belief, satellite.gyro_matrix, reading)
        before, pending, angle = belief.rotation, belief.pending_rotation, norm(rate) * abs(dt)
        advance(belief, rate, dt)
        if index == satellite.bank.leader:
            satellite.coils.turn = multiply(satellite.coils.turn, exp(scale(rate, dt)))
        if angle * angle > 1e-3:
            axis = skew(scale(rate, dt / angle))
            mean = matrix_add(EYE, axis, (1.0 - math.cos(angle)) / angle)
            mean = matrix_add(mean, product(axis, axis), 1.0 - math.sin(angle) / angle)
            belief.pending_rotation = matrix_add(pending, product(before, mean), dt)
    satellite.turned, satellite.time = add(satellite.turned, reading, dt), satellite.time + dt


@kernel
def predict_all(satellite: Satellite) -> None:
    """Bring every covariance up to the present."""
    elapsed, transition = leading(satellite).pending_time, satellite.measurement
    if elapsed <= 0.0:
        return
    for index in range(satellite.bank.count):
        belief = satellite.bank.members[index].belief
        rate = subtract(scale(satellite.turned, 1.0 / elapsed), belief.bias)
        begin(transition, 3, ZERO, ZERO)
        set_attitude_slopes(transition, satellite.gyro_matrix, belief.pending_rotation, rate)
        couple(belief, ATTITUDE, transition)
        propagate(belief)
        _walk_calibration(satellite, belief, elapsed)
    satellite.turned = ZERO
    if satellite.time >= satellite.gap_began:
        _end_gap(satellite)


@kernel
def _walk_calibration(satellite: Satellite, belief: Belief, elapsed: float) -> None:
    walk = _OFFSET_WALK + lasting_variance(satellite.mag) / _OFFSET_TIME
    add_offset_noise(satellite.calibration, belief, walk * elapsed)
    if satellite.mag_unit != 0.0 and satellite.reference_unit == 0.0:
        add_gain_noise(satellite.calibration, belief, _GAIN_WALK * min(elapsed, _LONGEST_JUMP))


@kernel
def predict_earthshine(satellite: Satellite) -> None:
    """Only a sun reading needs it, and the clouds take no part in any other state's motion."""
    earthshine = satellite.earthshine
    elapsed, earthshine.predicted_at = satellite.time - earthshine.predicted_at, satellite.time
    if earthshine.zenith != ZERO and elapsed > 0.0:
        for index in range(satellite.bank.count):
            predict_clouds(earthshine, satellite.bank.members[index].belief, elapsed)


@kernel
def learn_gyro(satellite: Satellite, reading: Vector, dt: float) -> None:
    """Its white noise, and how steady the rate is."""
    is_measured = satellite.gyro_noise.seen == 3
    shown = angle_variance(satellite.gyro_noise, reading, dt) / dt
    if is_measured:
        satellite.noise_count = min(satellite.noise_count + 1, _GYRO_MEMORY)
        if satellite.noise_count > 10:  # a spike or a manoeuvre counts for little
            shown = min(shown, 10 * satellite.angle_noise + 1e-9)
        satellite.angle_noise += (shown - satellite.angle_noise) / satellite.noise_count
    share = dt / max(min(satellite.time, max(_RATE_MEMORY, 5 * dt)), dt)
    change = subtract(reading, satellite.mean_rate)
    satellite.mean_rate = add(satellite.mean_rate, change, share)
    square = (1.0 - share) * dot(change, change)
    satellite.rate_variance += share * (square - satellite.rate_variance)


@kernel
def begin_gap(satellite: Satellite) -> None:
    predict_all(satellite)
    satellite.gap_began, satellite.gyro_noise.seen, satellite.coils.count = satellite.time, 0, 0


@kernel
def _end_gap(satellite: Satellite) -> None:
    """Add the variance of the turn in it."""
    gap, satellite.gap_began = satellite.time - satellite.gap_began, math.inf
    satellite.phase_lost = spin_rate(satellite) > SPINNING
    wander = math.sqrt(satellite.rate_variance) * min(gap / _RATE_MEMORY, 1.0)
    stddev = gap * (0.5 * satellite.rate_change + wander)
    if gap > satellite.longest_coast or stddev > _WIDEST_GAP:
        _lose_attitude(satellite)
    else:
        for index in range(satellite.bank.count):
            add_noise(satellite.bank.members[index].belief, ATTITUDE, 3, stddev * stddev)


@kernel
def take_jump(satellite: Satellite, jump: float) -> None:
    satellite.phase_lost = spin_rate(satellite) > SPINNING
    satellite.gyro_noise.seen = satellite.coils.count = 0
    if abs(jump) > _LONGEST_JUMP:
        belief, elapsed = _lose_attitude(satellite), min(abs(jump), DAY)
        add_noise(belief, BIAS, 3, belief.bias_noise * elapsed)
        _walk_calibration(satellite, belief, elapsed)


@kernel
def _lose_attitude(satellite: Satellite) -> Belief:
    belief, satellite.lost, satellite.searching = keep_leader(satellite), True, True
    reset_covariance(belief, ATTITUDE, 3, UNKNOWN)
    return belief
