"""The warning that xcool gives when a result needs a second look."""

import warnings


class AccuracyWarning(UserWarning):
    """A result was computed, but a step, a budget or the theory itself may not be good enough for it."""


def warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)
