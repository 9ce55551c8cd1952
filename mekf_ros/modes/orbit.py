"""What `spacecraft` and `cubesat` share: their sensors, and the test of each aid's integrity.

The first of up to three filters gives the answer. One of the others never gets the star tracker,
and one neither that nor the sun. An aid is compared with the filter that it has never reached, and
if it is excluded, that filter takes the first one's place.

Besides being a `Mode`, such a filter has these methods:

    take_sun, take_field    hold a reading
    update                  fuse those that are held
    take_fix                fuse the tracker's
    lasting_error           the variance of the attitude's error that its covariance leaves out
    is_field_suspect        whether the field's strength shows a fault
    can_judge               whether its attitude is good enough to exclude an aid by
"""

import math
from dataclasses import dataclass
from typing import Any

from mekf_ros.filter.algebra import (
    EYE,
    ZERO,
    Matrix,
    Vector,
    add,
    angle_between,
    dot,
    matrix_add,
    norm,
    scale,
    trace,
    unit,
)
from mekf_ros.filter.bank import turn_between
from mekf_ros.filter.belief import Belief
from mekf_ros.filter.integrity.changes import interrupt, reading_variance
from mekf_ros.filter.integrity.monitor import ADMITTED, EXCLUDED, Monitor, misfits
from mekf_ros.filter.rotations import (
    IDENTITY,
    Quaternion,
    conjugate,
    exp,
    multiply,
    normalise,
    rotate,
)
from mekf_ros.jit.kernels import Parts, kernel, overwrite, part, parts
from mekf_ros.modes.mode import Mode
from mekf_ros.parameters.numeric import NumericSettings
from mekf_ros.sensors.attitude import Attitude, attitude_error, read_attitude
from mekf_ros.sensors.comparisons import (
    ORBIT_TICK,
    AttitudeMonitor,
    DirectionMonitor,
    Inertial,
    compare_attitude,
    compare_direction,
    report,
)
from mekf_ros.sensors.context import Context
from mekf_ros.sensors.events import ACCEPTED, COILS_ON, EVENT_COUNT, MISFIT, RESTART, WIDENED
from mekf_ros.sensors.mag import field_reference, read_field
from mekf_ros.sensors.reference import strength_at, zenith_at
from mekf_ros.sensors.sun import read_sun
from mekf_ros.sensors.table import ATTITUDE_FIX, FIX, GYRO, MAG, MAG_REFERENCE, SUN, SUN_REFERENCE
from mekf_ros.sensors.tally import Tally, note_verdict
from mekf_ros.sensors.turn_check import check_turn
from mekf_ros.starts.ring import angle_about
from mekf_ros.states.earthshine import lighting

_TRACKED_FOR = 60.0  # s after a fix
_REFERENCE_ERROR = 0.04  # rad by which a sound filter may be off beyond its σ
_ALBEDO, _ALBEDO_STDDEV = 0.2, 0.09  # that cover any sun sensor, whether it sees the Earth or not
_REFUSED_FOR = 10.0  # s
_FAR = 16.0  # NIS
_SPARE = 2  # the filter that is a fresh one until it is needed


