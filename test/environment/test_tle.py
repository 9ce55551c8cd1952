"""Reading element sets as people keep them, and what is wrong with a bad one."""

import json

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
        (np.__file__, "holds no TLE"),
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


@pytest.mark.parametrize("days", np.arange(2.0, 40.0, 3.0))
def test_a_decayed_orbit_does_not_come_back(days):
    low = edited(SECOND.replace("1859667", "0009667"), "10.824", "16.324")
    orbit = Orbit(f"{edited(FIRST, '28098-4', '28098-1')}\n{low}")
    with pytest.raises(InputError, match="has decayed"):
        orbit.positions(np.array([EPOCH + DAY * days]))


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.tle").open("wb") as file:
        file.truncate(2 << 30)
    with pytest.raises(InputError, match="too large"):
        Orbit(str(tmp_path / "huge.tle"))


# The same elements, under a number that no TLE can hold.
OMM = {
    "OBJECT_NAME": "VANGUARD 1",
    "EPOCH": "2000-06-27T18:50:19.733568",
    "MEAN_MOTION": 10.82419157,
    "ECCENTRICITY": 0.1859667,
    "INCLINATION": 34.2682,
    "RA_OF_ASC_NODE": 348.7242,
    "ARG_OF_PERICENTER": 331.7664,
    "MEAN_ANOMALY": 19.3264,
    "NORAD_CAT_ID": 799500001,
    "BSTAR": 2.8098e-5,
}


def as_json(*sets):
    return json.dumps(sets)


def as_csv(*sets):
    return "\r\n".join(",".join(map(str, row)) for row in [sets[0], *map(dict.values, sets)])


def as_kvn(*sets):
    head = "CCSDS_OMM_VERS = 2.0\nCOMMENT REF_FRAME = EME2000\nORIGINATOR =\n"
    text = "".join(head + "".join(f"{k:20}= {v}\n" for k, v in each.items()) for each in sets)
    return text.replace("34.2682", "34.2682 [deg]")


def as_xml(*sets):
    bodies = ("".join(f"<{k}>{v}</{k}>" for k, v in each.items()) for each in sets)
    messages = "".join(f"<omm><segment><data>{body}</data></segment></omm>" for body in bodies)
    return f'<?xml version="1.0" encoding="UTF-8"?><ndm xmlns="urn:ccsds">{messages}</ndm>'


every_form = pytest.mark.parametrize("form", [as_json, as_csv, as_kvn, as_xml])


@every_form
@pytest.mark.parametrize("epoch", [OMM["EPOCH"], "2000-179T18:50:19.733568Z"])
def test_an_omm_gives_the_orbit_of_its_tle(tmp_path, form, epoch):
    text = form({**OMM, "EPOCH": "2000-08-01T00:00:00"}, {**OMM, "EPOCH": epoch})
    (tmp_path / "sat").write_text(text, encoding="utf-8-sig")
    stamps = EPOCH + DAY * np.array([-1.0, 0.0, 3.0])
    for given in (text, str(tmp_path / "sat")):
        np.testing.assert_allclose(
            Orbit(given).positions(stamps), Orbit(TLE).positions(stamps), atol=1.0
        )


@pytest.mark.parametrize(
    "text",
    [
        as_csv(OMM).replace(",", "\t"),
        "sep=;\n" + as_csv(OMM).replace(",", ";").replace(".", ",").replace("19,733", "19.733"),
        f"Our satellite\n\n{as_csv(OMM)}\n,,,\n  \n",
        as_csv({f" {key.title().replace('_', ' ')} ": value for key, value in OMM.items()}),
        as_csv(OMM).replace("2000-06-27T", "2000/06/27 "),
        as_kvn(OMM).replace("\n", "\r"),
        as_kvn(OMM).replace("27T", "27 "),
        as_kvn({key: f'"{value}"' for key, value in OMM.items()}),
    ],
    ids=["tabs", "decimal commas", "title", "words", "slashes", "CR", "no T", "quotes"],
)
def test_an_omm_as_spreadsheets_and_editors_save_it(tmp_path, text):
    (path := tmp_path / "mean_motion.txt").write_bytes(text.encode())
    stamps = np.array([EPOCH + DAY])
    assert Orbit(str(path)).positions(stamps) == pytest.approx(Orbit(TLE).positions(stamps), abs=1)


@every_form
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"NORAD_CAT_ID": 6}, "2 satellites"),
        ({"BSTAR": ""}, "set 1: the OMM lacks BSTAR"),
        ({"ECCENTRICITY": "nan"}, "ECCENTRICITY must be from 0 to 1"),
        ({"MEAN_MOTION": "fast"}, "MEAN_MOTION must be"),
        ({"EPOCH": "2000-13-01T00:00:00"}, "EPOCH must be"),
        ({"MEAN_ELEMENT_THEORY": "SGP4-XP"}, "SGP4-XP, and SGP4 needs"),
    ],
)
def test_a_bad_omm_names_its_fault(form, change, cause):
    with pytest.raises(InputError, match=cause):
        Orbit(form({**OMM, **change}, OMM))


@every_form
def test_an_omm_that_is_cut_short_is_refused(form):
    with pytest.raises(InputError, match=r"cut short|lacks"):
        Orbit(form(OMM)[:-60])
