"""The output predictor: the gyro carries the estimate from the fusion horizon to the present."""

from __future__ import annotations

from mekf_ros.estimator.clock import SAME_STAMP, STEP
from mekf_ros.estimator.engine import Engine
from mekf_ros.estimator.intake import ImuStep
from mekf_ros.filter.algebra import ZERO, Vector, trace
from mekf_ros.filter.belief import block
from mekf_ros.filter.rotations import IDENTITY, Quaternion, exp, multiply, normalise
from mekf_ros.filter.states import BIAS
from mekf_ros.sensors.gyro_faults import GyroWatch, screen_rate
from mekf_ros.sensors.tally import Tally

# The gyro's integral up to some step: the turn, and the variance that gaps have added to it.
Integral = tuple[Quaternion, float]
_LARGEST_TURN = 1e6  # rad


class SpikeScreen:
    """The gyro's screen, for what is given out ahead of the filter. The mode reports the spikes."""

    def __init__(self) -> None:
        self._watch, self._unread = GyroWatch(), Tally()
        self._step, self._rate = ImuStep(), ZERO

    def screen(self, step: ImuStep, rate: Vector) -> Vector:
        """The step's `rate`, unless it is a spike. Only steps in a row are compared."""
        if step is not self._step:
            if step.verdict != STEP or step.stamp - self._step.stamp > step.interval + SAME_STAMP:
                self._watch.seen = 0
            self._watch.dt = step.dt
            self._step, self._rate = step, screen_rate(self._watch, self._unread, rate)
        return self._rate


class Predictor:
    """Integrates each step once. The turn between two is the difference of their integrals."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._spikes = SpikeScreen()
        self._bias: Vector | None = None  # for which these hold:
        self._angle_noise = self._bias_variance = 0.0
        self.restart()

    def restart(self) -> None:
        """The horizon has reached the present."""
        self._turn, self._gap_variance = self.at_horizon = IDENTITY, 0.0
        self._engine.ahead, self._engine.ahead_variance = IDENTITY, 0.0

    def integrate(self, step: ImuStep) -> Integral:
        if step.verdict != STEP:
            if step.jump <= self._engine.mode.longest_coast:
                self._add(step.bridge_rate, step.bridge_dt)
            self._gap_variance += step.bridge_variance
        self._add(self._spikes.screen(step, step.rate), step.dt)
        return self._turn, self._gap_variance

    def _add(self, rate: Vector, dt: float) -> None:
        x, y, z = self._engine.mode.true_rate(rate)
        if abs(x) + abs(y) + abs(z) < _LARGEST_TURN:  # or else the mode is about to be discarded
            self._turn = multiply(self._turn, exp((x * dt, y * dt, z * dt)))

    def predict(self) -> None:
        """Tell the engine what lies between the horizon and the present."""
        engine = self._engine
        if engine.mode.belief.bias != self._bias:
            self._follow_update()
        (x, y, z, w), gap_variance = self.at_horizon
        engine.ahead = multiply((-x, -y, -z, w), self._turn)
        lag = engine.intake.tally.now - engine.context.tally.now
        # The 2 covers the correlation of the attitude's error with the bias's.
        drift = (self._angle_noise + 2.0 * self._bias_variance * lag) * lag
        engine.ahead_variance = drift + self._gap_variance - gap_variance

    def _follow_update(self) -> None:
        engine = self._engine
        belief = engine.mode.leader()
        self._bias, self._turn = engine.mode.belief.bias, normalise(self._turn)
        self._angle_noise = max(engine.settings.angle_noise, belief.angle_noise)
        self._bias_variance = max(0.0, trace(block(belief, BIAS, BIAS)) / 3.0)
