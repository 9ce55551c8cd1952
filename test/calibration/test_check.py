"""`mekf check` names the sensor at fault, and its parameters mend the answer."""

import json
import os
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mekf_ros
from mekf_ros.calibration.check import aids, screening
from mekf_ros.cli.main import main
from mekf_ros.estimator.samples import Stream
from mekf_ros.recordings import write_bag
from mekf_ros.simulation.robot import simulate_robot
from mekf_ros.simulation.spacecraft import simulate_spacecraft
from mekf_ros.simulation.vehicle import simulate_vehicle

pytestmark = pytest.mark.compiled

HAND = simulate_robot("handheld", 1, 40.0, 25.0)
MOCAP = replace(HAND, mag=None, attitude=HAND.truth)
ROVER = simulate_vehicle("rover", 1, 70.0, 20.0)
Y_UP = Rotation.from_euler("x", -90, degrees=True)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def changed(samples, name, change=lambda values: values, lag=0.0):
    held = getattr(samples, name)
    if not isinstance(held, Stream):
        return replace(samples, **{name: change(held.copy())})
    position = np.searchsorted(samples.t, held.t)
    return replace(samples, **{name: Stream(held.t + lag, change(held.vectors.copy()), position)})


def check(samples, *flags):
    write_bag([samples], "bag", overwrite=True)
    status = main(["check", "bag", "--out", "fix.yaml", "--json", "report.json", *flags])
    report = json.loads(Path("report.json").read_text())
    faulty = [name for name, each in report["sensors"].items() if each["verdict"] == "fault"]
    assert status == bool(faulty)
    return faulty, report


