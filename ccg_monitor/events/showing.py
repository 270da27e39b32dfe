"""Where events happen, as a plot, and one event as a page with the report's player."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ccg_monitor.errors import InputError
from ccg_monitor.events.listing import Event, by_cause, moment
from ccg_monitor.files import write_atomically
from ccg_monitor.journal.store import read_lines
from ccg_monitor.replay.report import player
from ccg_monitor.replay.report.document import document
from ccg_monitor.replay.report.drawing import label, new_figure, save, styled
from ccg_monitor.replay.report.film import Frame, packed
from ccg_monitor.replay.report.markup import table, tag

MOST_PANELS = 6
FACTS = ("cause", "duration", "lost", "profile", "frame", "pose", "map_pose", "speed", "asked", "sent", "track")


def plot(events: Sequence[Event], path: Path) -> bool:
    """Tell whether any event has a place. Each robot's odometry is a world of its own, so only the map's are joined."""
    worlds: dict[str, list[Event]] = defaultdict(list)
    for event in filter(lambda event: event["speed"] is not None, events):
        worlds["the map" if event["map_pose"] else f"the odometry of {event['robot']}"].append(event)
    shown = sorted(worlds.items(), key=lambda pair: -len(pair[1]))[:MOST_PANELS]
    if not shown:
        return False
    with styled():
        figure, colors = new_figure(5.5 * min(len(shown), 3) + 1, 4.8 * -(-len(shown) // 3)), list(by_cause(events))
        for number, (name, own) in enumerate(shown, 1):
            panel = figure.add_subplot(-(-len(shown) // 3), min(len(shown), 3), number)
            for cause in dict.fromkeys(event["cause"] for event in own):
                some = [event for event in own if event["cause"] == cause]
                x, y = zip(*((event["map_pose"] or event["pose"])[:2] for event in some), strict=True)
                sizes = [20 + 30 * min(sum(event["lost"].values()), 30) for event in some]
                panel.scatter(x, y, sizes, f"C{colors.index(cause)}", alpha=0.55, linewidths=0, label=label(cause))
            panel.set(title=f"Events in {label(name, 50)}; larger ones lost more time", xlabel="x (m)", ylabel="y (m)")
            panel.set_aspect("equal", adjustable="datalim")
            panel.legend(markerscale=0.6)
        save(figure, path)
    return True


def write_page(event: Event, path: Path) -> None:
    """The player's times count from the start of the event."""
    whole, *rows = read_lines(Path(event["file"]))
    try:
        frames = [
            Frame(row, round(time - event["stamp"], 3), status, state, packed(content))
            for row, (time, status, state, content) in enumerate(rows)
        ]
        lanes = {name: [frame.row for frame in frames if frame.status == name] for name in player.STATUSES}
        lanes["guard"] = [
            row for row, (*_, own) in enumerate(rows) if (own["guard"] or {}).get("action", "pass") != "pass"
        ]
        start = next((frames[row].time for row in lanes["guard"] if frames[row].time >= 0), 0.0)
        film = {**whole["setting"], "rows": len(frames), "stride": 1, "lanes": lanes, "start": start, "is_real": True}
        shown = list(player.player(film, frames, "Times count from the start of the event."))
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{event['file']} has frames that cannot be read: {error!r}") from error
    title = f"{event['robot']}: {event['action']} at {moment(event['time']):%Y-%m-%d %H:%M:%S %Z}"
    facts = [(key.replace("_", " "), event[key]) for key in FACTS if event.get(key) not in (None, "", [], {})]
    body = [tag("h1", title), tag("p", event["reason"], kind="judgement"), *shown, *table(("", ""), facts)]
    try:
        write_atomically(path, document(title, body, has_player=bool(frames)))
    except OSError as error:
        raise InputError(f"{path} is not written: {error.strerror}") from error
