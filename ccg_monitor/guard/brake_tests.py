"""A command that is always cut to the limit never shows the robot braking, so the limit would never rise."""

from __future__ import annotations

import math

RUN_UP, CUT = (2.0, 4.0), (1.0, 3.0)  # the least and the most seconds of each phase. A sluggish robot needs more
SHARE = 0.05  # of the command that is left in a cut
NEARLY = 0.85  # of its way that the speed must have gone for a phase to end


class BrakeTests:
    """While a command is held back for lack of evidence, a run-up and a cut take turns."""

    def __init__(self) -> None:
        self.rest()

    def rest(self) -> None:
        self._began, self._top = math.nan, math.nan  # of this phase; the speed at the start of a cut

    def share(self, now: float, allowed: float, speed: float) -> float:
        """Return the factor on a command that is cut to the speed ``allowed``, for a robot that has ``speed``."""
        age = now - self._began
        if not 0 <= age <= 2 * RUN_UP[1]:
            self._began, self._top = now, math.nan
        elif math.isnan(self._top):
            if age >= RUN_UP[int(speed < NEARLY * allowed)]:
                self._began, self._top = now, speed
        elif age >= CUT[int(self._top - speed < NEARLY * (1 - SHARE) * self._top)]:
            self._began, self._top = now, math.nan
        return 1.0 if math.isnan(self._top) else SHARE
