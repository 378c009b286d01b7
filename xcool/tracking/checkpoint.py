"""A run's state on disk. docs/formats.md describes the file."""

import contextlib
import json
import math
import signal
import threading
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xtrack as xt

from xcool._files.text import MEGABYTE, check_version
from xcool._files.writing import replacing
from xcool._xsuite.contexts import capacity_of
from xcool._xsuite.lines import particle_state, restore_particles

_FORMAT, _VERSION = "xcool checkpoint", 2
#: Goes before the fields of the particles as they began the stage.
ARRIVING = "arriving:"
#: What version 1 did, having no choice.
_FIRST_METHOD = {"scattering": "gaussian", "tracking": "elements", "reason": "the checkpoint began so"}


class Header(NamedTuple):
    #: All that the result depends on.
    run: dict[str, Any]
    method: dict[str, str]
    rows: list[dict[str, Any]]
    #: The way to the next record, if the run stopped between two.
    leg: dict[str, Any] | None
    #: The rows of each stage before this one.
    earlier: list[list[dict[str, Any]]]


def save(path: Path, header: Header, particles: xt.Particles, arriving: xt.Particles | None) -> None:
    state = particle_state(particles)
    state |= {ARRIVING + name: value for name, value in (particle_state(arriving) if arriving else {}).items()}
    text = json.dumps({"format": _FORMAT, "version": _VERSION, **header._asdict()})
    with replacing(path, overwrite=True) as scratch, scratch.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **state)


@contextlib.contextmanager
def _opened(path: Path, capacity: int) -> Iterator[Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 1000 * capacity + 256 * MEGABYTE:
                raise ValueError("it holds far more particles than this run")
        with np.load(path, allow_pickle=False) as arrays:
            yield arrays
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"cannot resume from {path}: {error}") from None


def read_header(path: Path, capacity: int) -> Header:
    with _opened(path, capacity) as arrays:
        content = json.loads(arrays["header"].tobytes())
        check_version(content, _FORMAT, _VERSION)
        method, rows = content.get("method", _FIRST_METHOD), content["rows"]
        return Header(content["run"], method, rows, content.get("leg"), content.get("earlier", []))


def require_same(path: Path, saved: dict[str, Any], run: dict[str, Any]) -> None:
    for name, value in (
        {"number of stages": 1, "injection": None, "lifetime": None, "acceptance": None} | saved
    ).items():
        if not _same(value, run.get(name)):
            raise ValueError(
                f"{path} is the checkpoint of another run: its {name} is {value!r:.80}, not {run.get(name)!r:.80}"
            )


def restore(path: Path, particles: xt.Particles, prefix: str = "") -> None:
    with _opened(path, capacity_of(particles)) as arrays:
        restore_particles(
            particles, {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
        )


@contextlib.contextmanager
def interrupt_held() -> Iterator[list[bool]]:
    """Note a first Ctrl-C in the list, so that the run can reach a state worth saving. A second one is not held."""
    heard: list[bool] = []
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield heard
        return

    def note(*_: Any) -> None:
        heard.append(True)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield heard
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _same(saved: Any, asked: Any) -> bool:
    """Equal up to rounding, which differs between machines. Keys that a later release adds do not count."""
    if isinstance(saved, dict) and isinstance(asked, dict):
        return all(_same(value, asked.get(name)) for name, value in saved.items())
    if isinstance(saved, list) and isinstance(asked, list | tuple):
        return len(saved) == len(asked) and all(map(_same, saved, asked))
    if isinstance(saved, float) and isinstance(asked, float):
        return math.isclose(saved, asked, rel_tol=1e-6, abs_tol=1e-30)
    return bool(saved == asked)