@dataclass(slots=True)
class InOrbit(Mode):
    sensors = (MAG, SUN, MAG_REFERENCE, SUN_REFERENCE, FIX, ATTITUDE_FIX)

    agility: float = 0.005
    longest_coast: float = 120.0
    filters: Parts[Any] = parts(Mode, 3)
    count: int = 1  # of those that run
    # Which of them; 0 until the aid has been heard.
    without_tracker: int = 0
    without_sun: int = 0
    runs_without_sun: bool = False  # if not, the search starts anew when the sun is excluded
    doubts_gyro: bool = False  # whether a sun that jumps about the field means a missed turn
    due: bool = False  # whether they hold readings
    unheard: Tally = part(Tally)  # takes the events of the others
    tracker: Attitude = part(Attitude)
    tracked_at: float = -math.inf
    tracker_monitor: AttitudeMonitor = part(AttitudeMonitor)
    sun_monitor: DirectionMonitor = part(DirectionMonitor)
    for_tracker: Inertial = part(Inertial)  # keeps the gyro's bias, which that test cancels
    for_sun: Inertial = part(Inertial)
    witness: int = 0  # the filter that turns `for_sun`
    witnessed: Quaternion = IDENTITY  # its attitude after the last readings

    def prepare(self, settings: NumericSettings) -> None:
        Mode.prepare(self, settings)
        for each in self.filters:
            each.longest_coast = self.longest_coast
            each.prepare(settings)
        self.tracker_monitor.changes.tick = self.sun_monitor.changes.tick = ORBIT_TICK
        self.for_tracker.has_north = self.for_sun.has_north = True
        self.witnessed = self.belief.attitude

    def silences(self, settings: NumericSettings, silent: set[int]) -> dict[int, str]:
        if ATTITUDE_FIX not in silent:
            return {}
        return {MAG: "set use_mag to false if there is no magnetometer", SUN: "as in an eclipse"}

    def resting_up(self, settings: NumericSettings) -> Vector:
        return ZERO

    @kernel
    def begin_step(self, settings: NumericSettings, context: Context, doubt: float) -> None:
        for index in range(self.count):
            self.filters[index].begin_step(settings, context, doubt)

    @kernel
    def advance(self, rate: Vector, dt: float) -> None:
        for index in range(self.count):
            self.filters[index].advance(rate, dt)
        self.time, self.belief.attitude = self.time + dt, self.leader().attitude
        if self.without_tracker != 0:
            inertial = self.for_tracker
            inertial.rate = rate
            inertial.carried = normalise(multiply(inertial.carried, exp(scale(rate, dt))))

    @kernel
    def observe(self, settings: NumericSettings, context: Context) -> None:
        _follow_witness(self)
        if context.reading.sensor == MAG:
            _take_field(self, settings, context)
        elif context.reading.sensor == SUN:
            _take_sun(self, settings, context)
        elif context.reading.sensor == ATTITUDE_FIX:
            _take_fix(self, settings, context)
        self.witnessed = self.filters[self.witness].leader().attitude

    @kernel
    def fuse(self, settings: NumericSettings, context: Context) -> None:
        if self.due:
            for index in range(self.count):
                self.filters[index].update(settings, self.unheard if index else context.tally)
        first, self.due = self.filters[0], False
        self.belief.attitude, self.belief.bias = first.leader().attitude, first.leader().bias
        self.searching = first.searching
        self.found |= first.found
        _choose_witness(self)

    @kernel
    def end_step(self, settings: NumericSettings, context: Context, dt: float) -> None:
        for index in range(self.count):
            self.filters[index].end_step(settings, context, dt)

    @kernel
    def before_jump(self, jump: float) -> None:
        for index in range(self.count):
            self.filters[index].before_jump(jump)
        _interrupt(self)

    @kernel
    def before_gap(self) -> None:
        for index in range(self.count):
            self.filters[index].before_gap()
        _interrupt(self)

    @kernel
    def after_gap(self, lost: bool) -> None:
        for index in range(self.count):
            self.filters[index].after_gap(lost)
        _interrupt(self)

    @kernel
    def estimate(self) -> tuple[Quaternion, Vector, Matrix]:
        attitude, bias, covariance = self.filters[0].estimate()
        return attitude, bias, self.admitted(covariance, attitude, ZERO)

    @kernel
    def admitted(self, covariance: Matrix, attitude: Quaternion, rate: Vector) -> Matrix:
        """An error that lasts in the sensors is in the attitude too, unless a tracker gives it."""
        lasting = self.filters[0].lasting_error()
        if lasting == 0.0 or self.time - self.tracked_at < _TRACKED_FOR:
            return covariance
        return matrix_add(covariance, EYE, lasting)

    @kernel
    def leader(self) -> Belief:
        return self.filters[0].leader()

    @kernel
    def true_rate(self, rate: Vector) -> Vector:
        return self.filters[0].true_rate(rate)

    @kernel
    def learnt_iron(self) -> Vector:
        return self.filters[0].learnt_iron()


