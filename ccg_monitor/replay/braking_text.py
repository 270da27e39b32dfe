"""The evidence on the brakes as tables and sentences, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ccg_monitor.monitor.evidence import units

Evidence = Mapping[str, Any]  # an `Evidence` as plain data
ABOUT = 1.03  # a stop from a measured speed this near to a row's is one from that speed
HEADING = ("Direction", "From", "The guard allows for", "Stops from up to there", "The longest of them")


def rows(evidence: Evidence) -> Iterator[tuple[str, ...]]:
    """Yield a row for each direction that was driven and each speed, up to the first above those driven."""
    for name, direction in evidence["directions"].items():
        below, (speed_unit, unit) = 0.0, units(name)
        for speed, assumed in direction["assumed"]:
            if ABOUT * below >= direction["top_speed"]:
                break
            ways = [
                s["distance"]
                for s in evidence["stops"]
                if s["direction"] == name and below < s["speed"] / ABOUT <= speed
            ]
            longest = f"{max(ways):.2f} {unit}" if ways else ""
            yield name, f"{speed:g} {speed_unit}", f"{assumed:.2f} {unit}", str(len(ways) or ""), longest
            below = speed


def remarks(evidence: Evidence) -> Iterator[str]:
    if evidence["on_probation"]:
        yield "The braking is on probation, so the guard allows for longer stops than it has seen."
    if evidence["lacking"]:
        yield f"Commissioning still lacks: {'; '.join(evidence['lacking'])}."


def title(profile: str) -> str:
    return f"profile {profile}" if profile else "no profile"
