"""A grid of machine parameters, run on local processes or on a cluster."""

import hashlib
import itertools
import json
import multiprocessing
import pickle
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd

from xcool._checks import choice, whole
from xcool._executors import as_executor, usable_cores
from xcool._files.text import MEGABYTE, check_version, read_json
from xcool._files.writing import PathLike, write_text
from xcool._progress import progress_bar
from xcool._warnings import collected, warn
from xcool.machines.job_code import code_of
from xcool.machines.jobs import JOBS, Job
from xcool.machines.machine import Machine, case_of, load_machine

_FORMAT, _VERSION = "xcool scan point", 2
_MAX_POINTS = 100_000


class _Point(NamedTuple):
    changes: dict[str, Any]
    seed: int
    #: A hash of all that decides the result.
    key: str
    #: A hash of the job's code and of the files that the point names. It is stored inside the point.
    depends: str


def scan(
    machine: Machine | PathLike,
    grid: Mapping[str, Iterable[Any]],
    job: str | Job = "equilibrium",
    *,
    executor: Any = None,
    folder: PathLike | None = None,
    seed: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a job at every combination of the grid's values, and return a table with one row for each.

    Parameters
    ----------
    grid
        Values for keys of the machine file, such as `{"cooler.current": [0.1, 0.2], "ring.dx": [0, 1]}`.
    job
        "equilibrium", "cool" (tracking), or your function `job(machine, seed)` that returns a flat dict.
    executor
        Any `concurrent.futures` executor, a Dask client, or "serial". The default is a process for each
        core, for which a script needs the guard `if __name__ == "__main__":`.
    folder
        Finished points are saved here as they come, and skipped when the scan is run again, unless the machine,
        a file that it names or the job's code has changed.
    seed
        Each point's seed follows from this and from its own values, whoever runs it and in whatever grid.

    The table has the grid's keys, `seed`, the job's results, `warning` and `error`. A point that failed has
    its cause under `error`, and is tried again on a rerun.
    """
    machine = load_machine(machine)
    function = job if callable(job) else JOBS[choice("job", job, JOBS)]
    name = f"{function.__module__}.{getattr(function, '__qualname__', repr(function))}" if callable(job) else job
    points = _points(machine, grid, name, code_of(job) if callable(job) and folder else "", whole("seed", seed))
    store = None if folder is None else Path(folder)
    if store:
        if "<" in name:
            raise ValueError(f"saved points are found by the job's name, so {name} must be a named, top-level function")
        store.mkdir(parents=True, exist_ok=True)
    results = {p.key: saved for p in points if store and (saved := _load(store, p, name)) is not None}
    pending = list({point.key: point for point in points if point.key not in results}.values())

    with progress_bar("Scan", len(results) + len(pending), len(results), progress) as bar:
        for point, result in _run(executor, function, machine, pending):
            results[point.key] = result
            if store and not result["error"]:
                content = {"format": _FORMAT, "version": _VERSION, "point": point.changes, "result": result}
                content["depends"] = point.depends
                write_text(store / f"{point.key}.json", json.dumps(content), overwrite=True)
            bar.update()

    table = pd.DataFrame([point.changes | {"seed": point.seed} | results[point.key] for point in points])
    table = table[[*table.columns.drop(["warning", "error"]), "warning", "error"]]
    failures = table.error[table.error != ""]
    if len(failures):
        warn(f"{len(failures)} of {len(table)} points failed; the first: {failures.iloc[0]}", UserWarning)
    return table


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _digest(*parts: Any) -> str:
    # Reading whole numbers back as floats makes 1 and 1.0 the same point.
    canonical = json.dumps(json.loads(json.dumps(parts), parse_int=float), sort_keys=True)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _points(machine: Machine, grid: Mapping[str, Iterable[Any]], job: str, code: str, seed: int) -> list[_Point]:
    axes = {}
    for key, values in grid.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"the grid needs a list of values for {key}, got {values!r}")
        axes[key] = [_plain(value) for value in itertools.islice(values, _MAX_POINTS + 1)]
    size = np.prod([len(values) for values in axes.values()], dtype=float)
    if not axes or not 0 < size <= _MAX_POINTS:
        raise ValueError(f"the grid has {size if axes else 0:.0f} points; it needs from 1 to {_MAX_POINTS}")
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    _check_some_point(machine, combinations)
    case = case_of(machine)
    base = _digest({key: part for key, part in case.content.items() if part}, case.file_digests(), job)
    return [
        _Point(
            changes,
            int(_digest(seed, changes)[:8], 16),
            _digest(base, seed, changes)[:24],
            _digest(code, _files_of(machine, changes)),
        )
        for changes in combinations
    ]


def _files_of(machine: Machine, changes: dict[str, Any]) -> list[str]:
    if all(isinstance(value, int | float) for value in changes.values()):
        return []
    try:
        with collected():
            return case_of(machine.replace(changes)).file_digests()
    except (TypeError, ValueError, OSError):
        return []  # the point will say why


def _check_some_point(machine: Machine, combinations: list[dict[str, Any]]) -> None:
    """A mistyped key spoils every point, and should stop the scan at once."""
    for changes in combinations:
        try:
            with collected():
                machine.replace(changes)
            return
        except (TypeError, ValueError) as error:
            if changes is combinations[-1]:
                raise error from None


def _load(store: Path, point: _Point, job: str) -> dict[str, Any] | None:
    path = store / f"{point.key}.json"
    try:
        content = read_json(path, 16 * MEGABYTE)
    except (OSError, ValueError):
        return None  # not there, or damaged: compute it again
    check_version(content, _FORMAT, _VERSION)
    if content.get("depends", point.depends) != point.depends:
        return None
    result = content["result"]
    if content["version"] == 1 and job == "cool":
        note = f"{path.name} was tracked with the Gaussian kick; delete it to use pair collisions"
        warn(
            f"points in {path.parent} were tracked by an earlier xcool with the Gaussian kick; see the column 'warning'"
        )
        result["warning"] = "; ".join(filter(None, [note, result["warning"]]))
    return result


def _failure(error: BaseException) -> dict[str, Any]:
    return {"warning": "", "error": f"{type(error).__name__}: {error}"}


class _Sent(NamedTuple):
    """A job on its way to a worker. Unlike a plain pickle, this holds the code of one written in a notebook."""

    pickled: bytes


def _run_point(job: Any, machine: Machine, point: _Point) -> dict[str, Any]:
    try:
        job = pickle.loads(job.pickled) if isinstance(job, _Sent) else job
        with collected() as messages:
            result = job(machine.replace(point.changes), point.seed)
        if not isinstance(result, Mapping):
            raise TypeError(f"the job must return a dict, got {result!r:.80}")
        row = json.loads(json.dumps({key: _plain(value) for key, value in result.items()}))
        return row | {"warning": "; ".join(dict.fromkeys(messages)), "error": ""}
    except Exception as error:
        return _failure(error)


def _run(executor: Any, job: Job, machine: Machine, points: list[_Point]) -> Iterator[tuple[_Point, dict[str, Any]]]:
    if executor is None:
        yield from _run_locally(job, machine, points)
    elif executor == "serial":
        yield from ((point, _run_point(job, machine, point)) for point in points)
    else:
        for point, outcome in _outcomes(as_executor(executor), job, machine, points):
            yield point, _failure(outcome) if isinstance(outcome, BaseException) else outcome


def _outcomes(executor: Executor, job: Job, machine: Machine, points: list[_Point]) -> Iterator[tuple[_Point, Any]]:
    sent = _Sent(cloudpickle.dumps(job)) if isinstance(executor, ProcessPoolExecutor) else job
    futures = {executor.submit(_run_point, sent, machine, point): point for point in points}
    try:
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()


def _run_locally(job: Job, machine: Machine, points: list[_Point]) -> Iterator[tuple[_Point, dict[str, Any]]]:
    """A worker that dies takes its whole pool along. The rest is then run in halves, to single out the cause."""
    if not points:
        return
    broken = []
    workers = min(usable_cores(), len(points))
    with ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        for point, outcome in _outcomes(pool, job, machine, points):
            if isinstance(outcome, BrokenExecutor) and len(points) > 1:
                broken.append(point)
            else:
                yield point, _failure(outcome) if isinstance(outcome, BaseException) else outcome
    for half in (broken[::2], broken[1::2]):
        yield from _run_locally(job, machine, half)
