"""Compares stops: over time, and between robots.

Stops from different speeds are compared by their *length*: a stop's distance over that of the curve a·v + b·v² which
fits all stops of that profile and direction.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import median
from typing import Any

import numpy as np
from scipy.optimize import nnls

Logs = Mapping[str, Mapping[str, Any]]  # as `gather` gives them, by their names
NOTABLE = 0.2  # share by which stops must be longer to be pointed out
FEWEST = 2  # stops at each end of a trend
SLOWEST = 0.3  # of the fastest stop's speed; the way from a crawl is mostly noise


def lengths(logs: Logs) -> list[dict[str, Any]]:
    """Return the stops that tell, oldest first, each with its length, its robot's name, and else its log's."""
    groups: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for name, log in logs.items():
        for stop in log["stops"]:
            groups[stop["profile"], stop["direction"]].append(
                {**stop, "robot": log["robot"], "who": log["robot"] or name}
            )
    found = []
    for stops in groups.values():
        fastest = max(stop["speed"] for stop in stops)
        stops = [stop for stop in stops if stop["speed"] >= SLOWEST * fastest and stop["distance"] > 0]
        if stops:
            speeds, ways = np.transpose([(stop["speed"], stop["distance"]) for stop in stops])
            shares = np.column_stack((speeds, speeds**2)) / ways[:, None]
            found += [
                {**stop, "length": 1 / share}
                for stop, share in zip(stops, shares @ nnls(shares, np.ones(len(stops)))[0], strict=True)
            ]
    return sorted(found, key=lambda stop: stop["stamp"])


def _by(stops: list[dict[str, Any]], key: str) -> dict[tuple[str, str], list[float]]:
    groups = defaultdict(list)
    for stop in stops:
        groups[stop[key], stop["profile"]].append(float(stop["length"]))
    return groups


def trends(stops: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yield by how much the last third of a robot's stops is longer than the first. Unnamed logs count as one robot."""
    for (robot, profile), own in _by(stops, "robot").items():
        if (third := len(own) // 3) >= FEWEST:
            change = median(own[-third:]) / median(own[:third]) - 1
            yield {"robot": robot, "profile": profile, "stops": len(own), "change": change}


def outliers(stops: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Yield the robots whose stops are notably longer than the others' in the same profile."""
    usual = {key: median(own) for key, own in _by(stops, "who").items()}
    for (who, profile), length in usual.items():
        others = [value for (other, same), value in usual.items() if other != who and same == profile]
        if others and (excess := length / median(others) - 1) > NOTABLE:
            yield {"robot": who, "profile": profile, "excess": excess}
