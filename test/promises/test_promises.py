"""Programs and files of the released commit, d999b42, keep working. It wrote all in released/."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from surface import surface

from mekf_ros import Estimator
from mekf_ros.cli.main import main
from mekf_ros.recordings import open_recording
from mekf_ros.sensors.table import BY_NAME

RELEASED = Path(__file__).parent / "released"
THEN = json.loads((RELEASED / "surface.json").read_text())


@pytest.fixture(scope="module")
def now():
    return surface()


@pytest.mark.parametrize("name", THEN["signatures"])
def test_a_released_call_still_binds(name, now):
    def positional(signature):
        return [each for each in signature if each[1] == "POSITIONAL_OR_KEYWORD"]

    old, new = THEN["signatures"][name], now["signatures"][name]
    assert positional(new)[: len(positional(old))] == positional(old)
    assert all(each in new for each in old)
    assert all("_empty" not in each[2] for each in new if each not in old)


def test_results_keep_their_attributes(now):
    assert now["answer"] == THEN["answer"]
    for name, old in THEN["attributes"].items():
        assert set(old) <= set(now["attributes"][name]), name


@pytest.mark.parametrize("preset", THEN["parameters"])
def test_every_released_parameter_takes_its_released_value(preset):
    old = THEN["parameters"][preset]
    assert old.items() <= Estimator(**old).settings.as_dict().items()


@pytest.mark.parametrize("command", THEN["commands"])
def test_a_command_keeps_its_flags_and_their_choices(command, now):
    for flag, choices in THEN["commands"][command].items():
        offered = now["commands"][command][flag]
        assert not offered or (choices and set(choices) <= set(offered)), flag


def test_inputs_keep_their_topics():
    """The outputs' names are spelt out in the node's tests."""
    topics = {
        "gyro": "imu/data_raw",
        "mag": "imu/mag",
        "sun": "sun/vector",
        "sun_reference": "sun/reference",
        "mag_reference": "imu/mag_reference",
    }
    assert {name: BY_NAME[name].topic for name in topics} == topics


@pytest.mark.parametrize("name", ["robot", "spacecraft", "car", "calibration"])
def test_a_parameter_file_opens_whole(name):
    path = RELEASED / f"{name}.yaml"
    stored = yaml.safe_load(path.read_text())["/**"]["ros__parameters"]
    assert stored and stored.items() <= Estimator(path).settings.as_dict().items()


def test_a_bag_opens_whole():
    samples = open_recording(RELEASED / "bag").load()
    assert len(samples.t) == len(samples.truth.t) == len(samples.true_bias.t) == 41
    for name in ("mag", "sun", "mag_reference", "sun_reference"):
        assert np.isfinite(getattr(samples, name).vectors).sum() == 5 * 3


def test_a_result_file_begins_as_it_did(tmp_path):
    out, config = tmp_path / "result.csv", RELEASED / "spacecraft.yaml"
    assert main(["run", str(RELEASED / "bag"), "--config", str(config), "--out", str(out)]) == 0
    old, new = (
        np.genfromtxt(path, delimiter=",", names=True) for path in (RELEASED / "result.csv", out)
    )
    assert new.dtype.names[: len(old.dtype.names)] == old.dtype.names
    for name in old.dtype.names:
        np.testing.assert_allclose(new[name], old[name], rtol=1e-6, atol=1e-9, err_msg=name)
