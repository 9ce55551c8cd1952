"""The declaration: its checks, and the files and docs that repeat it."""

from pathlib import Path

import numpy as np
import pytest

from mekf_ros import Estimator, estimate
from mekf_ros.parameters.declaration import MODES, PARAMETERS, check
from mekf_ros.parameters.settings import PRESETS, load_settings

ROOT = Path(__file__).resolve().parents[2]


def shown(value):
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, float):
        return f"{value:.8g}" if value > 10 else f"{value:.4g}"
    return str(value).lower()


def table_row(parameter):
    default = f"`{shown(parameter.default)}`"
    for mode, value in parameter.by_mode.items():
        default += f"; {mode} `{shown(value)}`"
    values = ", ".join(f"`{choice}`" for choice in parameter.choices)
    if parameter.kind is float and np.isfinite(parameter.minimum):
        values = f"{parameter.minimum:g} to {parameter.maximum:g}"
    live = "yes" if parameter.live else ""
    return f"| `{parameter.name}` | {default} | {values} | {live} | {parameter.description} |"


def test_the_docs_list_the_declaration():
    lines = (ROOT / "docs/parameters.md").read_text(encoding="utf-8").splitlines()
    listed = [line for line in lines if line.startswith("| `")]
    assert listed == [table_row(parameter) for parameter in PARAMETERS.values()]


@pytest.mark.parametrize("preset", PRESETS)
def test_each_file_spells_out_its_preset(preset):
    from_file = load_settings(ROOT / "config" / f"{preset}.yaml")
    assert from_file.as_dict() == load_settings(preset).as_dict()


@pytest.mark.parametrize("mode", MODES)
def test_every_default_passes_its_own_check(mode):
    for name, parameter in PARAMETERS.items():
        assert check(name, parameter.default_for(mode)) == parameter.default_for(mode)


def test_parameters_override_the_file_which_overrides_the_recording(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text("mekf:\n  ros__parameters:\n    altitude: 5\n    max_delay: 1\n")
    settings = load_settings(path, {"max_delay": 2}, {"altitude": 9.0, "latitude_deg": 48.0})
    assert (settings.latitude_deg, settings.altitude, settings.max_delay) == (48.0, 5.0, 2.0)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"gyro_noise_densty": 1.0}, "did you mean 'gyro_noise_density'"),
        ({"variant": "IMEKF"}, "did you mean 'imekf'"),
        ({"config": "spacecraf"}, "did you mean 'spacecraft'"),
        ({"sun_stddev": 0}, "sun_stddev must lie between"),
        ({"max_delay": float("nan")}, "max_delay must be finite"),
        ({"constant_dt": True}, "constant_dt must be a number"),
        ({"use_mag": 1}, "use_mag must be true or false"),
        ({"initial_bias": [0, 0]}, "list of 3 numbers"),
        ({"initial_orientation": [0, 0, 0, 0]}, "cannot be zero"),
        ({"mag_soft_iron": [1] * 9}, "invertible"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        Estimator(**parameters)


@pytest.mark.parametrize(("declination", "is_set"), [(0.0, False), (0.2, True)])
def test_a_name_left_unset_counts_as_set_once_its_value_is_edited(declination, is_set):
    dumped = load_settings().for_dump().as_dict()
    settings = load_settings(parameters={**dumped, "declination": declination})
    assert ("declination" in settings.given) == is_set
    assert "accel_unit" not in settings.replace(yaw_offset=1.0).given
    assert "accel_unit" in settings.replace(accel_unit="m/s^2").replace(yaw_offset=1.0).given


def test_only_live_parameters_change_and_all_or_none():
    estimator = Estimator()
    with pytest.raises(ValueError, match="variant cannot change"):
        estimator.configure(yaw_offset=1.0, variant="mekf")
    assert estimator.settings.yaw_offset == 0.0
    estimator.configure(yaw_offset=1.0)
    assert estimator.add_imu(0.0, [0, 0, 0]).orientation[2] == pytest.approx(np.sin(0.5))


def test_reset_forgets_the_attitude_and_keeps_the_references():
    estimator = Estimator("spacecraft", use_mag=False)
    estimator.add_sun_reference(0.0, [1, 0, 0])
    estimator.add_imu(0.0, [0, 0, 0])
    estimator.add_imu(1.0, [0, 0, 1])
    estimator.reset()
    assert estimator.add_imu(2.0, [0, 0, 0]).orientation == (0.0, 0.0, 0.0, 1.0)
    estimator.add_sun(3.0, [0, 1, 0])
    estimator.add_imu(3.0, [0, 0, 0])
    assert estimator.health().sensors["sun"].accepted == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((2, 1)), np.zeros((2, 3))), r"t must have shape \(N,\)"),
        ((np.arange(4), np.zeros((3, 4))), r"gyro must have shape \(4, 3\)"),
        (([1.7e18, 1.8e18], np.zeros((2, 3))), "stamps must be in seconds"),
        (([0], [[0, 0, 0]], [["a", 0, 0]]), "accel must be an array of numbers"),
    ],
)
def test_unusable_arrays_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        estimate(*arguments)


def test_no_rows_give_no_estimates():
    assert estimate([], np.empty((0, 3))).covariance.shape == (0, 3, 3)
