"""The player's markup and data. player.js brings it to life; without JavaScript it stays hidden."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np

from ccg_monitor.config import Config
from ccg_monitor.replay.report.digest import LANES, Digest
from ccg_monitor.replay.report.drawing import COLORS, ZONES, label
from ccg_monitor.replay.report.film import CELL, MOST_STATES
from ccg_monitor.replay.report.from_above import body
from ccg_monitor.replay.report.markup import Html, tag

CONTROLS = Html("""<canvas id="view" role="img" aria-label="The robot at the chosen moment"></canvas>
<div class="controls">
<button id="play" type="button">Play</button>
<output id="clock"></output>
<label>Speed <select id="rate"><option value="0.25">¼×<option value="1" selected>1×<option value="4">4×
<option value="16">16×<option value="64">64×</select></label>
<label class="planar">View <select id="span"><option value="2">close<option value="4.5" selected>near
<option value="12">far<option value="0">whole path</select></label>
</div>
<canvas id="strip" role="img" aria-label="Status over time"></canvas>
<input id="slider" type="range" min="0" value="0" aria-label="Time">
<p id="status"></p><p id="guard"></p>""")
LEGENDS = {
    "planar": "The outline is the robot. The tube of its centre has the colour of the status, and the pale shape "
    "around it is the room that the body may take. The black line is where the robot really went next. Dark dots are "
    "obstacles, and crosses those that caused an alarm. In the square round the robot, white is free, grey "
    "is unseen, dark grey is occupied, and orange is an edge of the ground. A violet circle is something that moves, "
    "with where it may go.",
    "linear": "The black line is what each state really did, and the dashed lines are its limits. The tube has the "
    "colour of the status.",
}


def script() -> Html:
    files = resources.files(__package__)
    return Html("".join(files.joinpath(name).read_text(encoding="utf-8") for name in ("views.js", "player.js")))


def player(digest: Digest, names: list[str]) -> Iterator[Html]:
    config, frames = digest.config, digest.film.frames
    if not frames:
        return
    data = {
        "model": config.model,
        "period": config.period,
        "horizon": config.horizon,
        "rows": digest.row + 1,
        "stride": digest.lanes.stride,
        "lanes": {name: np.flatnonzero(digest.lanes.high[:, i] > 0).tolist() for i, name in enumerate(LANES)},
        "colors": COLORS,
        "frames": frames,
        **(_planar(config) if config.model == "planar" else _linear(config, names)),
    }
    legend = f"{LEGENDS[config.model]} Click the coloured bar, or a time in a table below, to go to that moment."
    if len(frames) <= digest.row:
        legend += f" To keep this file small, it holds {len(frames):,} of the {digest.row + 1:,} verdicts."
    if config.model == "linear" and len(names) > MOST_STATES:
        legend += f" These are the first {MOST_STATES} states."
    yield Html(f'<section id="player" class="{config.model}" hidden>{CONTROLS}{tag("p", legend, kind="aside")}')
    # With no "<" in it, no name can end the element.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    yield Html(f'<script id="film" type="application/json">{text}</script></section>')
    yield tag("noscript", tag("p", "With JavaScript, this page also plays the log.", kind="aside"))


def _planar(config: Config) -> dict[str, Any]:
    return {"body": body(config, np.zeros(3)).round(4).tolist(), "zones": ZONES, "cell": CELL}


def _linear(config: Config, names: list[str]) -> dict[str, Any]:
    sides = [side for side in (config.limits.lower, config.limits.upper) if len(side) == len(names)]
    limits = [[side[i] for side in sides if math.isfinite(side[i])] for i in range(len(names))]
    return {"names": [label(name, 100) for name in names[:MOST_STATES]], "limits": limits}
