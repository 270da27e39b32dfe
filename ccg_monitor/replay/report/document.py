"""A page that stands alone, and runs no script but the player's."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable
from importlib import resources

from ccg_monitor.replay.report.markup import Html, tag

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{}'"


def _text(*names: str) -> Html:
    return Html("".join(resources.files(__package__).joinpath(name).read_text(encoding="utf-8") for name in names))


def document(title: str, body: Iterable[Html], *, has_player: bool) -> str:
    script = _text("views.js", "player.js")
    policy = POLICY.format(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode())
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        tag("title", title),
        tag("style", _text("report.css")),
        "</head><body><main>",
        *body,
        "</main>",
        tag("script", script) if has_player else "",
        "</body></html>\n",
    ]
    return "\n".join(lines)
