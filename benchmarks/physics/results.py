"""Outcomes and learned models in a folder, so that a benchmark can be interrupted and taken up again."""

from __future__ import annotations

import copy
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from benchmarks.physics.filters import Approach, Guarded, Unfiltered
from benchmarks.physics.runs import CAREFUL, SETUPS, SUITED, Case, Outcome, Watcher, learn, run, warmed_up

LOOK_AHEADS = (0.6, 0.8, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0, 6.0)  # seconds: what tuning chooses from
GUARDS = ("guard", "declared", "cold")  # with defaults; with an assumed deceleration; with its model just loaded
Method = str | float  # those, "careful", "hasty", "bring-up", or a look-ahead of the approach rule


class Results:
    """The folder `guard` holds all that depends on the monitor, and `baselines.jsonl` the rest."""

    def __init__(self, folder: Path) -> None:
        self._guard, self._baselines = folder / "guard" / "runs.jsonl", folder / "baselines.jsonl"
        self._guard.parent.mkdir(parents=True, exist_ok=True)
        self._known: dict[tuple[int, Method], Outcome] = {}
        self._warm: dict[tuple[object, ...], Guarded] = {}
        for path in filter(Path.exists, (self._guard, self._baselines)):
            for row in map(json.loads, path.read_text().splitlines()):
                key = row.pop("run"), row.pop("method")
                self._known[key] = Outcome(**row)

    def has(self, case: Case, method: Method) -> bool:
        return (case.number, method) in self._known

    def outcome(self, case: Case, method: Method) -> Outcome:
        """Return a stored outcome, or drive the run and store that."""
        if not self.has(case, method):
            outcome = self._known[case.number, method] = self.drive(case, method)
            with (self._guard if method in GUARDS else self._baselines).open("a") as file:
                file.write(json.dumps({"run": case.number, "method": method, **asdict(outcome)}) + "\n")
        return self._known[case.number, method]

    def drive(self, case: Case, method: Method, watch: Watcher | None = None) -> Outcome:
        if method in GUARDS:
            return run(case, self.guarded(case, method), watch=watch)
        if method == "bring-up":
            return run(case, Approach(1.2, min_points=6, padding=0.01), watch=watch)
        between = Unfiltered() if isinstance(method, str) else Approach(method)
        return run(case, between, CAREFUL if method == "careful" else None, watch)

    def guarded(self, case: Case, method: Method) -> Guarded:
        if method == "cold":
            return Guarded(case.setup.robot, self.model(case))
        if (key := (case.setup, case.is_loaded, method)) not in self._warm:
            self._warm[key] = warmed_up(case, self.model(case), SUITED * (method == "declared"))
        return copy.deepcopy(self._warm[key])

    def model(self, case: Case) -> Path:
        path = self._guard.with_name(f"model-{SETUPS.index(case.setup)}.json")
        if not path.exists() and learn(case.setup, path):
            path.with_suffix(".contact").touch()
        return path

    def learning_drives(self) -> tuple[int, int]:
        """Return how many there were, and how many of them had a contact."""
        models, contacts = (len(list(self._guard.parent.glob(f"model-*.{end}"))) for end in ("json", "contact"))
        return models, contacts

    def tuned(self, cases: Sequence[Case]) -> float:
        """Return the shortest look-ahead that touches nothing in these very runs, or else has the fewest contacts."""

        def contacts(look_ahead: float) -> Iterator[bool]:
            return (self.outcome(case, look_ahead).end == "contact" for case in cases)

        clean = next((each for each in LOOK_AHEADS if not any(contacts(each))), None)
        return clean or min(LOOK_AHEADS, key=lambda each: sum(contacts(each)))
