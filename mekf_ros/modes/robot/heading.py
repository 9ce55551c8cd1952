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
    outer,
    scale,
    subtract,
    trace,
    unit,
)
from mekf_ros.filter.belief import (
    UNKNOWN,
    Belief,
    add_noise,
    add_noise_block,
    reset_covariance,
    variance_of,
)
from mekf_ros.filter.dense import read_vector, write_vector
from mekf_ros.filter.gate import FUSE, REJECT, RESET, Gate
from mekf_ros.filter.noise import learn_white_noise
from mekf_ros.filter.rotations import IDENTITY, Quaternion, conjugate, heading_error, rotate
from mekf_ros.filter.states import ABSENT, YAW
from mekf_ros.filter.update import Innovation
from mekf_ros.jit.kernels import Struct, kernel, part
from mekf_ros.modes.robot.bank import MotionBank, leader_of, reopen_priors
from mekf_ros.modes.robot.hypothesis import (
    SLIGHT_TURN,
    WIDE_PRIOR,
    Hypothesis,
    Step,
    corrected_frame,
    reset_yaw,
)
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.parameters.robot_tuning import RobotTuning
from mekf_ros.sensors.compass import (
    IRON,
    NORTH,
    Compass,
    compass_error,
    expected_parts,
    has_bearing,
    learn_unevenness,
    local_parts,
    reset_field,
    seen_field,
    set_compass_prior,
    strength_square,
    white_variance,
)
from mekf_ros.sensors.events import NEW_FIELD, RESTART, WRONG_DIP
from mekf_ros.sensors.fix import KNOWN_DECLINATION, strayed
from mekf_ros.sensors.reference import Reference
from mekf_ros.sensors.table import GYRO, MAG
from mekf_ros.sensors.tally import Tally, note, note_value, note_verdict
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
_HARMLESS = 0.05  # rad: the updates mend so small an error of heading by themselves
_FIELD_PATIENCE = 40.0  # s for which the gyro holds the heading against a changed field
_ABSURD = 5  # times the field's strength: a corrupt word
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
    iron_variance: float = 0.0  # rad² of yaw that iron may still hide
    bent_variance: float = 0.0  # rad² that yaw has been given for an uneven field
    site_field: Vector = ZERO  # (0, H, V) in tesla, once a fix has given them
    supplied: bool = False  # whether the user has given the field's direction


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
    if reference.supplied or abs(turn) < SLIGHT_TURN:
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
    compass, total, leader = heading.compass, step.field, leader_of(bank)
    belief = leader.belief
    is_lost = variance_of(belief, YAW) > LOST_YAW and not is_aided(heading, step.time)
    if compass.unit == 0.0 or is_lost:
        return RESET
    seen, square = (
        seen_field(compass, total, belief, leader.strapdown.frame),
        strength_square(belief),
    )
    compass.least_noise = settings.mag_variance * square / total.count
    learn_white_noise(compass.noise, local_parts(seen), 2, compass.least_noise)
    is_absurd = not square / _ABSURD**4 < dot(seen, seen) < square * _ABSURD**2
    if settings.learn_mag_bias and not is_absurd:
        search_iron(
            heading.search, compass, total, step.delta, belief, leader.strapdown, step.tuning
        )

    best = _best_fitting(compass, bank, step)
    fitted = seen_field(compass, total, best.belief, best.strapdown.frame)
    verdict = _judge_shape(heading, best.belief, step, tally, local_parts(fitted))
    if verdict == FUSE:
        heading.used_at = step.time
        heading.error = compass_error(compass, belief, seen)
        least = compass_error(compass, best.belief, fitted)
        return _judge_heading(heading, bank, step, settings, tally, seen, least)
    heading.heading_gate.witnesses = 0
    if verdict == RESET and is_absurd:  # or rather, the first reading was
        drop_field(heading, bank, step.time)
    elif verdict == RESET and settings.recovery:
        for index in range(bank.count):
            member = bank.members[index]
            own = seen_field(compass, total, member.belief, member.strapdown.frame)
            reset_field(member.belief, own, step.tuning.first_field)
        if _turn_may_hide(heading) < _UNTESTED:  # no iron explains it, so it has its own north
            note(tally, MAG, NEW_FIELD)
            return RESET
    return REJECT


