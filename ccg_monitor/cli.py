"""The ``ccg-monitor`` command. Each subcommand imports what it needs only when it runs."""

from __future__ import annotations

import argparse
import gc
import math
import os
import re
import signal
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ccg_monitor.errors import InputError

DONE, TRIPPED, BAD_INPUT = 0, 1, 2
TRIPS = {"unsafe": ("unsafe",), "warning": ("warning", "unsafe"), "unknown": ("unknown", "warning", "unsafe")}
DEFAULT_OUT = Path("out")
LOG_HELP = "a ROS 2 bag (folder, .mcap or .db3), a ROS 1 .bag, a PX4 .ulg, a table, or a folder of tables"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    # The matrices are small: more threads only take cores. This must be set before NumPy is imported.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if words[:1] == ["node"]:
        from ccg_monitor.ros.main import main as run_node

        return run_node(words[1:])
    arguments = _parser().parse_args(words)
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that drafts are removed
    try:
        return int(arguments.run(arguments))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python reports it again as it exits
        return 128 + signal.SIGPIPE
    except (InputError, OSError) as error:
        _complain("error", [str(error)])
        return BAD_INPUT
    except ModuleNotFoundError as error:
        _complain("error", [f"this needs the Python package {error.name}; `pip install .` in the project brings it"])
        return BAD_INPUT
    except KeyboardInterrupt:
        _complain("interrupted", ["earlier results are as they were"])
        return 128 + signal.SIGINT
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ccg-monitor",
        description="A safety monitor that learns the set of models that fit a robot's data.",
        epilog="Exit status: 0 done, 1 --fail-on tripped, 2 bad input or configuration.",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Any, text: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False
        )
        subparser.set_defaults(run=run)
        return subparser

    add = command("demo", _demo, "watch a simulated robot drive at a wall; needs no ROS").add_argument
    add("--out", type=Path, default=DEFAULT_OUT / "demo", metavar="DIR", help="folder of results (default: out/demo)")

    add = command("replay", _replay, "judge recorded logs, and write verdicts and a report").add_argument
    add("logs", type=Path, nargs="+", metavar="LOG", help=LOG_HELP)
    add("--config", type=Path, metavar="FILE", help="a ROS 2 parameter file")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a parameter, as YAML: 'state.fields=[vx, vy]'")
    add(
        "--out", type=Path, metavar="DIR", help="folder of results (default: out/NAME); several logs get one each in it"
    )
    add("--until", type=_seconds, metavar="SECONDS", help="stop this long after the log's first message")
    add("--save-tubes", action="store_true", help="write every tube to tubes.jsonl and published.jsonl")
    add("--save-markers", action="store_true", help="write markers.mcap, to play beside the log in RViz or Foxglove")
    add("--save-model", type=Path, metavar="FILE", help="write what was learned, for the parameter learning.file")
    add("--no-report", action="store_true", help="skip report.html")
    add(
        "--fail-on",
        type=str.lower,
        choices=TRIPS,
        metavar="STATUS",
        help="exit 1 on unknown, warning or unsafe, or worse",
    )
    add("--jobs", type=_count, metavar="N", help="logs to replay at once (default: one per core)")

    add = command(
        "inspect", _inspect, "list a log's topics, fields and clock trouble, and suggest parameters"
    ).add_argument
    add("log", type=Path, metavar="LOG", help=LOG_HELP)
    add("--json", action="store_true", help="print JSON")
    add("--save-config", type=Path, metavar="FILE", help="write the suggested parameters to a new file")

    add = command(
        "brakes", _brakes, "give measured stops and assumed stopping distances, of one robot or a fleet"
    ).add_argument
    add("logs", nargs="+", metavar="LOG", help=f"a saved model, or {LOG_HELP}")
    add("--config", type=Path, metavar="FILE", help="a ROS 2 parameter file")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a parameter, as YAML")
    add("--json", action="store_true", help="print JSON")
    add("--plot", type=Path, metavar="FILE", help="a .png, .svg or .pdf (default without --json: out/brakes.png)")

    add = command("events", _events, "list the stops and alarms in robots' journals, and show them").add_argument
    add("folders", type=Path, nargs="+", metavar="DIR", help="a journal.directory, or a folder that holds several")
    add("--since", metavar="TIME", help="in ISO 8601, such as 2026-03-01T03:00; local time unless it has a zone")
    add("--until", metavar="TIME", help="likewise")
    add("--robot", action="append", default=[], metavar="NAME", help="only this robot's; repeat it for more")
    add("--cause", action="append", default=[], metavar="WORD", help="only those with this cause; repeat it for more")
    add("--json", action="store_true", help="print JSON")
    add("--plot", type=Path, metavar="FILE", help="draw where they happened: a .png, .svg or .pdf")
    add("--open", metavar="ID", help="write the event with this id as a page that plays it")
    add("--out", type=Path, default=DEFAULT_OUT, metavar="DIR", help="folder of that page (default: out)")

    add = command("import-nav2", _import_nav2, "print our parameter file for one of Nav2").add_argument
    add("file", type=Path, metavar="FILE", help="the parameters of a whole bring-up, or of its collision monitor")

    add = command("paper", _paper, "run the experiments of the paper").add_argument
    add("--out", type=Path, default=DEFAULT_OUT / "paper", metavar="DIR", help="folder of results (default: out/paper)")

    command("node", None, "run the ROS 2 node; takes --ros-args")
    return parser


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return min(float(text), 1e12)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds from 0 up")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _say(lines: Iterable[str], to: Any = None) -> None:
    """Print lines that may hold names from a log, without their control characters."""
    to = to or sys.stdout
    for line in lines:
        line = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line)
        print(line.encode(to.encoding or "utf-8", "replace").decode(to.encoding or "utf-8"), file=to, flush=True)