def error(samples, config="robot"):
    write_bag([samples], "bag", overwrite=True)
    result = mekf_ros.estimate(**mekf_ros.read("bag", config))
    errors = (
        Rotation.from_quat(result.orientation) * Rotation.from_quat(samples.truth.vectors).inv()
    )
    return np.degrees(np.sqrt(np.mean(errors.magnitude()[len(errors) // 2 :] ** 2)))


@pytest.mark.parametrize("samples", [HAND, MOCAP, ROVER], ids=["hand", "mocap", "rover"])
def test_a_sound_recording_is_ok(samples):
    _, report = check(samples)
    assert {each["verdict"] for each in report["sensors"].values()} == {"ok"}
    assert report["sensors"]["gyro"]["rate"] == pytest.approx(1 / np.diff(samples.t).mean())
    assert report["parameters"] == {} and main(["run", "bag", "--config", "fix.yaml"]) == 0


SOUND = {id(each): cache(partial(error, each)) for each in (HAND, MOCAP, ROVER)}
MENDED = {
    "turned": (HAND, "mag", lambda v: v[:, [1, 0, 2]] * [1, 1, -1], 0, "mag_mounting"),
    "mirrored": (HAND, "mag", lambda v: v * [1, -1, 1], 0, "mag_soft_iron"),
    "iron": (HAND, "mag", lambda v: v * [1.1, 0.9, 1] + 2e-5, 0, "mag_bias_x"),
    "late field": (HAND, "mag", lambda v: v, 3.0, "mag_time_offset"),
    "degrees": (HAND, "gyro", np.degrees, 0, "gyro_unit"),
    "g": (HAND, "accel", lambda v: v / 9.80665, 0, "accel_unit"),
    "y up": (
        MOCAP,
        "attitude",
        lambda q: (Y_UP * Rotation.from_quat(q)).as_quat(),
        0,
        "attitude_world",
    ),
    "a little late": (MOCAP, "attitude", lambda q: q, 0.1, "attitude_time_offset"),
    "another clock": (MOCAP, "attitude", lambda q: q, 1e6, "attitude_time_offset"),
    "NED": (
        ROVER,
        "world_velocity",
        lambda v: v[:, [1, 0, 2]] * [1, 1, -1],
        0,
        "world_velocity_frame",
    ),
    "leap seconds": (ROVER, "world_velocity", lambda v: v, 18.0, "world_velocity_time_offset"),
    "late wheels": (ROVER, "body_velocity", lambda v: v, 5.0, "body_velocity_time_offset"),
    "km/h": (ROVER, "body_velocity", lambda v: 3.6 * v, 0, "body_velocity_scale"),
}


@pytest.mark.parametrize("case", MENDED)
def test_the_sensor_is_named_and_the_fix_restores_the_answer(case):
    sound, name, change, lag, parameter = MENDED[case]
    broken = changed(sound, name, change, lag)
    faulty, report = check(broken)
    assert faulty == [name] and parameter in report["parameters"]
    assert f"    # {name} " in Path("fix.yaml").read_text()
    assert error(broken, "fix.yaml") < 1.3 * SOUND[id(sound)]() + 0.05


@pytest.mark.parametrize("name", [None, "sun", "mag"])
def test_in_orbit_a_turned_sensor_is_named_with_its_mounting(name):
    scene, turn = simulate_spacecraft("large", 0, 900.0), Rotation.from_euler("z", 90, degrees=True)
    faulty, report = check(
        changed(scene, name, turn.apply) if name else scene, "--config", "spacecraft"
    )
    assert faulty == [name] * bool(name) and len(report["parameters"]) == len(faulty)
    for mounting in report["parameters"].values():
        assert (Rotation.from_quat(mounting) * turn).magnitude() < 0.01


def overwritten(rows, value):
    def change(values):
        values[rows] = values[rows.start] if value is None else value
        return values

    return change


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("gyro", lambda v: v * [1, 1, -1], "axes are its x, y, -z"),
        ("accel", lambda v: v[:, [1, 0, 2]], "turned or mirrored"),
        ("gyro", lambda v: 2 * v, "times the turns"),
        ("gyro", overwritten(slice(50, 51), 30.0), "spikes (1, the first at 2.0 s)"),
        ("accel", overwritten(slice(25, 100), None), "stuck for 2.96 s from 1.0 s"),
        ("gyro", overwritten(slice(50, 74), np.nan), "gap of 1 s"),
        ("mag", lambda v: v[::-1], "does not turn as the gyro does"),
    ],
)
def test_a_fault_that_no_parameter_mends(name, change, words):
    faulty, report = check(changed(HAND, name, change))
    assert name in faulty and words in " ".join(report["sensors"][name]["findings"])
    assert f"No parameter mends this: {name}" in Path("fix.yaml").read_text()


def test_a_gap_does_not_hide_a_second_fault():
    broken = changed(HAND, "gyro", overwritten(slice(400, 550), np.nan))
    faulty, report = check(changed(broken, "mag", lambda v: v * [-1, -1, 1]))
    assert faulty == ["gyro", "mag"] and report["parameters"] == {"mag_mounting": [0, 0, 1, 0]}


def test_rows_that_are_lost_do_not_displace_a_fix():
    assert check(changed(ROVER, "gyro", overwritten(slice(1300, None), np.nan)))[0] == []


def test_a_flat_top_is_clipping_and_a_rounded_peak_is_not():
    rates = 160 * np.sin(np.outer(np.arange(2000) / 100, [1.0, 2.3, 3.1]))
    assert screening.clipping(rates.round(), 100) == (0, 0.0)
    count, limit = screening.clipping(rates.clip(-150, 150), 100)
    assert limit == 150 and count == pytest.approx(
        (np.abs(rates) >= 150).any(axis=1).sum(), rel=0.05
    )


def test_a_reading_that_arrives_late_raises_max_delay():
    late = np.searchsorted(HAND.t, HAND.mag.t + 0.8)
    faulty, report = check(replace(HAND, mag=replace(HAND.mag, position=late)))
    assert faulty == ["mag"] and list(report["parameters"]) == ["max_delay"]
    assert report["sensors"]["mag"]["lateness"] == pytest.approx(0.8, abs=0.05)


def test_a_long_recording_is_searched_where_it_moves_and_tested_throughout(monkeypatch):
    monkeypatch.setattr(aids, "_STRETCH", 30.0)
    scene = simulate_robot("handheld", 2, 100.0, 20.0, initial_rest=50.0, mag_rate=0)
    scene = replace(scene, attitude=scene.truth)
    assert "attitude_time_offset" in check(changed(scene, "attitude", lag=0.3))[1]["parameters"]
    assert check(changed(scene, "attitude", overwritten(slice(1800, None), None)))[0] == [
        "attitude"
    ]


def test_ten_minutes_at_rest_give_the_noise_and_leave_the_axes_untested():
    scene = simulate_robot("rest", 3, 600.0, 20.0, (0.01, 0, -0.02), gyro_noise_density=3e-4)
    faulty, report = check(scene)
    gyro, accel, mag = report["sensors"].values()
    assert not faulty and mag["verdict"] == "untested" and "full circle" in mag["findings"][0]
    assert report["parameters"]["gyro_noise_density"] == pytest.approx(3e-4, rel=0.05)
    assert gyro["bias"] == pytest.approx([0.01, 0, -0.02], abs=1e-3)
    assert accel["gravity"] == pytest.approx(9.81, abs=0.06)


def test_the_allan_deviation_shows_a_wandering_bias():
    random = np.random.default_rng(0)
    walk = np.cumsum(random.normal(0, 1e-4 * 0.1**0.5, (20_000, 3)), axis=0)
    curve = screening.allan(random.normal(0, 5e-4 / 0.1**0.5, walk.shape) + walk, 0.1)
    assert curve.density == pytest.approx(5e-4, rel=0.05)
    assert curve.walk == pytest.approx(1e-4, rel=0.4)


def test_a_text_log_in_degrees_is_a_fault_though_the_reader_converts_it(capsys):
    table = np.column_stack([HAND.t, np.degrees(HAND.gyro), HAND.accel])
    np.savetxt("in.csv", table, delimiter=",", header="t,gx,gy,gz,ax,ay,az")
    assert main(["check", "in.csv", "--out", "fix.yaml"]) == 1
    assert "gyro is in deg/s" in capsys.readouterr().out
    assert main(["check", "in.csv", "--config", "fix.yaml"]) == 0


def test_the_plot_is_drawn():
    pytest.importorskip("matplotlib")
    check(changed(replace(HAND, attitude=HAND.truth), "mag", lambda v: v + 2e-5), "--plot", "a.svg")
    assert all(
        words in Path("a.svg").read_text() for words in ("Allan", "mag, fault", "attitude, ok")
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.csv --out fix.yaml", "does not exist"),
        ("bag --out own.yaml", "use_mag"),
        ("bag --out a --json a", "the same file"),
        ("bag --json bag/metadata.yaml", "is a bag"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(line, cause, capsys):
    write_bag([HAND], "bag")
    Path("own.yaml").write_text("/**: {ros__parameters: {use_mag: false}}")
    assert main(["check", *line.split()]) == 2
    assert cause in capsys.readouterr().err and sorted(os.listdir()) == ["bag", "own.yaml"]