@kernel
def _best_fitting(compass: Compass, bank: MotionBank, step: Step) -> Hypothesis:
    """The leader, or one with a wide prior: a wrong bias must not be blamed on the field."""
    best, least = bank.leader, math.inf
    for index in range(bank.count):
        member = bank.members[index]
        if index == bank.leader or member.role == WIDE_PRIOR:
            seen = seen_field(compass, step.field, member.belief, member.strapdown.frame)
            _, level, vertical = subtract(local_parts(seen), expected_parts(member.belief))
            sideways = compass_error(compass, member.belief, seen) * local_parts(seen)[1]
            misfit = sideways**2 + level**2 + vertical**2
            if misfit < least:
                best, least = index, misfit
    return bank.members[best]


@kernel
def _turn_may_hide(heading: Heading) -> float:
    """The variance by which unknown iron may move the field's heading. At rest it cannot."""
    return heading.iron_variance if heading.search.turned_for > 0.0 else 0.0


@kernel
def _judge_shape(heading: Heading, belief: Belief, step: Step, tally: Tally, local: Vector) -> int:
    """The gate on H and V. A new field that is more like the site's is soon adopted."""
    compass, gate, site, tuning = (
        heading.compass,
        heading.field_gate,
        heading.site_field,
        step.tuning,
    )
    expected = expected_parts(belief)
    departure = subtract(local, expected)
    spread = tuning.disturbed**2 / _GATE + compass.unevenness + tilt_variance(belief)
    nis = dot(departure, departure) / (spread * strength_square(belief) + white_variance(compass))
    homeward = strayed(local, compass.unit, site) < 0.5 * strayed(expected, compass.unit, site)
    gate.limit, gate.patience = _GATE, 2.0 if homeward else _FIELD_PATIENCE
    verdict = gate.judge(Innovation(departure, ZERO, nis, 0.0), step.time)
    if verdict != FUSE:
        note_verdict(tally, MAG, False, step.field.count, 0.5 * nis)
        return verdict
    learn_unevenness(compass, belief, departure, step.field.span, tuning)
    if site != ZERO and step.time - gate.passing_since > PRESENT_FOR:
        dip = math.atan2(site[2], site[1]) - math.atan2(expected[2], expected[1])
        if abs(dip) > 0.5 and _turn_may_hide(heading) < _UNTESTED:
            note_value(tally, MAG, WRONG_DIP, dip)
    return FUSE


@kernel
def _judge_heading(
    heading: Heading,
    bank: MotionBank,
    step: Step,
    settings: NumericSettings,
    tally: Tally,
    seen: Vector,
    least: float,
) -> int:
    """The gate on the heading. If it overrules the gyro, that may have a new bias.

    `least` is the error of the member that fits best.
    """
    compass, belief, gate = heading.compass, leader_of(bank).belief, heading.heading_gate
    error = heading.error
    spread = (compass.unevenness + tilt_variance(belief)) * dot(seen, seen)
    variance = (spread + white_variance(compass)) / (seen[0] ** 2 + seen[1] ** 2 + 1e-12)
    variance += variance_of(belief, YAW) + _turn_may_hide(heading) + _HARMLESS**2 / _GATE
    nis, gate.limit = least * least / variance, _GATE
    chord = (1.0 - math.cos(error), math.sin(error), 0.0)  # which does not jump at half a turn
    verdict = gate.judge(Innovation(chord, ZERO, nis, 0.0), step.time)
    if verdict == RESET and settings.recovery and not is_aided(heading, step.time):
        note(tally, GYRO, RESTART)
        reopen_priors(bank, step, settings, True)
        return RESET
    verdict = verdict if settings.recovery and verdict != RESET else FUSE
    note_verdict(tally, MAG, verdict == FUSE, step.field.count, nis)
    _allow_for_bends(heading, bank, step.tuning)
    return verdict


@kernel
def _allow_for_bends(heading: Heading, bank: MotionBank, tuning: RobotTuning) -> None:
    """Where the field proves uneven, the heading so far was taken from one patch of it."""
    variance = tuning.bent_north**2 * min(heading.compass.unevenness / tuning.uneven**2, 1.0)
    if variance > heading.bent_variance:
        for index in range(bank.count):
            add_noise(bank.members[index].belief, YAW, 1, variance - heading.bent_variance)
        heading.bent_variance = variance


