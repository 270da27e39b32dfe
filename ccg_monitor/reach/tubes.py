"""Tubes: what the monitor predicts, step by step."""

from __future__ import annotations

from dataclasses import dataclass

from ccg_monitor.arrays import Array


@dataclass(frozen=True)
class PlanarTube:
    """Where a ground robot can be at K + 1 times, in the state's frame. Row 0 is the last measurement.

    At the fraction s of step k, the body origin is within ``bulge[k]`` of (1 − s)·polygons[k] ⊕ s·polygons[k + 1],
    and the heading within ``heading_bulge[k]`` of the same blend of the two heading intervals.
    """

    times: Array  # (K + 1,) seconds on the state's clock
    centers: Array  # (K + 1, 3) x, y and unwrapped yaw of the centre prediction
    polygons: Array  # (K + 1, D, 2) convex, anticlockwise, symmetric about the centre; corners may coincide
    heading_radii: Array  # (K + 1,) half-width of the heading, radians
    velocities: Array  # (K, 3) centre of the forward, sideways and turning speed during each step
    velocity_radii: Array  # (K, 3) their half-widths
    bulge: Array  # (K,) metres
    heading_bulge: Array  # (K,) radians


@dataclass(frozen=True)
class LinearTube:
    """Bounds on a state vector at K + 1 times. Row 0 is the last measurement.

    An angle starts at its measured value and runs on from there without wrapping.
    """

    times: Array  # (K + 1,) seconds on the state's clock
    centers: Array  # (K + 1, n)
    radii: Array  # (K + 1, n) half-widths
    normals: Array  # (H, n) further directions, those of the configured half-spaces
    normal_radii: Array  # (K + 1, H) half-widths of normal · state

    @property
    def lower(self) -> Array:
        return self.centers - self.radii

    @property
    def upper(self) -> Array:
        return self.centers + self.radii


Tube = PlanarTube | LinearTube
