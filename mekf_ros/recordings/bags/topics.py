"""Which of a bag's topics carries which sensor."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from mekf_ros.errors import InputError
from mekf_ros.recordings.bags.cdr import FIELD, IMU, POSE, VECTOR
from mekf_ros.recordings.bags.storage import Topic


class Role(NamedTuple):
    topic: str  # the standard name
    type: str
    named: str | None  # what another name must match to be taken unasked; None: never taken


_NO_REFERENCE = r"^(?!.*(\b|_)ref(erence)?(\b|_))"
# In the order in which messages that share a stamp are written.
ROLES = {
    "mag_reference": Role("/imu/mag_reference", FIELD, r"(\b|_)ref(erence)?(\b|_)"),
    "sun_reference": Role("/sun/reference", VECTOR, r"sun.*(\b|_)ref(erence)?(\b|_)"),
    "mag": Role("/imu/mag", FIELD, _NO_REFERENCE),
    "sun": Role("/sun/vector", VECTOR, _NO_REFERENCE + r".*sun"),
    "truth": Role("/truth/pose", POSE, None),
    "true_bias": Role("/truth/gyro_bias", VECTOR, None),
    "imu": Role("/imu/data_raw", IMU, ""),
}
# Older drivers publish the field as a plain vector; an IMU's own orientation can serve as truth.
_ALSO_ACCEPTED = {"mag": VECTOR, "mag_reference": VECTOR, "truth": IMU}
_log = logging.getLogger("mekf_ros")


def choose_topics(
    bag: object, topics: Sequence[Topic], requests: Sequence[str], needed: str
) -> dict[str, Topic]:
    """A topic for each role that the bag fills. `requests` are "role=/name" or "/name"."""
    topics = [topic for topic in topics if topic.messages]
    chosen = dict(_requested(bag, topics, request) for request in requests)
    for role, standard in ROLES.items():
        for topic in topics:
            if topic[:2] == standard[:2] and topic not in chosen.values():
                chosen.setdefault(role, topic)
    for role in [role for role in ROLES if role not in chosen]:
        free = [topic for topic in topics if topic not in chosen.values()]
        found = _candidates(role, free, is_spacecraft=bool(chosen.get("sun_reference")))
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
            f"{bag} has no {ROLES[needed].type} messages to use. "
            + (f"Its topics are:\n{_listing(topics)}" if topics else "It holds no messages")
        )
    for topic in topics:
        unclaimed = topic.type == VECTOR and topic not in chosen.values()
        if unclaimed and needed == "imu" and not {"sun", "mag"} & chosen.keys():
            _log.info("%s is not used; --topic mag=NAME or sun=NAME would take it", topic.name)
    return {role: topic for role, topic in chosen.items() if topic}


def _candidates(role: str, free: list[Topic], is_spacecraft: bool) -> list[Topic]:
    standard = ROLES[role]
    typed = [topic for topic in free if topic.type == standard.type]
    if namespaced := [topic for topic in typed if topic.name.endswith(standard.topic)]:
        return namespaced
    if standard.named is None:
        return []
    named = [topic for topic in typed if re.search(standard.named, topic.name.lower())]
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
    named = [topic for topic in topics if topic.name.lstrip("/") == name.lstrip("/")]
    if not named:
        raise InputError(f"{bag} has no messages on {name}. Its topics are:\n{_listing(topics)}")
    role = role or {IMU: "imu", FIELD: "mag", POSE: "truth"}.get(named[0].type, "")
    if not role:
        raise InputError(f"--topic {request}: say what it carries, as in --topic sun={name}")
    for topic in named:
        if topic.type in (ROLES[role].type, _ALSO_ACCEPTED.get(role)):
            return role, topic
    raise InputError(f"{name} is a {named[0].type}, but '{role}' takes a {ROLES[role].type}")


def _listing(topics: Sequence[Topic]) -> str:
    return "\n".join(f"  {name}  {kind}, {count} messages" for name, kind, count in topics)
