"""The magnetometer's part in a solution: its start, its two gates, and gross iron.

One gate is on H and V. If they stay off, the field has changed, and the new one is adopted. The
other is on the heading. If only that stays off, the gyro has missed a turn.
"""

import math
from dataclasses import dataclass

from mekf_ros.filter.algebra import (
    ZERO,
    Vector,
    add,
    apply,
    dot,
    inverse,
    matrix_scale,
    norm,
    scale,
    subtract,
    trace,
    unit,
)
from mekf_ros.filter.belief import (
    UNKNOWN,
    add_noise,
    add_noise_block,
    block,
    reset_covariance,
    variance_of,
)
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.fading import onset
from mekf_ros.filter.gate import FUSE, REJECT, RESET, Gate
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, heading_error, rotate
from mekf_ros.filter.states import ABSENT, BIAS, YAW
from mekf_ros.filter.update import Innovation
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.bank import MotionBank, leader_of, reopen_bias
from mekf_ros.modes.robot.hypothesis import Step, corrected_frame, reset_yaw
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.compass import (
    IRON,
    NORTH,
    Compass,
    compass_error,
    expected_parts,
    has_bearing,
    learn_field_noise,
    local_parts,
    reset_field,
    seen_field,
    set_compass_prior,
    strength_square,
    white_variance,
)
from mekf_ros.sensors.events import NEW_FIELD, RESTART
from mekf_ros.sensors.fix import KNOWN_DECLINATION, strayed
from mekf_ros.sensors.reference import Reference
from mekf_ros.sensors.table import GYRO, MAG
from mekf_ros.sensors.tally import Tally, note, note_verdict
from mekf_ros.starts.iron_search import (
    IronSearch,
    begin_search,
    heading_variance,
    search_iron,
    shown_iron,
    turn_search,
)
from mekf_ros.states.strapdown import tilt_variance

LOST_YAW = 2.0  # rad²: beyond the reach of a linear update
PRESENT_FOR = 5.0  # s after its last use, for which a source of heading counts as present
_GATE = 9  # χ²
_FIELD_PATIENCE = 40.0  # s for which the gyro holds the heading against a changed field
_UNTESTED = 0.26**2  # rad² of heading, under a calibration that no turn has borne out


@dataclass(slots=True)
class Heading(Struct):
    compass: Compass = part(Compass)
    field_gate: Gate = part(Gate)
    heading_gate: Gate = part(Gate)
    search: IronSearch = part(IronSearch)
    predicted: Quaternion = IDENTITY  # the leader's attitude before the step's corrections
    anchored: bool = False  # whether yaw counts from north or a given frame, not from the start
    used_at: float = -math.inf
    aided_at: float = -math.inf  # when another source last gave the yaw; the field then yields
    error: float = 0.0  # of the leader's heading, by the latest field that passed its gate
    iron_variance: float = 0.0  # rad² of heading that iron may still hide
    site_field: Vector = ZERO  # (0, H, V) in tesla, once a fix has given them
    supplied: bool = False  # whether the user has given the field's direction
    allowed: float = 0.0


@kernel
def has_field(heading: Heading, now: float) -> bool:
    return now - heading.used_at < PRESENT_FOR


@kernel
def is_aided(heading: Heading, now: float) -> bool:
    return now - heading.aided_at < PRESENT_FOR


@kernel
def follow_reference(
    heading: Heading, bank: MotionBank, settings: NumericSettings, reference: Reference, now: float
) -> None:
    """Where north is. A reference that the user gives is in the output's world, a fix's in ENU."""
    compass, direction = heading.compass, reference.direction
    if reference.supplied:
        direction = rotate(conjugate(settings.output_from_filter), direction)
        heading.site_field, heading.supplied = ZERO, True
    else:
        heading.site_field = local_parts(scale(direction, reference.strength))
        direction = NORTH if settings.declination_given else direction
    north = unit((direction[0], direction[1], 0.0)) if has_bearing(direction) else NORTH
    turn, compass.north = heading_error(compass.north, north), north
    if reference.supplied or abs(turn) < KNOWN_DECLINATION**0.5 / 4:
        return
    for index in range(bank.count):  # a heading from the field alone turns with the declination
        belief = bank.members[index].belief
        if compass.unit > 0.0 and not is_aided(heading, now):
            reset_yaw(bank.members[index], turn, variance_of(belief, YAW))
        if compass.declination != ABSENT:
            reset_covariance(belief, compass.declination, 1, KNOWN_DECLINATION)
            belief.appended[compass.declination] = 0.0


