"""Keeps DDS on this host, and away from whatever else runs on it."""

from __future__ import annotations

import os
import random
import socket

from mekf_ros.errors import InputError

_DOMAINS = range(1, 102)  # those whose ports lie below Linux's ephemeral range
_WIDER_DISCOVERY = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
)


def isolate() -> None:
    """Give this process and its children an unused domain, on the loopback interface only."""
    for name in _WIDER_DISCOVERY:
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(_unused_domain())


def _unused_domain() -> int:
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        # RTPS gives the participants of a domain these discovery ports, in turn.
        if all(_is_free(7410 + 250 * domain + 2 * participant) for participant in range(8)):
            return domain
    raise InputError("every ROS domain on this host is in use")


def _is_free(port: int) -> bool:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
