"""A test's side of the conversation with real ROS processes."""

import contextlib
import math
import os
import re
import signal
import subprocess
import sys
import time

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, MagneticField
from std_msgs.msg import Header

from mekf_ros.ros.trial import NODE_COMMAND

MEKF = (sys.executable, "-m", "mekf_ros.cli.main")
DEPTH = 5000
OWN_TF = ("-r", "/tf_static:=tf_static")
GRAVITY = (0.0, 0.0, 9.80665)
NORTH_ALONG_X = (20e-6, 0.0, -40e-6)
START = 100.0  # s, the first stamp


def header(t, frame="imu_link"):
    sec, nanosec = divmod(round(t * 1e9), 10**9)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def vector(values):
    return Vector3(**dict(zip("xyz", map(float, values))))


def imu(t, gyro=(0, 0, 0), accel=GRAVITY, frame="imu_link"):
    return Imu(
        header=header(t, frame), angular_velocity=vector(gyro), linear_acceleration=vector(accel)
    )


def mag(t, field=NORTH_ALONG_X, frame="imu_link"):
    return MagneticField(header=header(t, frame), magnetic_field=vector(field))


def description(*transforms):
    from tf2_msgs.msg import TFMessage

    message = TFMessage()
    for parent, child, rotation in transforms:
        transform = TransformStamped(header=header(0, parent), child_frame_id=child)
        transform.transform.rotation = Quaternion(**dict(zip("xyzw", map(float, rotation))))
        message.transforms.append(transform)
    return message


def xyz(value):
    return (value.x, value.y, value.z)


def xyzw(value):
    return (value.x, value.y, value.z, value.w)


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9


def yaw_deg(message):
    x, y, z, w = xyzw(message.orientation)
    return math.degrees(math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))


class Process:
    """A child in a process group of its own, with its output in a file."""

    def __init__(self, command, log, **options):
        self._log = log
        with open(log, "wb") as file:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    @property
    def warnings(self):
        """Those of the node, not of the middleware."""
        return re.findall(r"^\[WARN\] \S+ \[\S*mekf\]: (.*)$", self.output, re.MULTILINE)

    @property
    def running(self):
        return self.popen.poll() is None

    @property
    def group_is_alive(self):
        try:
            os.killpg(self.popen.pid, 0)
        except ProcessLookupError:
            return False
        return True

    def wait(self):
        return self.popen.wait(60)

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()

    def close(self):
        """Gently first: a killed participant lingers in the graph and in shared memory."""
        if self.running:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.popen.send_signal(signal.SIGINT)
                self.popen.wait(10)
        if self.group_is_alive:
            os.killpg(self.popen.pid, signal.SIGKILL)
            self.popen.wait()


class Rig:
    def __init__(self, context, namespace, folder):
        self.namespace = namespace
        self.node = Node("rig", namespace=namespace, context=context)
        self.filter = None
        self.t = START
        self._folder = folder
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._processes = []
        self._mag_heard = None

    def run(self, *command, **options):
        process = Process(command, self._folder / f"{len(self._processes)}.log", **options)
        self._processes.append(process)
        return process

    def start(self, *arguments, command=NODE_COMMAND, **parameters):
        """Start the node. Parameter values are given as on the command line."""
        options = [
            word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")
        ]
        namespace = ("-r", f"__ns:={self.namespace}")
        self.filter = self.run(*command, "--ros-args", *namespace, *arguments, *options)
        return self.filter

    def connect(self, qos=DEPTH):
        self.answers = self.listen(Imu, "imu/data")
        self.imu = self.publisher(Imu, "imu/data_raw", qos)
        self.mag = self.publisher(MagneticField, "imu/mag", qos)

    def wait_for(self, condition, timeout=30.0):
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            logs = (process.output for process in self._processes)
            assert time.monotonic() < deadline, "timed out:\n" + "\n".join(logs)
            self._executor.spin_once(timeout_sec=0.01)
        return result

    def pause(self, duration):
        end = time.monotonic() + duration
        self.wait_for(lambda: time.monotonic() > end)

    def wait_for_log(self, *words):
        """The node's first line that has all the words."""

        def found():
            lines = self.filter.output.splitlines()
            return next((line for line in lines if all(word in line for word in words)), None)

        return self.wait_for(found)

    def publisher(self, kind, topic, qos=DEPTH):
        """Discovery keeps its order, so the node then knows the earlier listeners too."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait_for(publisher.get_subscription_count)
        return publisher

    def listen(self, kind, topic, raw=False):
        received = []
        self.node.create_subscription(kind, topic, received.append, DEPTH, raw=raw)
        return received

    def call(self, kind, name, **request):
        client = self.node.create_client(kind, name)
        self.wait_for(client.service_is_ready)
        future = client.call_async(kind.Request(**request))
        self.wait_for(future.done)
        self.node.destroy_client(client)
        return future.result()

    def describe(self, *transforms):
        """Publish (parent, child, quaternion) on the /tf_static of `OWN_TF`."""
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        message = description(*transforms)
        publisher = self.publisher(type(message), "tf_static", latched)
        publisher.publish(message)
        return publisher

    def send(self, messages):
        """Publish them in order, and return the answers to the IMU messages among them."""
        before = expected = len(self.answers)
        for message in messages:
            is_imu = isinstance(message, Imu)
            (self.imu if is_imu else self.mag).publish(message)
            if not is_imu and self._mag_heard is not self.mag:
                # That this side has matched the node does not mean that the node has matched it.
                self.wait_for(lambda: self.mag.wait_for_all_acked(Duration(seconds=0.05)))
                self._mag_heard = self.mag
            expected += is_imu
            if expected - len(self.answers) > 50:
                self._wait_for_answers(expected)
        self._wait_for_answers(expected)
        return self.answers[before:]

    def _wait_for_answers(self, count):
        self.wait_for(lambda: len(self.answers) >= count)

    def hold(self, duration, field=NORTH_ALONG_X, mag_frame="imu_link", **reading):
        """Send a steady 50 Hz stream, carrying on in time, and return the answers."""
        messages = []
        for _ in range(round(50 * duration)):
            messages += [mag(self.t, field, mag_frame)] if field else []
            messages.append(imu(self.t, **reading))
            self.t += 0.02
        return self.send(messages)

    def diagnostics(self, condition=lambda statuses: True):
        """The node's next statuses that meet the condition, by part, with `values` as a dict."""
        reports = self.listen(DiagnosticArray, "/diagnostics")
        prefix = f"{self.namespace[1:]}/mekf: "

        def latest():
            statuses = {
                status.name.removeprefix(prefix): {
                    "level": status.level,
                    "message": status.message,
                    "stamp": seconds(reports[-1]),
                    **{pair.key: pair.value for pair in status.values},
                }
                for status in (reports[-1].status if reports else [])
                if status.name.startswith(prefix)
            }
            return statuses and condition(statuses) and statuses

        return self.wait_for(latest)

    def close(self):
        for process in self._processes:
            process.close()
        self._executor.shutdown()
        self.node.destroy_node()
        assert self.filter is None or "Traceback" not in self.filter.output, self.filter.output
