"""A CSV in any usual form gives the clean file's samples, or a message that names the cause."""

import bz2
import datetime
import gzip
import lzma
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mekf_ros.errors import InputError
from mekf_ros.recordings import open_recording
from mekf_ros.recordings.tables import cells, reader

TITLES = ["t", "gx", "gy", "gz", "ax", "ay", "az", "mx", "my", "mz"]
COUNT = 200


def table(start="1700000000", step="0.01", power=0):
    return [
        [f"{(Decimal(start) + row * Decimal(step)).scaleb(power):f}"]
        + [f"{row / 1000}", "-0.25", "0.001", "0", "0.5", "9.81"]
        + (["", "", ""] if row % 2 else ["1.5", "20", "-44"])
        for row in range(COUNT)
    ]


def text_of(rows, titles=TITLES, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in [titles, *rows])


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "in.csv"

    def load(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(path, **options).load()

    return load


@pytest.fixture(params=[300, 1 << 20], ids=["many blocks", "one block"])
def any_blocks(request, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK", request.param)


def assert_clean(samples, start="1700000000", step="0.01"):
    t = [float(row[0]) for row in table(start, step)]
    assert samples.t.tolist() == t
    assert samples.gyro.tolist() == [[row / 1000, -0.25, 0.001] for row in range(COUNT)]
    assert samples.accel.tolist() == [[0, 0.5, 9.81]] * COUNT
    assert samples.mag.t.tolist() == t[::2]
    assert samples.mag.vectors.tolist() == [[1.5, 20, -44]] * (COUNT // 2)
    assert samples.mag.position.tolist() == list(range(0, COUNT, 2))


def dated(style, hours=0):
    start = datetime.datetime(2023, 11, 14, 22, 13, 20) + datetime.timedelta(hours=hours)
    return [
        [(start + datetime.timedelta(milliseconds=10 * number)).strftime(style), *row[1:]]
        for number, row in enumerate(table())
    ]


def with_notes(note):
    return text_of([[*row, note] for row in table()], [*TITLES, "note"])


CLEAN = text_of(table())
SEMICOLONS = text_of(table(), delimiter=";")
FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "legacy code page": ("Gerät 5°\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "semicolons": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": text_of([[f'"{c}"'.replace(".", ",") for c in r] for r in table()]),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",,,", "").replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "upper case": text_of(table(), [title.upper() for title in TITLES]),
    "other order": text_of([row[::-1] for row in table()], TITLES[::-1]),
    "extra column": with_notes("imu_link nan"),
    "note of two lines": with_notes('"one, two\nthree"'),
    "zero bytes": "\0" + with_notes("a\0b"),
    "T for temperature": text_of([[*row, "21"] for row in table()], [*TITLES, "T"]),
    "empty rows": CLEAN.replace("-44\n", "-44\n\n,,,,,,,,,\n"),
    "title": "Bench test, 5 March\n\nrate;100\n" + CLEAN,
    "comments": "# " + CLEAN.replace("-44\n", "-44\n# turned, left\n", 3),
    "files joined": text_of(table()[:100]) + text_of(table()[100:]),
    "empty cells left off": CLEAN.replace(",,,\n", "\n"),
    "trailing commas": CLEAN.replace("-44\n", "-44,\n"),
    "a row of units": text_of([["s", *["rad/s"] * 3, *["[m/s²]"] * 3, "", "", ""], *table()]),
    "a note in the last row": CLEAN + "Recording stopped, 200 rows\n",
    "a note on the last row": CLEAN[:-1] + ",stopped here\n",
    "a note across the last row": CLEAN + "end,,,,,,,,,\n\n",
    "every row ends in a tab": CLEAN.replace(",", "\t").replace("\n", "\t\n").replace("mz\t", "mz"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "exponent": CLEAN.replace(",0.001,", ",1e-3,"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "ISO": text_of(dated("%Y-%m-%dT%H:%M:%S.%fZ")),
    "ISO without zone": text_of(dated("%Y-%m-%d %H:%M:%S.%f")),
    "ISO with offset": text_of(dated("%Y-%m-%dT%H:%M:%S.%f-05:30", -5.5)),
    "ISO with commas": text_of(dated("%Y-%m-%dT%H:%M:%S.%f"), delimiter=";").replace(".", ","),
    "epoch ms": text_of(table(power=3)),
    "epoch us": text_of(table(power=6)),
    "epoch ns": text_of(table(power=9)),
}


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("form", FORMS)
def test_form(form, load):
    assert_clean(load(FORMS[form]))


@pytest.mark.parametrize("start", ["0", "1700", "1700000"])
@pytest.mark.parametrize("step", ["0.0025", "0.01", "0.1"])
@pytest.mark.parametrize("power", [0, 3, 6, 9])
def test_unit_from_spacing(start, step, power, load, caplog):
    caplog.set_level("INFO")
    assert_clean(load(text_of(table(start, step, power))), start, step)
    assert ("--time-unit" in caplog.text) == (power > 0) and "WARNING" not in caplog.text


@pytest.mark.parametrize(("title", "power"), [("t_ms", 3), ("Time (µs)", 6), ("timestamp [ns]", 9)])
def test_1_khz_or_1_hz_needs_a_title_or_the_option(title, power, load):
    rows = table("0", "0.001", power)
    with pytest.raises(InputError, match=r"1 Hz .* or 1000 Hz.*--time-unit"):
        load(text_of(rows))
    assert_clean(load(text_of(rows, [title, *TITLES[1:]])), "0", "0.001")
    assert_clean(load(text_of(rows), time_unit={3: "ms", 6: "us", 9: "ns"}[power]), "0", "0.001")


def test_a_slow_spacecraft_stays_in_seconds(load, caplog):
    rows = [row[:4] for row in table("0", "1")]
    assert load(text_of(rows, TITLES[:4])).t.tolist() == list(range(COUNT))
    assert "read as seconds" in caplog.text


ROW = np.arange(COUNT)
BAD_STAMPS = {
    "zero": 0 * ROW,
    "equal": 0 * ROW + 5000,
    "equal but for one": np.where(ROW == 70, 9e9, 5),
    "zero at first": np.where(ROW < 150, 0, 1.7e9 + ROW / 100),
    "bursts": ROW // 8 * 0.08,
    "whole seconds": ROW // 50,
    "loops": ROW % 50 / 100,
    "wild": np.where(ROW % 40 == 0, 1.7e18, ROW / 100),
    "years ahead": ROW / 100 + 1.7e9 * (ROW > 20),
    "far beyond any date": ROW / 100 + 1.7e12 * (ROW > 20),
}


@pytest.mark.parametrize("fault", BAD_STAMPS)
def test_bad_stamps_pass_as_they_are(fault, load):
    t = BAD_STAMPS[fault].astype(float).tolist()
    assert load(text_of([[repr(s), *row[1:]] for s, row in zip(t, table())])).t.tolist() == t


def test_other_titles_and_stated_units(load):
    titles = ["clock", "p", "q", "r", *TITLES[4:]]
    with pytest.raises(InputError, match=r"no column gx, gy, gz.*'clock'.*--columns"):
        load(text_of(table(), titles))
    assert_clean(load(text_of(table(), titles), columns=dict(zip(TITLES, titles[:4]))))
    units = ["s", *["°/s"] * 3, *["g"] * 3, *["µT"] * 3]
    samples = load(text_of(table(), [f"{title} ({unit})" for title, unit in zip(TITLES, units)]))
    firsts = [samples.gyro[0, 1], samples.accel[0, 1], samples.mag.vectors[0, 1]]
    assert firsts == pytest.approx([np.radians(-0.25), 4.903325, 2e-5])


def test_sensors_on_rows_of_their_own(load):
    samples = load(
        "t,gx,gy,gz,ax,ay,az,sx,sy,sz\n0.00,1,1,1,,,,,,\n0.00,,,,0,0,9,,,\n0.005,,,,,,,1,0,0\n"
        "0.01,nan,1,1,,,,1,,0\n0.02,,,,,,,,,\n"
    )
    np.testing.assert_array_equal(samples.gyro, [[1] * 3, [np.inf] * 3])
    np.testing.assert_array_equal(samples.accel, [[0, 0, 9], [np.nan] * 3])
    np.testing.assert_array_equal(samples.sun.vectors, [[1, 0, 0], [np.inf] * 3])
    assert (samples.sun.t.tolist(), samples.sun.position.tolist()) == ([0.005, 0.01], [1, 1])


REFUSED = {
    r"line 103: 'x' in column 'gx'": CLEAN.replace(",0.101,", ",x,"),
    r"line 103: '1_0'": CLEAN.replace(",0.101,", ",1_0,"),
    r"line 104: 11 cells .* decimal comma": CLEAN.replace(",0.102,", ",0,102,"),
    r"line 102: 9 cells": CLEAN.replace(",0.1,", ","),
    r"line 103: '1,101' .* decimal point": SEMICOLONS.replace(";0.101;", ";1,101;"),
    r"line 2: '1.000,5' .* thousands": SEMICOLONS.replace("1.5", "1.000,5"),
    r"line 2: '#REF!'": CLEAN.replace("1700000000.00", "#REF!"),
    r"line 2: '01/02/2024 10:00'.*ISO": CLEAN.replace("1700000000.00", "01/02/2024 10:00"),
    r"line 3: .* date among numbers": CLEAN.replace("1700000000.01", "2024-01-02T10:00:00"),
    r"line 2: 'start' .* remove this row": text_of([["start"] * 10, *table()]),
    r"line 103: 'paused'": CLEAN.replace("1700000001.01,", "paused,"),
    r"line 2: a quote opens": with_notes("a").replace(",a\n", ',"a\n', 1),
    r"no mz": CLEAN.replace("mz", "z"),
    r"two columns could be gx": text_of([[*row, "1"] for row in table()], [*TITLES, "gx"]),
    r"unit of 'gx \(rpm\)'": CLEAN.replace("gx", "gx (rpm)"),
    r"no column t, gx": text_of(table(), table()[0]),
    r"no gyro samples": text_of([]),
    r"is empty": "",
    r"spreadsheet": b"PK\x03\x04....",
    r"not a text file": bytes(range(256)),
    r"limit of 1048576 characters": CLEAN + "1" * (3 << 20),
    r"limit of 10000 columns": "a," * 20_000,
}


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("cause", REFUSED)
def test_refusal(cause, load):
    with pytest.raises(InputError, match=cause):
        load(REFUSED[cause])


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize(("mark", "delimiter"), [(",", ","), (",", "\t"), (".", ";"), (".", ",")])
@pytest.mark.parametrize("start", [0, 150])
def test_thousands_among_whole_numbers_are_no_decimals(mark, delimiter, start, load):
    forces = [f'"{980 + 41 * (row >= start):,}"'.replace(",", mark) for row in range(COUNT)]
    rows = [[str(row), "3", "0", "-2", "12", "-7", force] for row, force in enumerate(forces)]
    with pytest.raises(InputError, match=f"line {start + 2}: '1.021' in column 'az' .* thousands"):
        load(text_of(rows, TITLES[:7], delimiter), time_unit="ms")


def test_seconds_with_three_decimals_beside_counts(load):
    rows = [[f"{12 + row / 100:.3f}", "3", "0", "-2"] for row in range(COUNT)]
    assert load(text_of(rows, TITLES[:4])).t == pytest.approx(12 + ROW / 100)


def test_a_spreadsheet_s_error_in_the_first_row_is_no_comment(load):
    with pytest.raises(InputError, match="line 1: '#REF!'"):
        load(text_of(table(), ["#REF!", *table()[0][1:]]), columns={"t": "1", "gyro": "2-4"})


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("cut", [9, 16, 22, 30, 42])
def test_a_last_line_cut_short_is_left_out(cut, load, caplog):
    assert len(load(CLEAN[:-cut] + "\0\0").t) == COUNT - 1
    assert "cut short" in caplog.text


PIECES = st.sampled_from(
    [*',;\t\n\r" .-+e#_\0\ufeffµ٣', "nan", "inf", "1e999", "0", "12", "0x1", ",,", "t", "gx", "n/a"]
) | st.sampled_from(["2024-13-01T00:00:00", "2024-01-01T00:00:00Z", "(ms)"])


@st.composite
def mangled(draw):
    text = text_of(
        table("0", power=draw(st.sampled_from([0, 3])))[:6], delimiter=draw(st.sampled_from(",; "))
    )
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(PIECES | st.text(max_size=2)) + text[at + draw(st.integers(0, 6)) :]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16"])))


@settings(max_examples=300)
@given(content=mangled() | st.binary(max_size=60))
def test_fuzz_gives_samples_or_a_refusal_whichever_way_it_is_parsed(content, load):
    def outcome():
        try:
            samples = load(content)
        except InputError:
            return None
        assert samples.gyro.shape == (len(samples.t), 3) and not np.isnan(samples.gyro).any()
        return samples.t, samples.gyro, samples.accel, samples.mag and samples.mag.vectors

    at_once = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells.CellParser, "_at_once", lambda *_: None)
        np.testing.assert_equal(at_once, outcome())