@kernel
def _take_field(mode: InOrbit, settings: NumericSettings, context: Context) -> None:
    field = read_field(settings, context)
    reference = ZERO if field == ZERO else field_reference(settings, context)
    if reference != ZERO:
        mode.due, strength = True, strength_at(context.references.mag, context.reading.stamp)
        for index in range(mode.count):
            tally = mode.unheard if index else context.tally
            mode.filters[index].take_field(settings, tally, field, reference, strength)


@kernel
def _take_sun(mode: InOrbit, settings: NumericSettings, context: Context) -> None:
    reading, reference = read_sun(settings, context)
    if reference == ZERO:
        return
    check_turn(context.turn_check, context.tally, reading, context.gyro.angle)
    sun, zenith = unit(reading), zenith_at(context.references, context.reading.stamp)
    if settings.recovery and not _admit_sun(mode, settings, context, sun, reference, zenith):
        note_verdict(context.tally, SUN, False, 1.0, 0.0)
        return
    mode.due = True
    for index in range(mode.count):
        if index == 0 or index != mode.without_sun:
            mode.filters[index].take_sun(settings, sun, reference, zenith)


@kernel
def _admit_sun(
    mode: InOrbit,
    settings: NumericSettings,
    context: Context,
    sun: Vector,
    reference: Vector,
    zenith: Vector,
) -> bool:
    monitor, inertial, stated = mode.sun_monitor, mode.for_sun, settings.sun_variance
    if mode.runs_without_sun and mode.without_sun == 0:
        mode.without_sun = _branch(mode, mode.without_tracker)
    lit = lighting(reference, zenith)
    reference, earthshine = unit(add(reference, unit(zenith), -_ALBEDO * lit)), _ALBEDO_STDDEV * lit
    judges = _refer_to(mode, inertial, mode.without_sun, earthshine)
    tally, attitude = context.tally, inertial.attitude
    if mode.doubts_gyro and monitor.status != EXCLUDED:  # the field cannot show a turn about itself
        field, seen = context.references.mag.direction, rotate(attitude, sun)
        turn = scale(field, angle_about(field, seen, reference))
        inertial.attitude = multiply(exp(turn), attitude)
    # A wrong field or a search spoils the bias, and with it the turn that the sun is compared with.
    witness, was_excluded = mode.filters[mode.witness], monitor.status == EXCLUDED
    monitor.excused |= witness.searching or witness.is_field_suspect()
    monitor.changes.drift_variance = 2.0 * _REFERENCE_ERROR**2 + earthshine**2
    if compare_direction(monitor, inertial, sun, reference if judges else ZERO, stated):
        report(monitor, inertial, tally, SUN)
    if monitor.status == EXCLUDED and not was_excluded:
        if mode.time - mode.tracked_at > _TRACKED_FOR and not _is_unharmed(mode, tally):
            _fall_back(mode, tally, 0, mode.without_sun)
        if mode.without_tracker != 0:
            _fall_back(mode, tally, mode.without_tracker, mode.without_sun)
    error = angle_between(rotate(inertial.attitude, sun), reference)
    return _passes(monitor, inertial, judges, error)


@kernel
def _is_unharmed(mode: InOrbit, tally: Tally) -> bool:
    """Whether the first filter has been refusing the sun, and still agrees with its reference."""
    reference = mode.filters[mode.without_sun]
    apart = turn_between(mode.leader(), reference.leader())
    refused = tally.now - tally.latest[SUN * EVENT_COUNT + ACCEPTED] > _REFUSED_FOR
    agrees = dot(apart, apart) < _FAR * trace(reference.estimate()[2])
    return mode.without_sun != 0 and refused and agrees


@kernel
def _take_fix(mode: InOrbit, settings: NumericSettings, context: Context) -> None:
    read_attitude(mode.tracker, settings, context.reading, settings.output_from_filter)
    if settings.recovery and not _admit_fix(mode, context.tally):
        note_verdict(context.tally, ATTITUDE_FIX, False, 1.0, 0.0)
    else:
        mode.filters[0].take_fix(settings, context.tally, mode.tracker)
        mode.tracked_at = mode.time


