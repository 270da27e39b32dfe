"""The saved model: the monitor's export, as JSON."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ccg_monitor.errors import InputError
from ccg_monitor.files import open_text, write_atomically
from ccg_monitor.prediction.saved import KIND

if TYPE_CHECKING:
    from ccg_monitor.monitor.monitor import Monitor


def check_target(path: Path) -> None:
    """Refuse to save a model over something else, such as the log or the parameter file."""
    path = path.expanduser()
    if not path.exists():
        return
    if path.is_file():
        with suppress(InputError, OSError), open_text(path) as file:
            head = file.read(2**20)
            if not head or f'"{KIND}"' in head:
                return
    raise InputError(f"{path} exists and is not a saved model, so it is not replaced; name another file")


def save_model(monitor: Monitor, path: str | Path) -> None:
    """Write what the monitor has learned. An earlier file stays as it was unless the new one is whole."""
    text = json.dumps(monitor.export_model()) + "\n"
    try:
        write_atomically(Path(path).expanduser(), text)
    except OSError as error:
        raise InputError(f"the model cannot be saved to {path}: {error.strerror}") from error


def load_model(monitor: Monitor, path: str | Path) -> None:
    """Give the monitor a saved model, or raise ``InputError`` with the reason why it cannot be used."""
    try:
        with open_text(Path(path).expanduser()) as file:
            model = json.load(file)
    except OSError as error:
        raise InputError(f"the saved model {path} cannot be read: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved model: {error}") from error
    if not isinstance(model, dict):
        raise InputError(f"{path} is not a saved model: it holds no JSON object")
    try:
        monitor.import_model(model)
    except InputError as error:
        raise InputError(f"the saved model {path} is refused: {error}") from error
