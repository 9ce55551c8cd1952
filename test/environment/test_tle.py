"""Reading element sets as people keep them, and what is wrong with a bad one."""

import numpy as np
import pytest

from mekf_ros.environment.frames import DAY, gcrs_from_teme, turned_back, unix_time
from mekf_ros.environment.tle import Orbit
from mekf_ros.errors import InputError

pytest.importorskip("sgp4")

# The first case of Vallado, Crawford, Hujsak and Kelso, "Revisiting Spacetrack Report #3".
FIRST = "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753"
SECOND = "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667"
TLE = f"{FIRST}\n{SECOND}"
EPOCH = unix_time(2000) + 178.78495062 * DAY


def edited(line, old, new):
    line = line.replace(old, new)[:-1]
    return line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10)


def test_position_matches_the_report():
    stamps = EPOCH + np.array([0.0, 360 * 60.0])
    in_teme = turned_back(gcrs_from_teme(stamps), Orbit(TLE).positions(stamps))
    expected = [[7022.46529, -1400.08297, 0.03995], [-7154.03120, -3783.17683, -3536.19412]]
    np.testing.assert_allclose(in_teme / 1e3, expected, atol=1e-3)


@pytest.mark.parametrize(
    "text",
    [f"VANGUARD 1\r\n{FIRST}  \r\n{SECOND}\r\n\r\n", f"{FIRST} {SECOND}", rf"{FIRST}\n{SECOND}"],
)
@pytest.mark.parametrize("encoding", [None, "utf-8-sig", "utf-16"])
def test_text_and_files(tmp_path, text, encoding):
    if encoding:
        (tmp_path / "1 sat.tle").write_bytes(text.encode(encoding))
        text = str(tmp_path / "1 sat.tle")
    assert Orbit(text).age(np.array([EPOCH]))[0] == pytest.approx(0.0, abs=1e-3)


def test_each_stamp_takes_the_nearest_epoch():
    later = f"{edited(FIRST, '00179', '00189')}\n{SECOND}"
    stamps = EPOCH + DAY * np.array([-1.0, 4.9, 5.1, 12.0])
    both = Orbit(f"{later}\n{TLE}")
    np.testing.assert_allclose(both.age(stamps) / DAY, [-1.0, 4.9, -4.9, 2.0])
    alone = [Orbit(TLE).positions(stamps[:2]), Orbit(later).positions(stamps[2:])]
    np.testing.assert_array_equal(both.positions(stamps), np.vstack(alone))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TLE.replace("34.2682", "34.2683"), "line 2 of a TLE has a bad checksum"),
        (TLE.replace("  ", " "), "characters, not 69"),
        (f"{FIRST}\n{edited(SECOND, ' 34.2682', '34.26820')}", "out of its columns"),
        (FIRST, "followed by its line 2"),
        (f"{SECOND}\n{FIRST}", "followed by its line 2"),
        (f"{FIRST}\n{edited(SECOND, '00005', '00006')}", "2 satellites"),
        ("no_such.tle", "no_such.tle: No such file"),
        (__file__, "holds no TLE"),
    ],
)
def test_a_bad_tle_names_its_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        Orbit(text)


def test_a_decayed_orbit_is_named():
    low = edited(SECOND.replace("1859667", "0009667"), "10.824", "16.324")
    orbit = Orbit(f"{edited(FIRST, '28098-4', '28098-2')}\n{low}")
    with pytest.raises(InputError, match="has decayed"):
        orbit.positions(EPOCH + DAY * np.array([0.0, 6.0]))
