"""The words that titles and file names are made of."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# fmt: off
SENSOR_WORDS = {
    word: sensor
    for sensor, spellings in {
        "gyro": "gyro gyros gyr gyroscope gyrometer gyroskop giro giroscopio omega",
        "accel": "acc acce accl accel accels acceleration accelerometer acel accelero gforce",
        "mag": "mag magn magne magnet magneto magnetic magnetometer compass",
        "sun": "sun",
        "gravity": "grav gravity",
        "truth": "quat quats quaternion quaternions orientation ori attitude",
        "euler": "euler angle angles",
    }.items()
    for word in spellings.split()
}
TURNING = _set("ang angular angle rot rotation rotational turn")
SPEED = _set("vel velocity speed rate rates")
# Something other than a reading in the sensor's own axes.
OTHER_QUANTITY = _set(
    "bias biases offset offsets off cov covariance var variance variances std stdev stddev sd "
    "sigma err error errors accuracy noise innov innovation innovations residual ratios setpoint "
    "sp cmd command target desired des delta integral integrated inc increment mean min max rms "
    "peak world global earth ned enu nav pos position temp temperature clip clipping scale gain "
    "jerk dot derivative diff reset twist torque dipole wind home range status eci ecef "
    "gcrs teme lvlh orbit igrf model predicted"
)
# Versions of a reading, from the most wanted to the least. Any other word counts as 0.
TIERS = {
    **dict.fromkeys(_set("total including"), -1),
    **dict.fromkeys(_set("raw uncal uncalibrated uncomp unfiltered counts lsb adc high"), 1),
    **dict.fromkeys(_set("filt filtered smooth smoothed lpf est estimated avg true"), 2),
    **dict.fromkeys(_set("lin linear user free dynamic"), 3),
    **dict.fromkeys(_set("wrist watch headphone"), 4),
}
REFERENCE = _set("ref reference")
TIME = _set("t ts time times timestamp timestamps stamp datetime date epoch elapsed uptime clock")
COUNTER = _set("counter count cnt sample samples index idx seq sequence frame packet n no")
PLAIN = _set("axis element value values data field vector sensor imu body cal calibrated")
_UNITS = _set("dps deg degs rad rads mss mps mg ut nt ms us ns sec secs usec nsec millis micros")
_OTHERS = _set("roll pitch yaw msg force lat lon alt gps fine chip header")
# fmt: on

_KNOWN = frozenset().union(
    SENSOR_WORDS, TURNING, SPEED, OTHER_QUANTITY, TIERS, REFERENCE, TIME, COUNTER, PLAIN, _UNITS
)
_KNOWN |= _OTHERS
_SYMBOL_AND_AXIS = re.compile(r"(gf|gy|ac|mg|as|[abghmw])([xyz])|(q)([wxyz])")
_CAMEL = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_REWRITTEN = {"Â": "", "μ": "u", "°": "deg", "ω": " omega ", "Ω": " omega ", "−": "-"}
_REWRITTEN |= {"角速度": " gyro ", "加速度": " accel ", "磁场": " mag ", "时间": " time "}


def normalised(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:200]).strip(" '\"\u200b\ufeff")
    for sign, spelling in _REWRITTEN.items():
        text = text.replace(sign, spelling)
    return text


@functools.lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """In lower case: `RawGyroX`, `raw_gyro.x` and `rawgyrox` all give raw, gyro, x."""
    found: list[str] = []
    for run in re.findall(r"[^\W\d_]+|[0-9]+", normalised(text)):
        if whole := _unglued(run.lower()):
            found += whole
        else:
            for piece in _CAMEL.findall(run) if run.isascii() and run.isalpha() else [run]:
                found += _unglued(piece.lower()) or [piece.lower()]
    return tuple(found)


@functools.lru_cache(maxsize=4096)
def _unglued(run: str) -> tuple[str, ...]:
    """The known words that make up all of it, or none."""
    if run in _KNOWN or run in ("x", "y", "z", "w"):
        return (run,)
    if match := _SYMBOL_AND_AXIS.fullmatch(run):
        return tuple(filter(None, match.groups()))
    for cut in range(min(len(run) - 1, 14), 0, -1):
        head, rest = run[:cut], run[cut:]
        if (cut > 1 and head in _KNOWN) or head in "xyz":
            tail = ("g",) if rest == "g" and cut == 1 else _unglued(rest)
            if tail and (len(tail[0]) > 1 or tail[0] not in _KNOWN):
                return (head, *tail)
    return ()


def sensors_named(found: Sequence[str]) -> list[tuple[int, str]]:
    """Each sensor that the words name, with the place of the word."""
    named = []
    for place, word in enumerate(found):
        before = found[place - 1] if place else ""
        if word in SPEED and (before in TURNING or word.startswith("rate")):
            named.append((place, "gyro"))
        elif word == "force" and before in ("g", "specific"):
            named.append((place, "accel"))
        elif word in SENSOR_WORDS and before not in ("including", "with", "without", "no"):
            spin_up = SENSOR_WORDS[word] == "accel" and before in TURNING
            named.append((place, "angular acceleration" if spin_up else SENSOR_WORDS[word]))
    return named


def tier(found: Sequence[str]) -> int:
    return max((TIERS[word] for word in found if word in TIERS), default=0)