@kernel
def start_field(heading: Heading, bank: MotionBank, step: Step, settings: NumericSettings) -> None:
    """After the step's corrections: take the heading from it, unless that is known.

    A first field gives H and V too.
    """
    compass, total = heading.compass, step.field
    is_given = heading.anchored and heading.used_at == -math.inf
    is_given &= variance_of(leader_of(bank).belief, YAW) < LOST_YAW
    takes_heading = not (is_given or is_aided(heading, step.time))
    is_first = compass.unit == 0.0
    if is_first:
        compass.unit, compass.unevenness = norm(total.reading) + 1e-30, 0.0
        compass.noise.count = compass.noise.variance = compass.usual_for = 0.0
        heading.bent_variance = 0.0
        heading.field_gate.passing_since = heading.heading_gate.passing_since = step.time
        begin_search(heading.search)
        for index in range(bank.count):
            set_compass_prior(bank.members[index].belief, step.tuning, settings.learn_mag_bias)
    for index in range(bank.count):
        member = bank.members[index]
        seen = seen_field(compass, total, member.belief, corrected_frame(member, step))
        if is_first:
            reset_field(member.belief, seen, step.tuning.first_field)
        if takes_heading and has_bearing(seen):
            reset_yaw(member, compass_error(compass, member.belief, seen), 1.0)
    heading.iron_variance = 1.0 if settings.learn_mag_bias else 0.0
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
def review_iron(heading: Heading, bank: MotionBank, step: Step) -> None:
    """After the step's corrections: give the bank the search's iron, if that differs enough."""
    search, tuning = heading.search, step.tuning
    iron, covariance = shown_iron(search, white_variance(heading.compass), tuning)
    weight, hidden = inverse(covariance), heading_variance(search, search.iron_covariance)
    change = subtract(iron, read_vector(leader_of(bank).belief.appended, IRON))
    # Most magnetometers have little iron. Once this one has shown some, less proof will do.
    limit = tuning.search_gate if search.taken == ZERO else tuning.follow_gate
    if dot(change, apply(weight, change)) > limit:
        _reset_iron(heading, bank, step, iron, hidden)
        search.taken, change = iron, ZERO
    disputed = heading_variance(search, outer(change, change)) / limit
    heading.iron_variance = min(hidden + disputed, heading.iron_variance)


@kernel
def _reset_iron(
    heading: Heading, bank: MotionBank, step: Step, iron: Vector, hidden: float
) -> None:
    """The yaw moves towards the new heading, by how unsure of it iron had left it.

    So iron that arrives later spares a yaw that was already right.
    """
    search, tuning = heading.search, step.tuning
    # The bank's own iron must stay within the reach of a linear update.
    widest = tuning.first_field**2 * dot(search.field, search.field)
    factor = min(tuning.overconfidence, widest / trace(search.iron_covariance))
    field = add(search.field, apply(search.rotation, subtract(search.iron, iron)), 1.0)
    leading, found = leader_of(bank).belief.attitude, 2.0 * tuning.search_error
    for index in range(bank.count):
        member = bank.members[index]
        belief = member.belief
        seen = rotate(belief.attitude, rotate(conjugate(leading), field))
        reset_covariance(belief, IRON, 3, 0.0)
        add_noise_block(belief, IRON, IRON, matrix_scale(search.iron_covariance, factor))
        write_vector(belief.appended, IRON, iron)
        reset_field(belief, seen, found)
        if not is_aided(heading, step.time):
            error, known = compass_error(heading.compass, belief, seen), variance_of(belief, YAW)
            prior = min(error * error, known + tuning.overconfidence * heading.iron_variance)
            gain = prior / (prior + tuning.overconfidence * hidden + 1e-12)
            reset_yaw(member, gain * error, known + gain * (found * found + hidden))
    turn_search(search, leading, leader_of(bank).belief.attitude)
    heading.compass.noise.count = heading.compass.usual_for = heading.error = 0.0


@kernel
def north_variance(
    heading: Heading, bank: MotionBank, step: Step, settings: NumericSettings
) -> float:
    """What the filter has no state for: iron that has yet to show, and a field that is bent."""
    compass = heading.compass
    if compass.unit == 0.0 or is_aided(heading, step.time):
        return 0.0
    belief, hidden = leader_of(bank).belief, heading.iron_variance
    if settings.hard_iron != ZERO:
        hidden = min(hidden, _UNTESTED)
    expected = expected_parts(belief)
    drift = subtract(expected, compass.usual) if compass.usual_for > 0.0 else ZERO
    departure = compass.unevenness * strength_square(belief)
    departure += step.tuning.drifted * dot(drift, drift)
    bent = min(departure / max(expected[1] ** 2, 1e-12), 1.0)
    if heading.heading_gate.witnesses > 0:
        bent += heading.error**2
    return hidden + bent + min(strayed(expected, compass.unit, heading.site_field), 1.0) ** 2
