"""The warning that xcool gives when a result needs a second look."""

import warnings


class AccuracyWarning(UserWarning):
    """A result was computed, but a step, a budget or the theory itself may not be good enough for it."""


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)


class WarnOnce:
    """Gives the first message that it is called with, and no later one."""

    def __init__(self) -> None:
        self.done = False

    def __call__(self, message: str) -> None:
        if not self.done:
            self.done = True
            warn(message)
