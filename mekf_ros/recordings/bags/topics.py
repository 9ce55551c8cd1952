"""Which of a bag's topics carries which sensor."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from mekf_ros.errors import InputError
from mekf_ros.messages import formats
from mekf_ros.messages.formats import FIELD, IMU, POSE, VECTOR
from mekf_ros.recordings.bags.storage import Topic
from mekf_ros.sensors.table import AIDING, BY_NAME


class Role(NamedTuple):
    topic: str  # the standard name
    types: tuple[str, ...]


# In the order in which messages that share a stamp are written.
ROLES = {
    **{
        sensor.name: Role(f"/{sensor.topic}", sensor.types)
        for sensor in sorted(AIDING, key=lambda sensor: not sensor.standing)
    },
    "truth": Role("/truth/pose", (POSE,)),
    "true_bias": Role("/truth/gyro_bias", (VECTOR,)),
    "imu": Role(f"/{BY_NAME['gyro'].topic}", BY_NAME["gyro"].types),
}
_NO_REFERENCE = r"^(?!.*(\b|_)ref(erence)?(\b|_))"
# What a name other than the standard one must match to be taken unasked. The other roles never
# are: a bag's odometry or pose may have been fused from this filter's own output.
_UNASKED = {
    "mag_reference": r"(\b|_)ref(erence)?(\b|_)",
    "sun_reference": r"sun.*(\b|_)ref(erence)?(\b|_)",
    "mag": _NO_REFERENCE,
    "sun": _NO_REFERENCE + r".*sun",
    "imu": "",
}
# Older drivers publish the field as a plain vector; an IMU's own orientation can serve as truth.
_ALSO_ACCEPTED = {
    "mag": (VECTOR,),
    "mag_reference": (VECTOR,),
    "truth": (IMU, formats.QUATERNION, formats.POSE_WITH_COVARIANCE),
}
_log = logging.getLogger("mekf_ros")


def choose_topics(
    bag: object, topics: Sequence[Topic], requests: Sequence[str], needed: str
) -> dict[str, Topic]:
    """A topic for each role that the bag fills. `requests` are "role=/name" or "/name"."""
    topics = [topic for topic in topics if topic.messages]
    chosen = dict(_requested(bag, topics, request) for request in requests)

    def unclaimed() -> list[Topic]:
        # An Imu's orientation can be the truth for its own rates.
        taken = [each for role, each in chosen.items() if role != "truth" or not _is_imu(each)]
        return [topic for topic in topics if topic not in taken]

    for role, standard in ROLES.items():
        for topic in unclaimed():
            if topic.name == standard.topic and topic.type in standard.types:
                chosen.setdefault(role, topic)
    for role in [role for role in ROLES if role not in chosen]:
        found = _candidates(role, unclaimed(), is_spacecraft=bool(chosen.get("sun_reference")))
        if len(found) > 1 and needed in ("imu", role):
            raise InputError(
                f"{bag} has several topics that could be '{role}':\n{_listing(found)}\n"
                f"Choose one with --topic {role}=NAME"
                + ("" if role == needed else f", or none with --topic {role}=none")
            )
        if len(found) == 1:
            chosen[role] = found[0]
            _log.info("using %s as '%s', as there is no %s", found[0].name, role, ROLES[role].topic)
    if not chosen.get(needed):
        raise InputError(
            f"{bag} has no {ROLES[needed].types[0]} messages to use. "
            + (f"Its topics are:\n{_listing(topics)}" if topics else "It holds no messages")
        )
    for topic in unclaimed() if needed == "imu" else ():
        if topic.type == VECTOR and not {"sun", "mag"} & chosen.keys():
            _log.info("%s is not used; --topic mag=NAME or sun=NAME would take it", topic.name)
        elif (role := _only_role(topic.type)) and role not in (*chosen, "truth"):
            _log.info("%s is not used; --topic %s=%s would take it", topic.name, role, topic.name)
    return {role: topic for role, topic in chosen.items() if topic}


def _is_imu(topic: Topic | None) -> bool:
    return topic is not None and topic.type == IMU


def _only_role(kind: str) -> str:
    """The role that a message type implies; empty if there is none, or a choice."""
    roles = [name for name, role in ROLES.items() if kind in role.types]
    return {IMU: "imu", FIELD: "mag", POSE: "truth"}.get(kind, roles[0] if len(roles) == 1 else "")


def _candidates(role: str, free: list[Topic], is_spacecraft: bool) -> list[Topic]:
    standard = ROLES[role]
    typed = [topic for topic in free if topic.type in standard.types]
    if namespaced := [topic for topic in typed if topic.name.endswith(standard.topic)]:
        return namespaced
    if role not in _UNASKED:
        return []
    named = [topic for topic in typed if re.search(_UNASKED[role], topic.name.lower())]
    # A robot's Vector3Stamped is more often Euler angles or a velocity than the sun.
    if role == "sun" and is_spacecraft and not named:
        return [topic for topic in typed if "bias" not in topic.name]
    return named


def _requested(bag: object, topics: Sequence[Topic], request: str) -> tuple[str, Topic | None]:
    role, _, name = request.replace(":=", "=").rpartition("=")
    if role and role not in ROLES:
        raise InputError(f"--topic {request}: '{role}' is not one of {', '.join(sorted(ROLES))}")
    if role and name == "none":
        return role, None
    # A topic's name also stands for the fields within its messages, which are listed after it.
    named = [t for t in topics if f"{t.name.lstrip('/')}.".startswith(f"{name.lstrip('/')}.")]
    named.sort(key=lambda topic: (topic.type not in formats.FORMATS, not _is_imu(topic)))
    if not named:
        raise InputError(f"{bag} has no messages on {name}. Its topics are:\n{_listing(topics)}")
    role = role or _only_role(named[0].type)
    if not role:
        fitting = [each for each in ROLES if named[0].type in ROLES[each].types]
        likely = "sun" if "sun" in fitting or not fitting else fitting[0]
        raise InputError(f"--topic {request}: say what it carries, as in --topic {likely}={name}")
    for topic in named:
        if topic.type in ROLES[role].types + _ALSO_ACCEPTED.get(role, ()):
            return role, topic
    wanted = " or ".join(ROLES[role].types)
    raise InputError(f"{name} is a {named[0].type}, but '{role}' takes a {wanted}")


def _listing(topics: Sequence[Topic]) -> str:
    return "\n".join(f"  {name}  {kind}, {count} messages" for name, kind, count in topics)
