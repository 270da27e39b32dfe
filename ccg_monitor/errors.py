"""The error for what a user can put right."""


class InputError(ValueError):
    """A parameter, log, message or saved model that cannot be used. The text names the cause."""
