"""What counts as an executor, and how many workers to start."""

import os
from concurrent.futures import Executor
from typing import Any


def as_executor(executor: Any) -> Executor:
    """A `concurrent.futures` executor as it is, or a Dask client's."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}")
    return executor


def usable_cores() -> int:
    """Those that this process may use, which in a batch job are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
