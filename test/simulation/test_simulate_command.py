import numpy as np
import pytest

from mekf_ros.cli.main import main
from mekf_ros.recordings import open_recording
from mekf_ros.simulation.car import SITE, simulate_car
from mekf_ros.simulation.spacecraft import simulate_spacecraft


def assert_holds(bag, samples, streams):
    read = open_recording(bag).load()
    np.testing.assert_allclose(read.t, samples.t, atol=1e-9)
    np.testing.assert_array_equal(read.gyro, samples.gyro)
    for name in streams:
        np.testing.assert_allclose(getattr(read, name).t, getattr(samples, name).t, atol=1e-9)
        np.testing.assert_array_equal(getattr(read, name).vectors, getattr(samples, name).vectors)


def test_the_spacecraft_bag_holds_sensors_references_and_truth(tmp_path, capsys):
    options = ["--case", "severe", "--seed", "3", "--duration", "20", "--eclipse"]
    assert main(["simulate", "spacecraft", "--out", str(tmp_path / "bag"), *options]) == 0
    streams = ("sun", "mag", "sun_reference", "mag_reference", "truth", "true_bias")
    assert_holds(tmp_path / "bag", simulate_spacecraft("severe", 3, 20.0, True), streams)
    assert "-p gyro_noise_density:=3.1623e-05" in capsys.readouterr().out


def test_the_car_bag_states_its_site_and_loses_nothing_between_chunks(tmp_path):
    assert main(["simulate", "car", "--out", str(tmp_path / "bag"), "--duration", "101"]) == 0
    assert_holds(tmp_path / "bag", simulate_car(0, 101.0), ["truth"])
    assert open_recording(tmp_path / "bag").parameters == SITE


def test_a_bag_is_replaced_only_when_asked(tmp_path, capsys):
    command = ["simulate", "car", "--out", str(tmp_path / "bag"), "--duration"]
    assert main([*command, "1"]) == 0
    assert main([*command, "2"]) == 2
    assert "--force" in capsys.readouterr().err
    assert len(open_recording(tmp_path / "bag").load().t) == 101
    assert main([*command, "2", "--force"]) == 0
    assert len(open_recording(tmp_path / "bag").load().t) == 201


@pytest.mark.parametrize(
    ("option", "value"), [("duration", "0"), ("duration", "nan"), ("seed", "-1")]
)
def test_bad_options_write_nothing(tmp_path, capsys, option, value):
    assert main(["simulate", "car", "--out", str(tmp_path / "bag"), f"--{option}", value]) == 2
    assert option in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
