import json

import numpy as np
import pytest

from mekf_ros.cli.main import main
from mekf_ros.errors import InputError
from mekf_ros.estimator.samples import Estimates
from mekf_ros.filter.variants import VARIANTS
from mekf_ros.plots import estimates as plots
from mekf_ros.simulation.robot import simulate_robot
from mekf_ros.studies.monte_carlo import study_spacecraft

pytest.importorskip("matplotlib")

PNG = b"\x89PNG"


def study(folder, *arguments):
    assert main(["study", *arguments, "--out", str(folder)]) == 0
    figures = {path.stem for path in folder.glob("*.png") if path.read_bytes().startswith(PNG)}
    return json.loads((folder / "results.json").read_text()), figures


def test_a_spacecraft_study_writes_figures_a_table_and_json(tmp_path, capsys):
    options = ["--runs", "3", "--duration", "30", "--seed", "7", "--sun-stddev", "1e-3"]
    results, figures = study(tmp_path, "large", *options, "--mag-stddev", "1e-3")
    assert figures == {"attitude_rmse", "bias_rmse", "nees", "convergence"}
    assert list(results["filters"]) == [*VARIANTS, "default", "bound"]
    assert results["options"]["seed"] == 7
    default = results["filters"]["default"]
    assert len(default["over_time"]["bias_rmse_deg_per_h"]) == len(results["t"]) == 31
    assert len(set(default["each_run"]["attitude_rmse_deg"])) == 3
    assert default["attitude_rmse_deg"] < 0.1  # it is near 1.5° with the paper's sensors
    printed = capsys.readouterr()
    assert (tmp_path / "table.md").read_text(encoding="utf-8") in printed.out
    assert printed.err == ""


@pytest.mark.compiled
def test_the_car_study_simulates_a_car_when_given_none(tmp_path):
    results, figures = study(tmp_path, "car", "--runs", "2", "--duration", "100")
    assert figures == {"attitude_rmse", "nees", "yaw_error", "tilt"}
    assert list(results["filters"]) == ["mekf", "imekf", "default", "bound"]
    assert results["initial_yaw_error_deg"] == [30, 170]
    first, last = np.array(results["filters"]["imekf"]["each_run"]["yaw_error_deg"]).T[[0, -1]]
    np.testing.assert_allclose(first, [30, 170], atol=1e-3)
    assert np.abs(last).max() < 1


def test_a_run_depends_on_its_seed_alone():
    def errors(runs, seed):
        scores = study_spacecraft("large", runs, seed, 10.0).scores["mekf"]
        return [run.steady[0] for run in scores]

    four = errors(4, 1)
    assert errors(2, 1) == pytest.approx(four[:2])
    assert not np.isclose(errors(1, 2), four).any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("large --runs 0", "--runs"),
        ("large --seed -1 --duration 10", "seed"),
        ("severe --duration nan", "duration"),
        ("severe --sun-stddev -1", "sun_stddev"),
        ("car --duration 5", "duration"),
        ("car --latitude-deg 91", "latitude_deg"),
        ("car absent.imu", "absent.imu"),
    ],
)
def test_bad_options_write_nothing(tmp_path, capsys, arguments, cause):
    assert main(["study", *arguments.split(), "--out", str(tmp_path / "results")]) == 2
    assert cause in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_earlier_results_are_kept(tmp_path, capsys):
    (tmp_path / "table.md").write_text("earlier")
    assert main(["study", "large", "--out", str(tmp_path)]) == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "table.md").read_text() == "earlier"


def test_plots_of_one_run_take_the_format_of_their_name(tmp_path):
    samples = simulate_robot(duration=10.0)
    covariance = np.tile(1e-4 * np.eye(3), (len(samples.t), 1, 1))
    stamps = np.where(samples.t == 0.0, np.nan, samples.t)
    estimates = Estimates(stamps, np.roll(samples.truth.vectors, 1, 0), samples.gyro, covariance)
    plots.plot_estimates(estimates, tmp_path / "errors.png", truth=samples.truth.vectors)
    plots.plot_estimates(estimates, tmp_path / "estimates.svg")
    assert (tmp_path / "errors.png").read_bytes().startswith(PNG)
    assert b"<svg" in (tmp_path / "estimates.svg").read_bytes()
    with pytest.raises(InputError, match="csv"):
        plots.plot_estimates(estimates, tmp_path / "estimates.csv")
    assert len(list(tmp_path.iterdir())) == 2
