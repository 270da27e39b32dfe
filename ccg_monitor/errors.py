"""The errors that the package raises on purpose."""

from ccg_monitor.reasons import Reason


class InputError(ValueError):
    """A parameter, log, message or saved model that cannot be used. The text names the cause."""


class ReasonedError(Exception):
    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


class MessageError(ReasonedError, InputError):
    """A message of a type, or with fields, that the monitor cannot read."""


class NoTubeError(ReasonedError):
    """There is no trustworthy tube."""
