"""What the benchmarks share: clocks, memory, fresh processes and the peer."""

import functools
import importlib
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xtrack as xt

import xcool

ESR = xcool.load_machine("ESR")
SHARED_KEYWORDS = ("current", "length", "radius_e_beam", "temp_perp", "temp_long", "magnetic_field")


def show(name, value, note=""):
    print(f"  {name:52}{value:>14}  {note}", flush=True)


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def beam(count, context=None):
    rng = np.random.default_rng(0)
    spreads = {"x": 4e-3, "px": 2.5e-4, "y": 2.6e-3, "zeta": 1, "py": 3.8e-4, "delta": 2e-4}
    ref = ESR.particle_ref
    coordinates = {name: rng.normal(0, spread, count) for name, spread in spreads.items()}
    return xt.Particles(p0c=ref.p0c[0], mass0=ref.mass0, q0=ref.q0, **coordinates, _context=context)


def peer():
    return xt.ElectronCooler(**{name: ESR[f"cooler.{name}"] for name in SHARED_KEYWORDS})


def kick_times(cases, count=10_000, context=None):
    """ns for one particle and turn, for each (element, turns): the median of rounds that take them in turn."""
    runs = {}
    for name, (element, turns) in cases.items():
        line = xt.Line(elements=[element])
        line.build_tracker(_context=context)
        runs[name] = line, beam(count, line._context), turns
    times = {name: [] for name in cases}
    for _ in range(21):
        for name, (line, particles, turns) in runs.items():
            line.track(particles, num_turns=turns, time=True)
            times[name].append(line.time_last_track / (turns * count) * 1e9)
    return {name: np.median(values) for name, values in times.items()}


@functools.cache
def slowness():
    return kick_times({"peer": (peer(), 30)})["peer"] / 150


def quoted(**seconds):
    return ", ".join(f"{name} {value} s (scaled {value * slowness():.0f} s)" for name, value in seconds.items())


def in_new_process(function, *arguments):
    command = [
        sys.executable,
        __file__,
        Path(function.__code__.co_filename).stem,
        function.__name__,
        json.dumps(arguments),
    ]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()[-1])


def megabytes(name):
    rows = Path("/proc/self/status").read_text().splitlines()
    return next(int(row.split()[1]) for row in rows if row.startswith(name)) * 1024 / 1e6


def extra_memory(function):
    """The function's result, and how many MB the process grew at its peak. Only Linux tells that."""
    if sys.platform != "linux":
        return function(), float("nan")
    Path("/proc/self/clear_refs").write_text("5")  # forget earlier peaks
    before = megabytes("VmRSS")
    return function(), megabytes("VmHWM") - before


if __name__ == "__main__":
    warnings.simplefilter("ignore", xcool.AccuracyWarning)
    print(json.dumps(getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(*json.loads(sys.argv[3]))))
