"""One log, from its path to its folder of results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from ccg_monitor.config import Config
from ccg_monitor.errors import InputError
from ccg_monitor.logs.opening import open_log
from ccg_monitor.logs.stream import SECOND, Log, Stream
from ccg_monitor.messages.feed import Topic
from ccg_monitor.monitor.managed import ManagedMonitor
from ccg_monitor.monitor.model_file import check_target
from ccg_monitor.replay.folder import drafting
from ccg_monitor.replay.options import Options
from ccg_monitor.replay.plausibility import watched
from ccg_monitor.replay.player import Player
from ccg_monitor.replay.recording import Recording
from ccg_monitor.replay.selection import Selection, check_spacing, route, select


def replay_log(path: Path, out: Path, options: Options) -> dict[str, Any]:
    """Replay a log into ``out`` and return its summary. What a user can put right raises ``InputError``."""
    values = options.parameters.values
    if path.is_dir() and out.resolve() == path.resolve():
        raise InputError(f"--out {out} is the log itself, which a replay never changes; name another folder")
    if options.save_model:
        check_target(options.save_model)
    with closing(open_log(path, Config.from_values(values).period)) as log:
        selection, monitor, topics, stream = prepare(log, values)
        with drafting(out) as draft, ExitStack() as files:
            recording = Recording(monitor, draft, files, options, stream.start)
            if options.progress:
                recording.progress = _progress_bar(path.name, stream, options.until, files)
            Player(monitor, topics, recording).play(stream, options.until)
            about = {
                "log": str(path),
                "notes": [*selection.notes, *log.notes.values()],
                "warnings": [*options.parameters.warnings, *log.warnings],
                **({} if log.kind == "bag" else {"clock": "stamp"}),
            }
            summary = recording.finish(about)
        if options.save_model:
            try:
                monitor.save(options.save_model)
            except InputError as error:
                raise InputError(f"{error}; the other results are in {out}") from error
    return summary


def prepare(log: Log, values: Mapping[str, Any]) -> tuple[Selection, ManagedMonitor, Sequence[Topic], Stream]:
    """Return what was chosen from a log, a monitor for it, and the topics and the messages to play."""
    selection = select(log, values)
    config = selection.config
    monitor = ManagedMonitor(config.values())
    if (file := config.learning.file) and not Path(file).expanduser().exists():  # only the node starts without
        raise InputError(f"the saved model {file} cannot be read: No such file or directory")
    topics, requests = zip(*route(log, config, monitor.topics), strict=True)
    check_spacing(log, config, requests[:2])
    stream = log.read(requests)
    if log.kind == "table":
        stream = replace(stream, messages=watched(stream.messages, log, config))
    return selection, monitor, topics, stream


def _progress_bar(name: str, stream: Stream, until: float | None, files: ExitStack) -> Callable[[float], None]:
    from tqdm import tqdm

    ends = [end for end in (until, stream.end and (stream.end - stream.start) / SECOND) if end]
    shape = "{l_bar}{bar}| {n:.0f}/{total:.0f} s [{elapsed}<{remaining}]" if ends else "{desc}: {n:.0f} s [{elapsed}]"
    bar = files.enter_context(tqdm(desc=name, total=min(ends, default=None), bar_format=shape, leave=False))

    def advance(time: float) -> None:
        bar.update(min(time, bar.total or time) - bar.n)

    return advance
