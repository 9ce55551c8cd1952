"""Programs and files of the released commits keep working. Each wrote its folder in released/."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from surface import surface

from mekf_ros import Estimator
from mekf_ros.cli.main import main
from mekf_ros.recordings import open_recording

RELEASED = Path(__file__).parent / "released"
THEN = {
    commit: json.loads((RELEASED / commit / "surface.json").read_text())
    for commit in ("d999b42", "96197c4")
}


def released(kind):
    """Runs a test on each item of that kind, with its `name` and its `old` description."""
    cases = [
        pytest.param(name, old, id=f"{commit}-{name}")
        for commit, then in THEN.items()
        for name, old in then.get(kind, {}).items()
    ]
    return pytest.mark.parametrize(("name", "old"), cases)


@pytest.fixture(scope="module")
def now():
    return surface()


@released("signatures")
def test_a_released_call_still_binds(name, old, now):
    def positional(signature):
        return [each for each in signature if each[1] == "POSITIONAL_OR_KEYWORD"]

    new = now["signatures"][name]
    assert positional(new)[: len(positional(old))] == positional(old)
    assert all(each in new for each in old)
    assert all("_empty" not in each[2] for each in new if each not in old)


@released("attributes")
def test_results_keep_their_attributes(name, old, now):
    assert set(old) <= set(now["attributes"][name])


def test_the_live_answer_keeps_its_fields(now):
    assert all(now["answer"] == then["answer"] for then in THEN.values())


@pytest.mark.parametrize("preset", THEN["d999b42"]["parameters"])
def test_a_running_estimator_can_be_pickled(preset):
    estimator, reading = Estimator(preset), ([0.0, 0.0, 0.1], [0.0, 0.0, 9.8])
    for step in range(20):
        estimator.add_imu(step / 100, *reading)
    restored = pickle.loads(pickle.dumps(estimator))
    assert restored.add_imu(0.2, *reading) == estimator.add_imu(0.2, *reading)


@released("parameters")
def test_every_released_parameter_takes_its_released_value(name, old):
    assert old.items() <= Estimator(name, **old).settings.as_dict().items()


@released("commands")
def test_a_command_keeps_its_flags_and_their_choices(name, old, now):
    for flag, choices in old.items():
        offered = now["commands"][name][flag]
        assert not offered or (choices and set(choices) <= set(offered)), flag


@released("inputs")
def test_an_input_keeps_its_topic_columns_and_types(name, old, now):
    """The outputs' names are spelt out in the node's tests."""
    topic, columns, types = now["inputs"][name]
    assert [topic, list(columns)] == old[:2]
    assert set(old[2]) <= set(types)


@pytest.mark.parametrize(
    "name", sorted(str(path.relative_to(RELEASED)) for path in RELEASED.glob("*/*.yaml"))
)
def test_a_parameter_file_opens_whole(name):
    stored = yaml.safe_load((RELEASED / name).read_text())["/**"]["ros__parameters"]
    assert stored and stored.items() <= Estimator(RELEASED / name).settings.as_dict().items()


def test_a_saved_calibration_starts_a_run(tmp_path):
    path = shutil.copy(RELEASED / "96197c4/learnt.yaml", tmp_path)
    stored = yaml.safe_load(Path(path).read_text())["/**"]["ros__parameters"]
    estimator = Estimator(calibration_file=path)
    assert estimator.add_imu(0.0, [0, 0, 0]).bias == pytest.approx(stored["initial_bias"])
    assert estimator.mag_bias() == pytest.approx([stored[f"mag_bias_{axis}"] for axis in "xyz"])


@pytest.mark.parametrize(
    ("name", "readings"),
    [
        ("d999b42/bag", {"mag": 5, "sun": 5, "mag_reference": 5, "sun_reference": 5}),
        ("96197c4/bag", {"mag": 9, "body_velocity": 9, "world_velocity": 2, "fix": 1}),
    ],
)
def test_a_bag_opens_whole(name, readings):
    samples = open_recording(RELEASED / name).load()
    assert len(samples.t) == len(samples.truth.t) == len(samples.true_bias.t) == 41
    for sensor, count in readings.items():
        assert np.isfinite(getattr(samples, sensor).vectors[:, :3]).sum() == 3 * count


def old_and_new_results(bag, config, result, folder):
    out = folder / "result.csv"
    arguments = [RELEASED / bag, "--config", RELEASED / config, "--out", out]
    assert main(["run", *map(str, arguments)]) == 0
    old, new = (np.genfromtxt(path, delimiter=",", names=True) for path in (RELEASED / result, out))
    assert new.dtype.names[: len(old.dtype.names)] == old.dtype.names
    return old, new


@pytest.mark.parametrize(("commit", "bag"), [("d999b42", "bag"), ("96197c4", "spacecraft_bag")])
def test_a_spacecraft_s_result_file_begins_as_it_did(commit, bag, tmp_path):
    names = (f"{commit}/{name}" for name in (bag, "spacecraft.yaml", "result.csv"))
    old, new = old_and_new_results(*names, tmp_path)
    for name in old.dtype.names:
        np.testing.assert_allclose(new[name], old[name], rtol=1e-6, atol=1e-9, err_msg=name)


def test_a_robot_s_result_file_keeps_its_columns_and_its_tilt(tmp_path):
    names = (f"96197c4/{name}" for name in ("bag", "robot.yaml", "robot_result.csv"))
    old, new = old_and_new_results(*names, tmp_path)
    for name in ("t", "roll", "pitch"):
        np.testing.assert_allclose(new[name][: len(old)], old[name], atol=0.01, err_msg=name)
