import numpy as np
import pytest

from mekf_ros.errors import InputError
from mekf_ros.filter.error_measures import attitude_error
from mekf_ros.filter.euler import roll_pitch_yaw
from mekf_ros.recordings import open_recording
from mekf_ros.simulation.car import simulate_car
from mekf_ros.simulation.robot import simulate_robot
from mekf_ros.studies.batch_alignment import align
from mekf_ros.studies.figures import yaw_errors
from mekf_ros.studies.misalignment import study_car

# Time, roll, pitch and yaw of lasergyro.imu, from the notes that come with the recordings.
REFERENCE = np.array(
    [
        (0, 0.895, 0.166, -90.583),
        (120, 0.813, 0.256, -90.583),
        (300, 0.802, 0.311, -90.587),
        (600, 0.917, 0.365, -90.588),
        (1000, 0.831, 0.228, -90.579),
        (1847, 1.005, 0.387, -90.595),
    ]
)


@pytest.fixture(scope="module")
def real_car(data_dir):
    return study_car(str(data_dir / "car" / "lasergyro.imu"), duration=1000.0)


def test_the_batch_fit_gives_the_recordings_reference(data_dir):
    samples = open_recording(data_dir / "car" / "lasergyro.imu").load()
    orientation = align(samples.t, samples.gyro, samples.accel, 34.246048).orientation
    rows = np.searchsorted(samples.t, REFERENCE[:, 0] - 1e-6)
    angles = np.degrees(roll_pitch_yaw(orientation[rows]))
    np.testing.assert_allclose(angles, REFERENCE[:, 1:], atol=0.003)


def test_the_batch_fit_finds_a_simulated_cars_truth():
    samples = simulate_car(1, 400.0, -20.0)
    fit = align(samples.t, samples.gyro, samples.accel, -20.0)
    assert np.degrees(attitude_error(fit.orientation, samples.truth.vectors)).max() < 0.05


@pytest.mark.long
def test_imekf_ignores_the_initial_yaw_and_mekf_does_not(real_car):
    assert real_car.yaw_errors == list(range(30, 171, 20))
    angles = np.degrees([run.angles[1000] for run in real_car.scores["imekf"]])
    assert np.abs(angles - REFERENCE[4, 1:]).max() < 0.05
    assert abs(yaw_errors(real_car, "mekf")[-1, 1000]) > 10 * 0.05


@pytest.mark.long
def test_the_default_needs_no_initial_attitude(real_car):
    (error,) = np.abs(yaw_errors(real_car, "default"))
    assert error[120:].max() < 0.1
    assert error[300:].max() < 0.03
    assert (
        np.abs(yaw_errors(real_car, "bound")[0] - yaw_errors(real_car, "default")[0])[120:].max()
        < 0.01
    )


def write_csv(path, samples, edit=lambda table: table):
    table = edit(np.column_stack([samples.t, samples.gyro, samples.accel]))
    titles = ["t", "gx", "gy", "gz", "ax", "ay", "az"][: table.shape[1]]
    np.savetxt(path, table, delimiter=",", header=",".join(titles), comments="")
    return str(path)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda table: table[:, :4], "no accelerometer"),
        (lambda table: table[:100], "the study needs 60 s"),
        (lambda table: table[[0, 1, 3, 2, *range(4, len(table))]], "sample 4 is unusable"),
        (lambda table: np.vstack([table, table[-1] * 1e7]), "sample 1402 .* after a gap"),
        (lambda table: table * (1, 1, 1, 1, 0, 0, 0), "reads zero"),
        (lambda table: table, "navigation-grade"),
    ],
)
def test_recordings_that_cannot_be_aligned_are_refused(tmp_path, edit, cause):
    path = write_csv(tmp_path / "robot.csv", simulate_robot("rest", duration=70, rate=20), edit)
    with pytest.raises(InputError, match=cause):
        study_car(path)
