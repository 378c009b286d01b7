"""What counts as an executor."""

from concurrent.futures import Executor
from typing import Any


def as_executor(executor: Any) -> Executor:
    """A `concurrent.futures` executor as it is, or a Dask client's."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not isinstance(executor, Executor):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}")
    return executor