@kernel
def judge_field(
    heading: Heading, bank: MotionBank, step: Step, settings: NumericSettings, tally: Tally
) -> int:
    """What to do with the step's field, by the leader before its update: FUSE, REJECT or RESET."""
    compass, total, tuning, leader = heading.compass, step.field, step.tuning, leader_of(bank)
    belief, gate = leader.belief, heading.field_gate
    if compass.unit == 0.0 or (
        variance_of(belief, YAW) > LOST_YAW and not is_aided(heading, step.time)
    ):
        return RESET
    square = strength_square(belief)
    compass.least_noise = settings.mag_variance * square / total.count
    seen = seen_field(compass, total, belief, leader.strapdown.frame)
    learn_field_noise(compass, belief, seen, total.span, tuning)
    if settings.learn_mag_bias:
        widest = belief
        for index in range(bank.count):
            if variance_of(bank.members[index].belief, BIAS + 2) > variance_of(widest, BIAS + 2):
                widest = bank.members[index].belief
        search_iron(
            heading.search,
            compass,
            total,
            step.delta,
            belief,
            leader.strapdown,
            block(widest, BIAS, BIAS),
            tuning,
        )

    local, expected = local_parts(seen), expected_parts(belief)
    departure = subtract(local, expected)
    variance = (tuning.disturbed**2 / _GATE + tilt_variance(belief)) * square + white_variance(
        compass
    )
    site = heading.site_field
    homeward = strayed(local, compass.unit, site) < 0.5 * strayed(expected, compass.unit, site)
    gate.limit, gate.patience = _GATE, 2.0 if homeward else _FIELD_PATIENCE
    nis = dot(departure, departure) / variance
    verdict = gate.judge(Innovation(departure, ZERO, nis, 0.0), step.time)
    if verdict == RESET and settings.recovery:
        note(tally, MAG, NEW_FIELD)
        return RESET
    if verdict != FUSE:
        note_verdict(tally, MAG, False, total.count, 0.5 * nis)
        return REJECT
    heading.used_at = step.time
    return _judge_heading(heading, bank, step, settings, tally, seen)


@kernel
def _judge_heading(
    heading: Heading,
    bank: MotionBank,
    step: Step,
    settings: NumericSettings,
    tally: Tally,
    seen: Vector,
) -> int:
    """A heading that is off is still fused, as its own residual makes it count for little."""
    compass, belief, gate = heading.compass, leader_of(bank).belief, heading.heading_gate
    heading.error = error = compass_error(compass, belief, seen)
    spread = (compass.unevenness + tilt_variance(belief)) * dot(seen, seen) + white_variance(
        compass
    )
    variance = variance_of(belief, YAW) + spread / (seen[0] ** 2 + seen[1] ** 2 + 1e-12)
    nis = error * error / (variance + step.tuning.harmless**2 / _GATE)
    chord = (1.0 - math.cos(error), math.sin(error), 0.0)  # which does not jump at half a turn
    gate.limit = _GATE
    verdict = gate.judge(Innovation(chord, ZERO, nis, 0.0), step.time)
    note_verdict(tally, MAG, verdict != REJECT, step.field.count, nis)
    if verdict == RESET and settings.recovery and not is_aided(heading, step.time):
        note(tally, GYRO, RESTART)
        reopen_bias(bank, step, settings)
        return RESET
    return FUSE


@kernel
def start_field(heading: Heading, bank: MotionBank, step: Step, settings: NumericSettings) -> None:
    """After the step's corrections: take H and V from it, and the heading unless an aid has it."""
    compass, total = heading.compass, step.field
    if compass.unit == 0.0:
        compass.unit, compass.unevenness = norm(total.reading) + 1e-30, 0.0
        compass.noise.count = compass.noise.variance = heading.allowed = 0.0
        heading.field_gate.passing_since = heading.heading_gate.passing_since = step.time
        heading.iron_variance = 1.0 if settings.learn_mag_bias else 0.0
        begin_search(heading.search)
        for index in range(bank.count):
            set_compass_prior(bank.members[index].belief, step.tuning, settings.learn_mag_bias)
    for index in range(bank.count):
        member = bank.members[index]
        seen = seen_field(compass, total, member.belief, corrected_frame(member, step))
        reset_field(member.belief, seen, step.tuning.first_field)
        if (
            has_bearing(seen)
            and not is_aided(heading, step.time)
            and (
                not heading.anchored
                or heading.used_at > -math.inf
                or variance_of(member.belief, YAW) > LOST_YAW
            )
        ):
            reset_yaw(member, compass_error(compass, member.belief, seen), 1.0)
    if has_bearing(seen):
        heading.anchored, heading.used_at, heading.error = True, step.time, 0.0


