"""The player's markup and data. player.js brings it to life; without JavaScript it stays hidden."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ccg_monitor.journal.frames import setting
from ccg_monitor.replay.report.digest import LANES, Digest
from ccg_monitor.replay.report.drawing import COLORS, ZONES
from ccg_monitor.replay.report.film import Frame
from ccg_monitor.replay.report.markup import Html, tag

STATUSES = ("safe", "unknown", "warning", "unsafe")
CONTROLS = Html("""<canvas id="view" role="img" aria-label="The robot at the chosen moment"></canvas>
<canvas id="strip" role="img" aria-label="Status over time"></canvas>
<input id="slider" type="range" min="0" value="0" aria-label="Time" autocomplete="off">
<p id="status"></p><p id="guard"></p>
<div class="controls">
<button id="play" type="button">Play</button>
<output id="clock"></output>
<label>Speed <select id="rate"><option value="0.25">¼×<option value="1" selected>1×<option value="4">4×
<option value="16">16×<option value="64">64×</select></label>
<label class="planar">View <select id="span"><option value="2">close<option value="4.5" selected>near
<option value="12">far<option value="0">whole path</select></label>
<label class="states">States <select id="page"><option value="-1">those in trouble first</select></label>
</div>""")
LEGENDS = {
    "planar": "The outline is the robot. The tube of its centre has the colour of the status, and the pale shape "
    "around it is the room that the body may take. The black line is where the robot really went next. Dark dots are "
    "obstacles, and ringed crosses those that caused an alarm or a cut. The blue outline is the room that the guard "
    "needs for a stop. In the square round the robot, white is free, grey "
    "is unseen, dark grey is occupied, and orange is an edge of the ground. A violet circle is something that moves, "
    "with where it may go.",
    "linear": "The black line is what each state really did, and the dashed lines are its limits. The tube has the "
    "colour of the status. A limit that it touches is thick, and the name of a state in trouble is red.",
}


def player(film: dict[str, Any], frames: Sequence[Frame], remark: str) -> Iterator[Html]:
    """``film`` is the frames' setting, the number of ``rows``, and ``lanes`` that mark runs of ``stride`` rows."""
    if not frames:
        return
    model = "planar" if film["model"] == "planar" else "linear"
    data = {**film, "colors": COLORS, "zones": ZONES, "frames": frames}
    legend = tag("details", tag("summary", "What the picture shows"), tag("p", LEGENDS[model], kind="aside"))
    yield Html(f'<section id="player" class="{model}" hidden>{CONTROLS}{tag("p", remark, kind="aside")}{legend}')
    # With no "<" in it, no name can end the element.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    yield Html(f'<script id="film" type="application/json">{text}</script></section>')
    yield tag("noscript", tag("p", "With JavaScript, this page also plays the log.", kind="aside"))


def of_replay(digest: Digest, start: float | None) -> Iterator[Html]:
    """It opens at the time ``start``, or else at the first verdict."""
    frames, monitor = digest.film.frames, digest.monitor
    lanes = {name: np.flatnonzero(digest.lanes.high[:, i] > 0).tolist() for i, name in enumerate(LANES)}
    film = setting(digest.config, monitor.state_names, monitor.input_names)
    film |= {"rows": digest.row + 1, "stride": digest.lanes.stride, "lanes": lanes, "start": start}
    remark = "Click the coloured bar, or a time in a table below, to go to that moment."
    if len(frames) <= digest.row:
        remark += f" To keep this file small, it holds {len(frames):,} of the {digest.row + 1:,} verdicts."
    return player(film, frames, remark)
