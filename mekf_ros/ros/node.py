"""The filter node: a thin shell that connects an Estimator to topics and parameters."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.context import Context
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from mekf_ros.errors import InputError
from mekf_ros.errors.log import logging_at
from mekf_ros.estimator.live import Estimator
from mekf_ros.messages import formats
from mekf_ros.messages.formats import FIELD, FORMATS
from mekf_ros.parameters.declaration import PARAMETERS, WITHOUT_EFFECT
from mekf_ros.parameters.settings import load_settings
from mekf_ros.ros import declaration
from mekf_ros.ros.arguments import Source, read_parameters
from mekf_ros.ros.backlog import Backlog
from mekf_ros.ros.endpoints import Waiter
from mekf_ros.ros.inputs import Input, Received
from mekf_ros.ros.log import ToRos
from mekf_ros.ros.monitor import Monitor
from mekf_ros.ros.mountings import Mountings
from mekf_ros.ros.outputs import Outputs
from mekf_ros.ros.readings import aiding_reading, is_flagged, vector_of
from mekf_ros.sensors.table import AIDING, BY_NAME


class FilterNode(Node):
    def __init__(self, context: Context, sources: Sequence[Source]) -> None:
        super().__init__("mekf", context=context)
        with logging_at(logging.INFO, ToRos(self)):
            given = read_parameters(sources, self.get_fully_qualified_name())
            own = {name: given.pop(name) for name in PARAMETERS if name in given}
            self._estimator = Estimator(load_settings(parameters=own).for_dump())
        settings = self._estimator.settings  # with what calibration_file holds
        self._outputs = Outputs(self, self._estimator)
        self._use_sim_time(given.pop("use_sim_time", False))
        declaration.declare(self, settings)
        self.add_on_set_parameters_callback(self._reconfigure)
        self.create_service(Trigger, "~/reset", self._reset)
        self.create_service(Trigger, "~/tare", self._tare)
        self.create_service(Trigger, "~/save_calibration", self._save_calibration)

        inputs = self.inputs = self._subscribe(given)
        aiding = [inputs[sensor.name] for sensor in AIDING]
        survey = Mountings(self, self._estimator, inputs, self._outputs.imus).update
        self._backlog = Backlog(
            Waiter(self), inputs["gyro"], aiding, self._on_imu, self._on_aiding, survey
        )
        for name, value in given.items():
            if not self.has_parameter(name) or self.get_parameter(name).value != value:
                self.get_logger().warning(f"{name} has no effect on this node")
        self.monitor = Monitor(self, self._estimator, inputs, self._backlog)
        self.get_logger().info(
            f"{settings.mode} mode, {settings.variant}: listening on {inputs['gyro'].topic}"
        )

    def work(self, until: float) -> None:
        """Wait for messages and filter them, at most until that time on the monotonic clock."""
        self._backlog.take(until)
        self._backlog.work(until)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Every change from outside passes here before rclpy checks its type."""
        try:
            parameter_list = declaration.changes(self, parameter_list)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if not parameter_list:
            return SetParametersResult(successful=True)
        result = super().set_parameters_atomically(parameter_list)
        unset = self._estimator.settings.left_unset  # less any that has now been set
        if unset != self.get_parameter("left_unset").value:
            super().set_parameters_atomically([Parameter("left_unset", value=unset)])
        return result

    def _use_sim_time(self, value: Any) -> None:
        if not isinstance(value, bool):
            raise InputError(f"use_sim_time must be true or false, not {value!r}")
        self.set_parameters([Parameter("use_sim_time", value=value)])

    def _subscribe(self, overrides: dict[str, Any]) -> dict[str, Input]:
        """Subscribe to each input, and take the QoS overrides that apply out of `overrides`."""
        inputs = {}
        # The IMU last, so that whoever has discovered that one has discovered the whole node.
        for sensor in (*AIDING, BY_NAME["gyro"]):
            topic = self.resolve_topic_name(sensor.topic)
            reliability = overrides.pop(f"qos_overrides.{topic}.subscription.reliability", None)
            inputs[sensor.name] = Input(self, sensor, reliability == "best_effort")
        return inputs

    def follow_publishers(self, thoroughly: bool) -> None:
        for source in self.inputs.values():
            source.follow_publishers(thoroughly)

    def _on_aiding(self, source: Input, message: Received) -> None:
        add = getattr(self._estimator, f"add_{source.sensor.name}")
        form, values = message.form, message.values
        if form is FORMATS[FIELD]:
            source.flagged |= is_flagged(values)
            add(message.t, vector_of(values))
        else:
            add(message.t, *aiding_reading(source.sensor, form, values))
        if source.sensor.name == "mag" and not self._backlog.is_overloaded:
            self._outputs.publish_mag_bias(message.stamp, message.frame)

    def _on_imu(self, message: Received) -> None:
        gyro, accel = message.values[formats.GYRO], message.values[formats.ACCEL]
        if is_flagged(gyro) or is_flagged(accel):
            self.inputs["gyro"].flagged = True
        estimate = self._estimator.add_imu(message.t, vector_of(gyro), vector_of(accel))
        if not self._backlog.is_overloaded or self._outputs.is_overdue():
            self._outputs.publish(message, estimate)
        self.monitor.keep_up(message.t)

    def _reconfigure(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {each.name: each.value for each in parameters if each.name in PARAMETERS}
        try:
            if changes.get("publish_tf"):
                self._outputs.advertise_tf()
            self._estimator.configure(**changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        unused = ", ".join(name for name in WITHOUT_EFFECT if name in changes)
        return SetParametersResult(
            successful=True, reason=unused and f"{unused}: no effect on this filter"
        )

    def _reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._estimator.reset()
        response.success, response.message = True, "the filter starts afresh"
        self.get_logger().info(f"reset: {response.message}")
        return response

    def _tare(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._outputs.imus.tare()
        response.success, response.message = True, "the relative yaw is now 0"
        self.get_logger().info(f"tare: {response.message}")
        return response

    def finish(self) -> None:
        if self._estimator.settings.save_calibration_on_exit:
            self._save_calibration(Trigger.Request(), Trigger.Response())

    def _save_calibration(
        self, _request: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        try:
            response.message = f"saved as {self._estimator.save_calibration()}"
            response.success = True
        except (InputError, OSError) as error:
            response.message = str(error)
        self.get_logger().info(f"save_calibration: {response.message}")
        return response
