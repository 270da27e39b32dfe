"""Keeps the demo, the tests and the benchmarks away from any real robot."""

from __future__ import annotations

import os
import secrets


def isolate() -> None:
    """Confine this process and its children to this machine, in a ROS domain other than the user's."""
    taken = os.environ.get("ROS_DOMAIN_ID", "0")
    # The ports of domains above 101 collide with Linux's ephemeral ones.
    os.environ["ROS_DOMAIN_ID"] = secrets.choice([str(domain) for domain in range(50, 102) if str(domain) != taken])
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for way_out in (
        "ROS_STATIC_PEERS",
        "ROS_DISCOVERY_SERVER",
        "CYCLONEDDS_URI",
        "FASTDDS_DEFAULT_PROFILES_FILE",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
    ):
        os.environ.pop(way_out, None)


def private_namespace(purpose: str) -> str:
    """Return a namespace that nothing else uses."""
    return f"/{purpose}_{secrets.token_hex(4)}"
