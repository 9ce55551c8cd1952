"""The two research formats."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from mekf_ros.errors import InputError
from mekf_ros.recordings import open_recording, psins

HEADER = "% PSINS SIMU\n\n0 0 -90 0 0 0\n45.5 10 120 100 10 9.8\n0.1 0.2 0.1 125 125 250\n"
SIX = HEADER + "0 0 0 0 0 0\n% a remark\n1 2 -3 4 5 40\n" * 20
ARCSECOND = np.radians(1 / 3600)


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    path = tmp_path_factory.mktemp("psins") / "log.txt"

    def opened(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return open_recording(path)

    return opened


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gbk"])
def test_counts_become_rates(encoding, opened):
    recording = opened(SIX.replace("remark", "激光").replace("\n", "\r\n"), encoding)
    samples = recording.load()
    assert recording.parameters == {"latitude_deg": 45.5, "altitude": 120}
    np.testing.assert_allclose(samples.t, 100 + 0.01 * np.arange(1, 41))
    np.testing.assert_allclose(samples.gyro[1], np.array([10, 40, -30]) * ARCSECOND)
    np.testing.assert_allclose(samples.accel[1], [0.49, 0.6125, 9.8])


def test_timing_corrections_accumulate_and_keep_the_increments(opened, monkeypatch):
    monkeypatch.setattr(psins, "_BLOCK", 30)
    header = HEADER.replace("9.8\n", "9.8 0\n")
    samples = opened(header + "10 0 0 0 0 0 500\n10 0 0 0 0 0 -100\n" * 10).load()
    np.testing.assert_allclose(samples.t[[0, 1, -1]], [100.0105, 100.0204, 100.204], rtol=1e-14)
    np.testing.assert_allclose(samples.gyro[:, 0] * np.diff(samples.t, prepend=100), ARCSECOND)


def test_a_last_row_cut_short_is_left_out(opened, caplog):
    assert len(opened(SIX[:-9]).load().t) == 39
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SIX.replace("4 5 40", "4 5", 1), "line 8: 5 values"),
        (SIX.replace("45.5", "45,5"), "line 4: .*decimal points"),
        (SIX.replace("45.5", "145.5"), "latitude is 145.5"),
        (SIX.replace("100 10", "100 0"), "interval"),
        (SIX.replace("0.2", "0"), "scale"),
        (HEADER[:28], "three header rows"),
        (HEADER, "no gyro samples"),
    ],
)
def test_psins_refusals(text, cause, opened):
    with pytest.raises(InputError, match=cause):
        opened(text).load()


PIECES = st.sampled_from([*"\n %-.e,_\0", "nan", "inf", "1e308", " 7", "-10000"]) | st.text(
    max_size=2
)


@settings(max_examples=300)
@given(edits=st.lists(st.tuples(st.integers(12, 170), st.integers(0, 8), PIECES), max_size=3))
def test_psins_fuzz(edits, opened):
    text = SIX[:170]
    for at, removed, piece in edits:
        text = text[:at] + piece + text[at + removed :]
    with suppress(InputError):
        samples = opened(text).load()
        assert np.isfinite(samples.t).all()
        assert samples.gyro.shape == samples.accel.shape == (len(samples.t), 3)


def test_the_car_feels_gravity_and_the_earths_turn(data_dir):
    samples = open_recording(data_dir / "car" / "lasergyro.imu").load()
    assert samples.t[-1] == pytest.approx(1847.18)
    assert np.linalg.norm(samples.accel.mean(axis=0)) == pytest.approx(9.795, abs=0.005)
    assert np.linalg.norm(samples.gyro.mean(axis=0)) == pytest.approx(7.292e-5, rel=0.03)


def test_a_broad_trial(data_dir):
    path = sorted((data_dir / "broad").glob("*.mat"))[0]
    raw, recording = loadmat(path), open_recording(path)
    samples = recording.load()
    np.testing.assert_array_equal(samples.gyro, raw["imu_gyr"])
    np.testing.assert_allclose(samples.mag.vectors, raw["imu_mag"] / 1e6)
    np.testing.assert_array_equal(samples.truth.vectors[:, 3], raw["opt_quat"][:, 0])
    np.testing.assert_array_equal(recording.movement, raw["movement"].ravel())
    np.testing.assert_allclose(np.diff(samples.t), 1 / raw["sampling_rate"].item())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"imu_acc": np.ones((4, 3))}, "imu_acc has the shape"),
        ({"imu_gyr": "text"}, "imu_gyr is a char"),
        ({"sampling_rate": 0}, "sampling_rate"),
        ({}, "cut short"),
    ],
)
def test_broad_refusals(change, cause, tmp_path):
    path = tmp_path / "trial.mat"
    trial = {"imu_gyr": np.ones((5, 3)), "imu_acc": np.ones((5, 3)), "sampling_rate": 100}
    savemat(path, trial | change)
    path.write_bytes(path.read_bytes()[: None if change else 300])
    with pytest.raises(InputError, match=cause):
        open_recording(path)