def _complain(kind: str, texts: Iterable[str]) -> None:
    _say((f"ccg-monitor: {kind}: {text}" for text in texts), sys.stderr)


def _show(summary: Mapping[str, Any], out: Path) -> None:
    from ccg_monitor.replay.terminal import summary_lines

    _complain("warning", summary["warnings"])
    _say(summary_lines(summary, out))


def _replay(arguments: argparse.Namespace) -> int:
    from ccg_monitor.config import Config
    from ccg_monitor.config.file import load_parameters
    from ccg_monitor.replay.folder import OVERVIEW, folder_names
    from ccg_monitor.replay.options import Options

    logs = arguments.logs
    options = Options(
        load_parameters(arguments.config, arguments.set),
        until=arguments.until,
        report=not arguments.no_report,
        save_tubes=arguments.save_tubes,
        save_markers=arguments.save_markers,
        save_model=arguments.save_model,
        progress=sys.stderr.isatty(),
    )
    Config.from_values(options.parameters.values)
    if len(logs) == 1:
        from ccg_monitor.replay.run import replay_log

        gc.freeze()  # or each full collection, and the exit, walk all that was imported
        out = arguments.out or DEFAULT_OUT / folder_names(logs)[0]
        summary = replay_log(logs[0], out, options)
        _show(summary, out)
        return _check([summary], arguments.fail_on)
    if options.save_model:
        raise InputError("--save-model takes one log: each would overwrite the others' model")

    from ccg_monitor.replay.batch import overview_lines, parts_advice, replay_many
    from ccg_monitor.replay.terminal import batch_lines

    out = arguments.out or DEFAULT_OUT
    outcomes = replay_many(logs, out, options, arguments.jobs)
    summaries = [outcome.summary for outcome in outcomes if outcome.summary]
    _complain("warning", (f"{summary['log']}: {text}" for summary in summaries for text in summary["warnings"]))
    _complain("warning", parts_advice(outcomes))
    _complain("error", (outcome.complaint() for outcome in outcomes if outcome.error))
    folders = ", beside a folder for each log that was replayed" if summaries else ""
    table = [*overview_lines(outcomes), f"This table is in {out / OVERVIEW}{folders}."]
    _say(batch_lines(summaries, len(outcomes) - len(summaries), table))
    status = _check(summaries, arguments.fail_on)
    return BAD_INPUT if len(summaries) < len(outcomes) else status


