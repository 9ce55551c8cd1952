"""Parameters: from the command line, from files, and while running."""

import math

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy")

from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter
from ros_parameters import get, put
from ros_rig import yaw_deg
from std_srvs.srv import Trigger

from mekf_ros.errors import InputError
from mekf_ros.parameters.declaration import FOUND_UNLESS_SET, PARAMETERS
from mekf_ros.parameters.settings import load_settings
from mekf_ros.ros.arguments import read_parameters, split_arguments

MADGWICK_FILE = """
imu_filter:
  ros__parameters:
    stateless: false
    use_mag: true
    use_magnetic_field_msg: true
    world_frame: nwu
    gain: 0.1
    zeta: 0.0
    mag_bias_x: 0
"""


def read(*arguments, node_name="/robot/mekf"):
    return read_parameters(split_arguments(["--ros-args", *map(str, arguments)])[0], node_name)


def test_integers_pass_for_doubles_and_every_parameter_is_described(rig, tmp_path):
    file = tmp_path / "mixed.yaml"
    file.write_text("/**: {ros__parameters: {initial_orientation: [0, 0, 0.5, 1]}}")
    rig.start("--params-file", file, constant_dt=0, initial_bias="[0, 0.01, 0]", mode="spacecraft")
    assert repr(get(rig, "constant_dt")) == "0.0"
    assert list(get(rig, "initial_bias")) == [0.0, 0.01, 0.0]
    assert list(get(rig, "initial_orientation")) == [0.0, 0.0, 0.5, 1.0]
    assert get(rig, "mag_stddev") == PARAMETERS["mag_stddev"].default_for("spacecraft")

    described = rig.call(DescribeParameters, "mekf/describe_parameters", names=list(PARAMETERS))
    for parameter, descriptor in zip(PARAMETERS.values(), described.descriptors, strict=True):
        assert descriptor.description == parameter.description
        assert descriptor.read_only != parameter.live
        assert bool(descriptor.floating_point_range) == (parameter.kind is float)


def test_a_change_takes_effect_or_is_refused_with_the_reason(rig):
    rig.start()
    rig.connect()
    rig.hold(1)
    assert put(rig, "yaw_offset", -1).successful
    assert put(rig, "mag_soft_iron", [2, 0, 0, 0, 2, 0, 0, 0, 2]).successful
    assert put(rig, "use_sim_time", True).successful
    for name, value, reason in [
        ("variant", "imekf", "read-only"),
        ("yaw_offset", math.nan, "finite"),
        ("yaw_offset", "east", "number"),
        ("yaw_offset", None, "number"),
        ("mag_stddev", -1.0, "between"),
        ("mag_soft_iron", [1.0], "9 numbers"),
        ("yaw_ofset", 1.0, "yaw_offset"),
    ]:
        result = put(rig, name, value)
        assert not result.successful
        assert reason in result.reason
    assert (get(rig, "variant"), get(rig, "yaw_offset")) == ("mekf_ref", -1.0)
    assert put(rig, "mag_stddev", "1e-4").successful  # as `ros2 param set` sends these two
    assert put(rig, "mag_mounting", "[1e-9, 0, 0, 1]").successful
    assert (get(rig, "mag_stddev"), get(rig, "mag_mounting")[0]) == (1e-4, 1e-9)
    names = rig.call(ListParameters, "mekf/list_parameters").result.names
    values = rig.call(GetParameters, "mekf/get_parameters", names=names).values
    dump = [ParameterMessage(name=name, value=value) for name, value in zip(names, values)]
    results = rig.call(SetParameters, "mekf/set_parameters", parameters=dump).results
    assert [result.successful for result in results] == [True] * len(names)
    assert yaw_deg(rig.hold(0.1)[-1]) == pytest.approx(90 - math.degrees(1), abs=1)


def dump(rig, file, node="mekf"):
    """As `ros2 param dump` does."""
    names = rig.call(ListParameters, f"{node}/list_parameters").result.names
    values = rig.call(GetParameters, f"{node}/get_parameters", names=names).values
    plain = {
        name: np.asarray(Parameter.from_parameter_msg(ParameterMessage(value=value)).value).tolist()
        for name, value in zip(names, values)
    }
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": plain}}))
    return load_settings(file)


def test_a_dump_keeps_apart_what_was_set_and_what_was_left_to_the_data(rig, tmp_path):
    rig.start(accel_unit="m/s^2")
    first = dump(rig, tmp_path / "first.yaml")
    assert first.given & set(FOUND_UNLESS_SET) == {"accel_unit"}

    node = rig.start("-r", "__node:=next", "--params-file", tmp_path / "first.yaml")
    again = dump(rig, tmp_path / "again.yaml", "next")
    assert (again.as_dict(), again.given) == (first.as_dict(), first.given)
    assert node.warnings == []

    assert put(rig, "declination", 0.1).successful and put(rig, "declination", 0.0).successful
    assert "declination" in dump(rig, tmp_path / "changed.yaml").given


@pytest.mark.parametrize("on_exit", [False, True])
def test_a_saved_calibration_is_there_at_the_next_start(rig, tmp_path, on_exit):
    file = tmp_path / "learnt" / "calibration.yaml"
    node = rig.start(calibration_file=file, save_calibration_on_exit=on_exit)
    rig.connect()
    rig.hold(8, gyro=(0.004, -0.003, 0))
    if not on_exit:
        reply = rig.call(Trigger, "mekf/save_calibration")
        assert reply.success and str(file) in reply.message
    assert node.stop() == 0
    rig.start("-r", "__node:=next", calibration_file=file)
    assert list(get(rig, "initial_bias", "next")) == pytest.approx([0.004, -0.003, 0], abs=5e-4)
    rig.wait_for_log("INFO", "read the calibration in", str(file))


