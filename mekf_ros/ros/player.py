"""Replays a bag over DDS, with /clock, and loses neither its first nor its last message."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any

from rclpy.context import Context
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from mekf_ros.messages.transforms import STATIC_TOPIC, TRANSFORMS, encode_transforms
from mekf_ros.recordings.bags.reader import BagRecording
from mekf_ros.recordings.bags.topics import ROLES
from mekf_ros.ros.answers import Answers, Listener
from mekf_ros.ros.endpoints import message_class
from mekf_ros.ros.topics import PLAYER_NAME, QUEUE_DEPTH

_NOT_REPLAYED = ("/clock", "/rosout", "/parameter_events", STATIC_TOPIC)
_GLOBAL = ("/tf", STATIC_TOPIC, "/diagnostics")  # the others follow the player's namespace
_CLOCK_PERIOD = 0.01  # s of wall time
_POLL_PERIOD = 0.0005  # s
_LONGEST_PAUSE = 60.0  # s of the recording; a longer one is a clock that was set
_CATCH_UP = 0.1  # s of wall time that may be made up for in a burst
_ACKNOWLEDGED_WITHIN = 10.0  # s
_SUBSCRIBED_WITHIN = 5.0  # s
_log = logging.getLogger("mekf_ros")


class Player:
    def __init__(
        self,
        context: Context,
        recording: BagRecording,
        listener: Listener | None = None,
    ) -> None:
        bag = self._bag = recording.bag
        self._transforms = recording.transforms()
        self._node = Node(PLAYER_NAME, context=context, start_parameter_services=False)
        self._answers = Answers(self._node, listener)
        self._clock = self._node.create_publisher(Clock, "/clock", 10)
        self._next_clock = 0.0
        self._roles = recording.roles
        self._imu = self._roles["imu"].name
        standard = {role.topic for role in ROLES.values()}
        chosen = {topic.name for topic in self._roles.values()}
        self._publishers = {
            name: publisher
            for name, kind, count in bag.topics
            if count and name not in _NOT_REPLAYED and name not in standard - chosen
            if (publisher := self._advertise(name, kind))
        }
        # A sensor recorded under another name goes to the filter's topic, if that is listened to.
        self._renamed = {
            topic.name: publisher
            for role, topic in self._roles.items()
            if topic.name != ROLES[role].topic and (role == "imu" or topic.name != self._imu)
            if (publisher := self._advertise(ROLES[role].topic, topic.type))
        }

    @property
    def answered(self) -> int:
        """The number of IMU messages that a filter has answered."""
        return self._answers.count

    def play(self, rate: float, delay: float, on_progress: Callable[[float], object]) -> int:
        """Returns the number of messages. `on_progress` is called often, also while waiting."""
        self._publish_description()
        self._wait_for_subscribers(delay, lambda: on_progress(0.0))
        self._wait_for_aiding(lambda: on_progress(0.0))
        self._choose_publishers()
        total = sum(count for name, _, count in self._bag.topics if name in self._publishers)
        played = logged = 0
        due, previous = time.monotonic(), None
        for topic, _, logged, data in self._bag.messages(self._publishers):
            log_time = logged * 1e-9
            pause = 0.0 if previous is None else log_time - previous
            due += pause / rate if 0.0 < pause <= _LONGEST_PAUSE else 0.0
            previous = log_time
            while (now := time.monotonic()) < due or self._answers.lag_behind(log_time):
                if now < due:
                    self._tick(logged - round(1e9 * min((due - now) * rate, pause)), now)
                self._idle()
                on_progress(played / total)
            due = max(due, now - _CATCH_UP)
            self._tick(logged, now)
            self._publishers[topic].publish(data)
            if topic == self._imu:
                self._answers.expect(data, log_time)
                self._answers.poll()
            played += 1
            if played % 1000 == 0:
                on_progress(played / total)
        self._clock.publish(_clock(logged))
        self._wait_until_received()
        return played

    def _advertise(self, name: str, kind: str) -> Any:
        latched = name == STATIC_TOPIC
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        try:
            return self._node.create_publisher(
                message_class(kind),
                name if name in _GLOBAL else name.lstrip("/"),
                QoSProfile(depth=QUEUE_DEPTH, durability=durability),
            )
        except (ImportError, AttributeError, TypeError, ValueError, RuntimeError) as error:
            _log.warning("%s (%s) is left out: %s", name, kind, error)
            return None

    def _publish_description(self) -> None:
        """Ahead of the data, as a robot's is there before its sensors start."""
        if self._transforms and (publisher := self._advertise(STATIC_TOPIC, TRANSFORMS)):
            publisher.publish(encode_transforms(self._transforms))

    def _subscribers(self, publisher: Any) -> int:
        own = publisher.topic_name == self._answers.topic
        return max(publisher.get_subscription_count() - own, 0)

    def _wait_for_subscribers(self, delay: float, meanwhile: Callable[[], object]) -> None:
        """Until the IMU topic has had one for `delay` s.

        Whether the filter has discovered its own listeners yet cannot be seen from here.
        """
        imu = [each[self._imu] for each in (self._publishers, self._renamed) if self._imu in each]
        _log.info("waiting for a subscriber on %s", " or ".join(each.topic_name for each in imu))
        last_alone = time.monotonic()
        while True:
            if not any(map(self._subscribers, imu)):
                last_alone = time.monotonic()
            elif time.monotonic() - last_alone >= delay:
                return
            time.sleep(0.02)
            meanwhile()

    def _wait_for_aiding(self, meanwhile: Callable[[], object]) -> None:
        """The filter subscribes to a topic of several types only once it sees the publisher."""
        awaited = [
            self._renamed.get(topic.name) or self._publishers.get(topic.name)
            for role, topic in self._roles.items()
            if len(ROLES[role].types) > 1
        ]
        deadline = time.monotonic() + _SUBSCRIBED_WITHIN
        while time.monotonic() < deadline and not all(
            self._subscribers(publisher) for publisher in awaited if publisher
        ):
            time.sleep(0.02)
            meanwhile()

    def _choose_publishers(self) -> None:
        for name, publisher in self._renamed.items():
            if self._subscribers(publisher):
                _log.info("playing %s as %s", name, publisher.topic_name)
                self._publishers[name] = publisher
        answerers = [
            endpoint
            for endpoint in self._node.get_publishers_info_by_topic(self._answers.topic)
            if endpoint.node_name != self._node.get_name()
        ]
        self._answers.expected = bool(answerers)
        for name, publisher in list(self._publishers.items()):
            if answerers and name != self._imu and publisher.topic_name == self._answers.topic:
                _log.info("%s is left out, since a running filter publishes it", name)
                del self._publishers[name]

    def _tick(self, logged: int, now: float) -> None:
        if now >= self._next_clock:
            self._next_clock = now + _CLOCK_PERIOD
            self._clock.publish(_clock(logged))

    def _idle(self) -> None:
        time.sleep(_POLL_PERIOD)
        self._answers.poll()

    def _wait_until_received(self) -> None:
        while self._answers.outstanding:
            self._idle()
        deadline = time.monotonic() + _ACKNOWLEDGED_WITHIN
        for publisher in (*self._publishers.values(), self._clock):
            # In short steps, since Ctrl-C cannot interrupt the wait.
            while not publisher.wait_for_all_acked(Duration(seconds=0.1)):
                if time.monotonic() > deadline:
                    _log.warning("a subscriber of %s did not confirm the end", publisher.topic_name)
                    break


def _clock(nanoseconds: int) -> Clock:
    return Clock(clock=Time(nanoseconds=min(max(nanoseconds, 0), 2**31 * 10**9 - 1)).to_msg())
