"""The saved model: reading and writing its JSON file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ccg_monitor.errors import InputError
from ccg_monitor.files import open_text, write_atomically
from ccg_monitor.prediction.saved import KIND


def is_model(path: Path) -> bool:
    with suppress(InputError, OSError):
        if path.is_file():
            with open_text(path) as file:
                return f'"{KIND}"' in file.read(2**20)
    return False


def check_target(path: Path) -> None:
    """Refuse to save a model over something else, such as the log or the parameter file."""
    path = path.expanduser()
    if path.exists() and not (is_model(path) or (path.is_file() and not path.stat().st_size)):
        raise InputError(f"{path} exists and is not a saved model, so it is not replaced; name another file")


def write_model(model: Mapping[str, object], path: str | Path) -> None:
    """An earlier file stays as it was unless the new one is whole."""
    text = json.dumps(model) + "\n"
    try:
        write_atomically(Path(path).expanduser(), text)
    except OSError as error:
        raise InputError(f"the model cannot be saved to {path}: {error.strerror}") from error


def read_model(path: str | Path) -> dict[str, object]:
    try:
        with open_text(Path(path).expanduser()) as file:
            model = json.load(file)
    except OSError as error:
        raise InputError(f"the saved model {path} cannot be read: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved model: {error}") from error
    if not isinstance(model, dict):
        raise InputError(f"{path} is not a saved model: it holds no JSON object")
    return model
