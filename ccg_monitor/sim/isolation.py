"""Keeps the demo, the tests and the benchmarks away from any real robot."""

from __future__ import annotations

import secrets
from collections.abc import MutableMapping

WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
)


def isolate(environment: MutableMapping[str, str]) -> str:
    """Confine the processes of an environment to this machine, in a ROS domain other than the user's. Return that."""
    taken = environment.get("ROS_DOMAIN_ID", "0")
    # The ports of domains above 101 collide with Linux's ephemeral ones.
    domain = secrets.choice([str(number) for number in range(50, 102) if str(number) != taken])
    environment.update(ROS_DOMAIN_ID=domain, ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    for variable in WAYS_OUT:
        environment.pop(variable, None)
    return domain


def private_namespace(purpose: str) -> str:
    """Return a namespace that nothing else uses."""
    return f"/{purpose}_{secrets.token_hex(4)}"