def test_saving_with_no_file_names_the_parameter(rig):
    rig.start()
    rig.connect()
    rig.hold(2)
    reply = rig.call(Trigger, "mekf/save_calibration")
    assert not reply.success and "calibration_file" in reply.message


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "use_magg:=false"], ["use_magg", "'use_mag'"]),
        (["-p", "variant:=imkef"], ["imkef", "'imekf'"]),
        (["-r", "no-rule"], ["no-rule"]),
        (["-r", "__node:=9lives"], ["9lives"]),
    ],
)
def test_a_mistake_ends_the_node_and_is_named(rig, arguments, words):
    node = rig.start(*arguments)
    assert node.wait() == 2
    assert all(word in node.output for word in words)


def test_a_file_for_another_node_is_refused(rig, tmp_path):
    file = tmp_path / "other.yaml"
    file.write_text("attitude: {ros__parameters: {use_mag: false}}")
    node = rig.start("--params-file", file)
    assert node.wait() == 2
    assert "'attitude'" in node.output


@pytest.mark.parametrize("name", ["mekf", "imu_filter", "my_filter"])
def test_a_madgwick_file_works_whatever_the_nodes_name(rig, tmp_path, name):
    file = tmp_path / "imu_filter.yaml"
    file.write_text(MADGWICK_FILE)
    node = rig.start("-r", f"__node:={name}", "--params-file", file)
    rig.connect()
    assert yaw_deg(rig.hold(1)[-1]) == pytest.approx(0, abs=1)
    assert node.output.count("gain, zeta, stateless") == 1
    assert "use_magnetic_field_msg" in node.output


def test_the_later_option_wins(tmp_path):
    file = tmp_path / "file.yaml"
    file.write_text("/robot/mekf: {ros__parameters: {declination: 2, yaw_offset: 2}}")
    values = read("-p", "declination:=1", "--params-file", file, "--param", "mekf:yaw_offset:=3")
    assert values == {"declination": 2.0, "yaw_offset": 3.0}


def test_an_unrelated_name_is_reported_but_does_not_stop_the_node(caplog):
    assert read("-p", "wheel_radius:=0.1", "-p", "use_sim_time:=true") == {"use_sim_time": True}
    assert "wheel_radius" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p"], "needs a value"),
        (["-p", "other:use_mag:=true"], "node named other"),
        (["--params-file", "missing.yaml"], "missing.yaml"),
        (["--", "-p", "use_mag:=true"], "after --ros-args"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        read(*arguments)


OTHERS = {"odom_frame": "odom", "publish_rate": 50, "model": "burger", "beta": 1, "use_map": True}
EKF = {"frequency": 30, "two_d_mode": True, "publish_tf": True, "world_frame": "odom"}


def saved(tmp_path, sections):
    tree = {key: {"ros__parameters": values} for key, values in sections.items()}
    (tmp_path / "file.yaml").write_text(yaml.dump(tree))  # as launch_ros writes it
    return "--params-file", tmp_path / "file.yaml"


@pytest.mark.parametrize("name", OTHERS)
def test_another_nodes_parameter_is_left_out(tmp_path, name, caplog):
    assert read("-p", f"{name}:={OTHERS[name]}") == {}
    assert read(*saved(tmp_path, {"/**": {name: OTHERS[name], "gain": 1}})) == {"gain": 1}
    assert caplog.text.count(f"ignoring {name}") + caplog.text.count(f"'{name}';") == 2


def test_names_that_other_nodes_use_in_another_sense_are_left_out(tmp_path):
    assert read(*saved(tmp_path, {"/**": {**EKF, "mode": "mapping"}})) == {"publish_tf": True}
    with pytest.raises(InputError, match="'robot'"):
        read(*saved(tmp_path, {"/**": {**EKF, "mode": "robto"}}))


def test_a_near_miss_is_refused_only_under_this_nodes_name(tmp_path, caplog):
    assert read(*saved(tmp_path, {"/**": {"use_magg": False}})) == {}
    assert "did you mean 'use_mag'" in caplog.text
    for arguments in (saved(tmp_path, {"/robot/mekf": {"model": 1}}), ("-p", "mekf:model:=1")):
        with pytest.raises(InputError, match="did you mean 'mode'"):
            read(*arguments)


def test_a_file_or_a_rule_for_other_nodes_is_passed_over(tmp_path, caplog):
    assert read(*saved(tmp_path, {"ekf": EKF, "driver": {"publish_tf": False}})) == {}
    assert read(*saved(tmp_path, {})) == read("-p", "ekf:frequency:=30") == {}
    assert caplog.text.count("has no parameters for '/robot/mekf'") == 2


def test_madgwicks_names_count_only_when_no_section_names_the_node(tmp_path):
    file = saved(tmp_path, {"imu_filter": {"yaw_offset": 1}, "camera_imu_filter": {"gain": 2}})
    assert read(*file, node_name="/camera_imu_filter") == {"gain": 2}
    assert read(*file, node_name="/imu_filter") == read(*file) == {"yaw_offset": 1}


def test_the_forms_that_launch_gives_a_list(tmp_path):
    turn = (0.0, 0.0, 1.0, 0.0)
    for arguments in (
        saved(tmp_path, {"/**": {"mag_mounting": turn}}),
        ("-p", f"mag_mounting:={turn}"),
        ("-p", f"mag_mounting:={yaml.dump(turn)}"),
    ):
        assert read(*arguments) == {"mag_mounting": list(turn)}