@kernel
def drop_field(heading: Heading, bank: MotionBank, now: float) -> None:
    """All that it has taught was wrong."""
    if heading.compass.unit > 0.0 and not is_aided(heading, now):
        for index in range(bank.count):
            reset_covariance(bank.members[index].belief, YAW, 1, UNKNOWN)
    heading.compass.unit = 0.0


@kernel
def doubt_north(heading: Heading, bank: MotionBank, step: Step) -> None:
    uneven, tuning = min(heading.compass.unevenness, 0.02**2), step.tuning
    variance = tuning.north_walk * uneven * step.stationarity.moving * step.field.span
    if uneven > heading.allowed:
        variance += tuning.north_error * (uneven - heading.allowed)
        heading.allowed = uneven
    for index in range(bank.count):
        add_noise(bank.members[index].belief, YAW, 1, variance)


@kernel
def review_iron(heading: Heading, bank: MotionBank, step: Step) -> None:
    """After the step's corrections: give the bank the search's iron, if that differs enough."""
    search, tuning = heading.search, step.tuning
    iron, covariance = shown_iron(search, tuning)
    weight, hidden = inverse(covariance), heading_variance(search, search.iron_covariance)
    change = subtract(iron, read_vector(leader_of(bank).belief.appended, IRON))
    # Most magnetometers have little iron. Once this one has shown some, less proof will do.
    limit = tuning.search_gate if search.taken == ZERO else tuning.follow_gate
    if dot(change, apply(weight, change)) > limit:
        # If the search has not moved, the bank took a disturbance for iron, and the yaw stays.
        news = subtract(iron, search.taken)
        is_news = dot(news, apply(weight, news)) > 0.5 * limit
        _reset_iron(heading, bank, step, iron, hidden, is_news and not is_aided(heading, step.time))
        search.taken = iron if is_news else search.taken
    disputed = subtract(search.iron, read_vector(leader_of(bank).belief.appended, IRON))
    x, y, _ = apply(search.rotation, disputed)
    level = search.field[0] ** 2 + search.field[1] ** 2 + 1e-12
    heading.iron_variance = min(hidden + tuning.disputed * (x * x + y * y) / level, 1.0)
    heading.compass.hidden = hidden * onset(leader_of(bank).strapdown.spin, 0.2)


@kernel
def _reset_iron(
    heading: Heading, bank: MotionBank, step: Step, iron: Vector, hidden: float, turns: bool
) -> None:
    search, tuning = heading.search, step.tuning
    square = dot(search.field, search.field)
    # The bank's own iron must stay within the reach of a linear update.
    factor = min(
        tuning.overconfidence, tuning.first_field**2 * square / trace(search.iron_covariance)
    )
    field = add(search.field, apply(search.rotation, subtract(search.iron, iron)), 1.0)
    leading = leader_of(bank).belief.attitude
    for index in range(bank.count):
        member = bank.members[index]
        belief = member.belief
        seen = rotate(belief.attitude, rotate(conjugate(leading), field))
        reset_covariance(belief, IRON, 3, tuning.found_iron**2 * square)
        add_noise_block(belief, IRON, IRON, matrix_scale(search.iron_covariance, factor))
        write_vector(belief.appended, IRON, iron)
        reset_field(belief, seen, tuning.found_field)
        if turns:  # but hardly, if the new heading is less sure than it is different
            error = compass_error(heading.compass, belief, seen)
            angle = error**3 / (error * error + tuning.overconfidence * hidden + 1e-12)
            reset_yaw(member, angle, variance_of(belief, YAW) + tuning.found_field**2 + hidden)
    turn_search(search, leading, leader_of(bank).belief.attitude)
    heading.compass.noise.count, heading.error = 0.0, 0.0


@kernel
def north_variance(
    heading: Heading, bank: MotionBank, step: Step, settings: NumericSettings
) -> float:
    """What the filter has no state for: iron that has yet to show, and a field that is bent."""
    compass, tuning = heading.compass, step.tuning
    if compass.unit == 0.0 or is_aided(heading, step.time):
        return 0.0
    belief, hidden = leader_of(bank).belief, heading.iron_variance
    if settings.hard_iron != ZERO:
        hidden = min(hidden, _UNTESTED)
    expected = expected_parts(belief)
    lever = strength_square(belief) / max(expected[1] ** 2, 1e-12)
    bent = tuning.north**2 * onset(compass.unevenness, tuning.uneven)
    bent += tuning.north_share**2 * min(compass.unevenness * lever, 1.0)
    if heading.heading_gate.witnesses > 0:
        bent += heading.error**2
    return hidden + bent + min(strayed(expected, compass.unit, heading.site_field), 1.0) ** 2