@kernel
def _admit_fix(mode: InOrbit, tally: Tally) -> bool:
    monitor, inertial = mode.tracker_monitor, mode.for_tracker
    if mode.without_tracker == 0:
        mode.without_tracker = _branch(mode, 0)
    judges, was_excluded = (
        _refer_to(mode, inertial, mode.without_tracker, 0.0),
        monitor.status == EXCLUDED,
    )
    if compare_attitude(monitor, inertial, mode.tracker):
        report(monitor, inertial, tally, ATTITUDE_FIX)
    if monitor.status == EXCLUDED and not was_excluded:
        _fall_back(mode, tally, 0, mode.without_tracker)
        mode.tracked_at = -math.inf
    error = norm(attitude_error(mode.tracker, inertial.attitude)[0])
    return _passes(monitor, inertial, judges, error)


@kernel
def _passes(monitor: Monitor, inertial: Inertial, judges: bool, error: float) -> bool:
    """While the test makes up its mind, a reading that is far from the reference is held back."""
    if not judges:  # then the direction is no evidence either way
        monitor.gap = monitor.gap_variances = ZERO
    x, y, z = inertial.variances
    is_near = error * error < _FAR * (max(x, y, z) + reading_variance(monitor.changes))
    return is_near and monitor.status != EXCLUDED


@kernel
def _fall_back(mode: InOrbit, tally: Tally, index: int, reference: int) -> None:
    """To a filter that the aid has never reached; if none has been running, to a fresh one."""
    target = mode.filters[index]
    overwrite(target, mode.filters[reference if reference != 0 else _SPARE])
    if reference == 0:
        target.time = mode.time
        target.after_gap(True)
    for sensor in (GYRO, MAG, SUN):  # the discarded filter blamed the wrong ones
        for event in (RESTART, WIDENED, MISFIT, COILS_ON):
            tally.counts[sensor * EVENT_COUNT + event] = 0.0


@kernel
def _branch(mode: InOrbit, parent: int) -> int:
    """Start a copy of a filter."""
    overwrite(mode.filters[mode.count], mode.filters[parent])
    mode.count += 1
    return mode.count - 1


@kernel
def _choose_witness(mode: InOrbit) -> None:
    """The sun's test needs the gyro's bias: at best, from a filter that no aid has reached."""
    is_sure = mode.without_sun != 0 and mode.filters[mode.without_sun].can_judge()
    mode.witness = mode.without_sun if is_sure else mode.without_tracker
    mode.witnessed = mode.filters[mode.witness].leader().attitude


@kernel
def _follow_witness(mode: InOrbit) -> None:
    """Between two readings, only the gyro has turned a filter."""
    turn = multiply(conjugate(mode.witnessed), mode.filters[mode.witness].leader().attitude)
    mode.for_sun.carried = normalise(multiply(mode.for_sun.carried, turn))
    sun, tracker = mode.sun_monitor, mode.tracker_monitor
    sun.excused = tracker.excused = _has_turned_bad(sun) and _has_turned_bad(tracker)


@kernel
def _has_turned_bad(monitor: Monitor) -> bool:
    """If both aids have, the gyro is at fault."""
    return monitor.status == ADMITTED and misfits(monitor)


@kernel
def _refer_to(mode: InOrbit, inertial: Inertial, index: int, error: float) -> bool:
    """Make a filter the reference, for a reading with this σ. Returns whether it can judge."""
    reference = mode.filters[index]
    inertial.time, inertial.angle_noise = mode.time, reference.leader().angle_noise
    inertial.attitude, _, covariance = reference.estimate()
    judges = index != 0 and reference.can_judge()
    more = reference.lasting_error() + _REFERENCE_ERROR**2 + error**2 if judges else math.inf
    inertial.variances = (covariance[0] + more, covariance[4] + more, covariance[8] + more)
    return judges


@kernel
def _interrupt(mode: InOrbit) -> None:
    interrupt(mode.sun_monitor.changes)
    interrupt(mode.tracker_monitor.changes)