def _check(summaries: Sequence[Mapping[str, Any]], fail_on: str | None) -> int:
    from ccg_monitor.replay.summary_text import counted, is_judged

    if fail_on in ("warning", "unsafe"):
        blind = [summary["log"] for summary in summaries if not is_judged(summary)]
        _complain("warning", (f"--fail-on {fail_on} says nothing of {log}: every verdict is unknown" for log in blind))
    tripped = [
        f"{summary['log']} has {counted(summary['status_counts'][status], f'{status} verdict')}"
        for summary in summaries
        for status in TRIPS.get(fail_on or "", ())
        if summary["status_counts"][status]
    ]
    _complain(f"--fail-on {fail_on}", tripped)
    return TRIPPED if tripped else DONE


def _inspect(arguments: argparse.Namespace) -> int:
    from ccg_monitor.inspection.survey import inspect_log, inspection_lines
    from ccg_monitor.replay.formats import to_json

    found = inspect_log(arguments.log)
    if arguments.save_config:
        try:
            with arguments.save_config.open("x", encoding="utf-8") as file:
                file.write(found["parameters"])
        except OSError as error:
            raise InputError(f"--save-config {arguments.save_config} is not written: {error.strerror}") from error
    _complain("warning", found["warnings"])
    if arguments.json:
        sys.stdout.write(to_json(found))
    else:
        _say(inspection_lines(found, arguments.save_config))
    return DONE


def _brakes(arguments: argparse.Namespace) -> int:
    from ccg_monitor.brakes import fleet, showing
    from ccg_monitor.brakes.gathering import gather
    from ccg_monitor.config.file import load_parameters
    from ccg_monitor.replay.formats import to_json

    parameters, logs = load_parameters(arguments.config, arguments.set), {}
    for name in arguments.logs:
        try:
            logs[name] = gather(Path(name), parameters.values)
            _complain("warning", (f"{name}: {text}" for text in logs[name]["warnings"]))
        except InputError as error:
            _complain("error", [str(error) if name in str(error) else f"{name}: {error}"])
    stops = fleet.lengths(logs)
    found = {"logs": logs, "trends": list(fleet.trends(stops)), "outliers": list(fleet.outliers(stops))}
    if arguments.json:
        sys.stdout.write(to_json(found))
    else:
        _say(showing.lines(found))
    if logs and (path := arguments.plot or (None if arguments.json else DEFAULT_OUT / "brakes.png")):
        showing.plot(found, path)
        _say([f"The plot is in {path}."], sys.stderr if arguments.json else sys.stdout)
    return DONE if len(logs) == len(set(arguments.logs)) else BAD_INPUT


def _events(arguments: argparse.Namespace) -> int:
    from ccg_monitor.events import listing
    from ccg_monitor.replay.formats import to_json

    times = (text and listing.moment(text) for text in (arguments.since, arguments.until))
    wanted = listing.Filter(next(times) or None, next(times) or None, arguments.robot, arguments.cause)
    events = listing.gather(arguments.folders, wanted, lambda text: _complain("warning", [text]))
    if arguments.open and not (events := [event for event in events if event["id"] == arguments.open][-1:]):
        raise InputError(f"no event has the id {arguments.open!r}; without --open, they are listed")
    if arguments.json:
        sys.stdout.write(to_json({"events": events, "causes": listing.by_cause(events)}))
    else:
        _say(listing.lines(events))
    if arguments.plot or arguments.open:
        from ccg_monitor.events import showing

        beside = sys.stderr if arguments.json else sys.stdout
        if arguments.plot:
            is_drawn = showing.plot(events, arguments.plot)
            _say([f"The plot is in {arguments.plot}." if is_drawn else "No event has a place to draw."], beside)
        if arguments.open:
            page = arguments.out / f"event-{re.sub(r'[^0-9a-zA-Z]', '_', arguments.open)}.html"
            showing.write_page(events[0], page)
            _say([f"Open {page} in a browser."], beside)
    return DONE


def _import_nav2(arguments: argparse.Namespace) -> int:
    from ccg_monitor.nav2.conversion import convert

    text, remarks = convert(arguments.file)
    sys.stdout.write(text)
    _complain("import-nav2", remarks)
    return DONE


def _demo(arguments: argparse.Namespace) -> int:
    from ccg_monitor.sim.demo import run_demo

    run_demo(arguments.out, _say)
    return DONE


def _paper(arguments: argparse.Namespace) -> int:
    from ccg_monitor.paper import run

    run(arguments.out)
    return DONE
