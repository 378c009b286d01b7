"""A run's state on disk. docs/formats.md describes the file."""

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import xtrack as xt

from xcool._files.text import check_version
from xcool._files.writing import replacing
from xcool._xsuite.contexts import capacity_of
from xcool._xsuite.lines import particle_state, restore_particles

_FORMAT, _VERSION = "xcool checkpoint", 1


def save(path: Path, run: dict[str, Any], rows: list[dict[str, Any]], particles: xt.Particles) -> None:
    header = json.dumps({"format": _FORMAT, "version": _VERSION, "run": run, "rows": rows})
    with replacing(path, overwrite=True) as scratch, scratch.open("wb") as file:
        np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **particle_state(particles))


def resume(path: Path, run: dict[str, Any], particles: xt.Particles) -> list[dict[str, Any]]:
    """Put the saved state into `particles`, and return the rows so far. Raise if it is another run's."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 1000 * capacity_of(particles) + 2**28:
                raise ValueError("it holds far more particles than this run")
        with np.load(path, allow_pickle=False) as arrays:
            state = dict(arrays)
        header = json.loads(state.pop("header").tobytes())
        check_version(header, _FORMAT, _VERSION)
        saved, rows = header["run"], header["rows"]
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"cannot resume from {path}: {error}") from None
    for name, value in saved.items():
        if not _same(value, run.get(name)):
            raise ValueError(
                f"{path} is the checkpoint of another run: its {name} is {value!r:.80}, not {run.get(name)!r:.80}"
            )
    restore_particles(particles, state)
    return rows


def _same(saved: Any, asked: Any) -> bool:
    """Equal up to rounding, which differs between machines. Keys that a later release adds do not count."""
    if isinstance(saved, dict) and isinstance(asked, dict):
        return all(_same(value, asked.get(name)) for name, value in saved.items())
    if isinstance(saved, list) and isinstance(asked, list | tuple):
        return len(saved) == len(asked) and all(map(_same, saved, asked))
    if isinstance(saved, float) and isinstance(asked, float):
        return math.isclose(saved, asked, rel_tol=1e-7, abs_tol=1e-30)
    return bool(saved == asked)
