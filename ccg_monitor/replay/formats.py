"""How results are spelt in the files."""

from __future__ import annotations

import json
import math

from ccg_monitor.logs.stream import SECOND
from ccg_monitor.prediction.audit import Audit


def seconds(time: int) -> str:
    """Spell nanoseconds as exact seconds."""
    whole, fraction = divmod(time, SECOND)
    return f"{whole}.{f'{fraction:09d}'.rstrip('0') or '0'}"


def text_cell(text: str) -> str:
    """Keep a CSV cell on one line, and keep a spreadsheet from running it as a formula."""
    text = " ".join(text.splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_json(value: object) -> str:
    """Return strict JSON, in which what is not finite is null."""
    return json.dumps(_finite(value), indent=2, allow_nan=False) + "\n"


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def tube_line(audit: Audit) -> str:
    """Return a line of tubes.jsonl: the rows of an audited tube that lie after its start."""
    tube = audit.tube
    ahead = tube.times > audit.start + 1e-6
    line = {"start": float(audit.start), "times": tube.times[ahead].tolist()}
    line |= {name: rows[ahead].tolist() for name, rows in tube.bounds().items()}
    return json.dumps(line, separators=(",", ":")) + "\n"
