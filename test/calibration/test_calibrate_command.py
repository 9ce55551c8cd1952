"""From a recording, through `mekf calibrate`, to a better heading in `mekf run`."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from turning import turning

from mekf_ros.cli.main import main
from mekf_ros.estimator.samples import Stream
from mekf_ros.recordings import write_bag

pytest.importorskip("matplotlib")
pytestmark = pytest.mark.compiled


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rms_error(config, capsys, *flags):
    assert main(["run", "bag", "--config", config, *flags]) == 0
    return float(re.search(r"([\d.]+)° RMS", capsys.readouterr().out)[1])


@pytest.mark.parametrize("motion", ["tumble", "circles"])
def test_the_file_mends_the_heading(motion, capsys):
    write_bag([turning(motion, 500, unit=1e-6, seconds=60).samples], "bag")
    assert main(["calibrate", "bag", "--out", "mag.yaml"]) == 0
    said = capsys.readouterr()
    assert "residual" in said.out and "coverage" in said.out
    assert ("one axis only" in said.err) == (motion == "circles")
    assert Path("mag.png").read_bytes().startswith(b"\x89PNG")
    parameters = yaml.safe_load(Path("mag.yaml").read_text())["/**"]["ros__parameters"]
    numbers = [*parameters.pop("mag_soft_iron"), *parameters.values()]
    assert [type(number) for number in numbers] == [float] * 12  # ROS takes no mixed list
    uncorrected = rms_error("robot", capsys, "-p", "learn_mag_bias:=false")
    assert rms_error("mag.yaml", capsys) < 1.5 < 10 < uncorrected


def test_a_magnetometer_with_axes_of_its_own(capsys):
    samples = turning("circles", 501, unit=1e-6, seconds=60).samples
    mounting = Rotation.from_rotvec(np.cross(samples.accel[0], [0.1, 0.1, 0.1]))
    own = Stream(samples.t, mounting.inv().apply(samples.mag.vectors))
    write_bag([dataclasses.replace(samples, mag=own)], "bag")
    assert main(["calibrate", "bag", "--out", "mag.yaml"]) == 2
    assert "--mag-mounting" in capsys.readouterr().err and not Path("mag.yaml").exists()
    quaternion = [f"{value:.6f}" for value in mounting.as_quat()]
    assert main(["calibrate", "bag", "--out", "mag.yaml", "--mag-mounting", *quaternion]) == 0
    assert rms_error("mag.yaml", capsys) < 1.5


def test_a_csv_of_the_field_alone_keeps_its_unit():
    case = turning("tumble", 502)
    np.savetxt("field.csv", case.samples.mag.vectors, header="mx my mz")
    assert main(["calibrate", "field.csv", "--out", "mag.yaml", "--plot", "fit.svg"]) == 0
    parameters = yaml.safe_load(Path("mag.yaml").read_text())["/**"]["ros__parameters"]
    bias = [parameters[f"mag_bias_{axis}"] for axis in "xyz"]
    np.testing.assert_allclose(bias, case.hard_iron, atol=0.3)
