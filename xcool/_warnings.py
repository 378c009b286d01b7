"""The warning that xcool gives when a result needs a second look."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

#: A warning points at the first line outside these packages.
_NOT_THE_USERS = ("xcool", "xtrack", "xobjects", "xdeps", "scipy", "dataclasses", "functools", "contextlib")
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class AccuracyWarning(UserWarning):
    """A result was computed, but a value, a step, a budget or the theory itself may not be good enough for it."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    if (messages := _collected.get()) is not None:
        return messages.append(message)
    frame: Any = inspect.currentframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Within this, our warnings go into the list, for this thread alone."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


class WarnOnce:
    """Gives the first message that it is called with, and no later one."""

    def __init__(self) -> None:
        self.done = False

    def __call__(self, message: str) -> None:
        if not self.done:
            self.done = True
            warn(message)
