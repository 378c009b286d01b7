"""Every speed and memory figure beside its peer, for the contexts that are present.

    python benchmarks/run.py [kicks] [tables] [start] [dynamics] [scaling] [trajectories] [cuda]

The peer that runs here is `xt.ElectronCooler`. JSPEC2's and BETACOOL's times are quoted from runs on another
machine, where that element took 150 ns; "scaled" multiplies them by its time here over that.
"""

import contextlib
import functools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np  # noqa: E402
import xobjects as xo  # noqa: E402
import xtrack as xt  # noqa: E402

import xcool  # noqa: E402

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
    command = [sys.executable, __file__, "--child", function.__name__, json.dumps(arguments)]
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


def kicks():
    effects = {"magnetic_field_ratio": 1e-4, "space_charge_factor": 1, "profile": xcool.GaussianProfile(0.01)}
    effects |= {"bunches": xcool.ElectronBunches(length=1, spacing=10), "offset_x": 1e-3, "offset_energy": 1}
    for name in ("cpu", "openmp", "opencl", "cupy"):
        try:
            context = xcool.get_context(name)
        except RuntimeError:
            show(f"{name}: not present", "")
            continue
        context.allow_kernel_compilation = True
        cases = {
            "xt.ElectronCooler": (peer(), 30),
            "table": (ESR.cooler(), 200),
            "direct": (ESR.cooler(method="direct"), 1),
        }
        if name == "cpu":
            cases |= {
                "table, portable path": (ESR.cooler(vectorize=False), 60),
                "table, every beam effect": (ESR.cooler(**effects), 40),
                "table, diffusion": (ESR.cooler(diffusion=True), 30),
                "table, every beam effect and diffusion": (ESR.cooler(**effects, diffusion=True), 30),
                "direct, Parkhomchuk": (ESR.cooler(method="direct", model=xcool.Parkhomchuk()), 40),
                "direct, portable path": (ESR.cooler(method="direct", vectorize=False), 1),
            }
        times = kick_times(cases, 10_000 if name != "cupy" else 1_000_000, context)
        for case, value in times.items():
            ratio = value / times["xt.ElectronCooler"]
            show(
                f"{name}: {case}",
                f"{value:.0f} ns",
                f"{ratio:.0f} peer kicks" if ratio > 2 else f"{1 / ratio:.1f} x the peer's speed",
            )


def child_table(name):
    plasma = xcool.load_machine(name).cooler(model=xcool.Parkhomchuk()).plasma
    start = time.perf_counter()
    table = xcool.ForceTable(xcool.BinaryCollision(), plasma, xcool.load_machine(name)["beam.charge"])
    return time.perf_counter() - start, table.nbytes, table.error(2000)


def tables():
    for name in ("ESR", "LEIR", "ELENA", "AD"):
        seconds, size, error = in_new_process(child_table, name)
        show(
            f"table for {name}",
            f"{seconds:.2f} s",
            f"{size / 1e6:.1f} MB; error: median, 99 %, worst {np.array(error).round(6)}",
        )


def child_first_turn():
    return timed(lambda: ESR.line().track(beam(100)))


def start():
    in_new_process(child_first_turn)
    show("second process, from imports to the first turn", f"{in_new_process(child_first_turn):.1f} s")


def run_steps(ring, particles, steps):
    turns = 0.005 / ring.revolution_time
    records = min(200, steps // 40)
    xcool.simulate(
        ring, particles, time=0.005 * steps, num_ions=1e8, turns_per_pass=turns, num_records=records, progress=False
    )


def dynamics():
    ring = xcool.Ring(ESR.line())
    times = [timed(lambda: xcool.equilibrium(ring, num_ions=1e8, coulomb_log=15)) for _ in range(4)]
    show("equilibrium", f"{np.median(times):.2f} s", quoted(JSPEC2=11, BETACOOL=76))
    particles = ring.particles(*ESR.spreads, num_particles=20_000)
    run_steps(ring, particles, 40)
    show(
        "simulate, 20,000 particles, 8,000 steps",
        f"{timed(lambda: run_steps(ring, particles, 8000)):.1f} s",
        quoted(JSPEC2=51),
    )


def child_simulate(count, steps):
    ring = xcool.Ring(ESR.line())
    run_steps(ring, ring.particles(*ESR.spreads, num_particles=100), 40)
    return extra_memory(
        lambda: timed(lambda: run_steps(ring, ring.particles(*ESR.spreads, num_particles=count), steps))
    )


def child_many_particles():
    line = ESR.line()
    line.track(beam(10))
    ref = ESR.particle_ref
    particles = xt.Particles(p0c=ref.p0c[0], mass0=ref.mass0, q0=ref.q0, px=np.linspace(-1e-3, 1e-3, 10**7))
    return particles._xobject._size / 1e6, extra_memory(lambda: line.track(particles, num_turns=2))[1]


def thread_gains(method, turns):
    """OpenMP's gain, and the most that this machine's two cores give: that of two runs which share nothing."""

    def job(threads, count):
        line = xt.Line(elements=[ESR.cooler(method=method)])
        line.build_tracker(_context=xo.ContextCpu(omp_num_threads=threads))
        return functools.partial(line.track, beam(count, line._context), num_turns=turns)

    one, two, halves = job(1, 100_000), job(2, 100_000), [job(0, 50_000), job(0, 50_000)]
    with ThreadPoolExecutor(2) as pool:
        rounds = [
            (timed(one) / timed(two), sum(map(timed, halves)) / timed(lambda: list(pool.map(timed, halves))))
            for _ in range(21)
        ]
    return np.median(rounds, axis=0)


def scaling():
    for count, steps in ((100_000, 40), (100_000, 400), (1_000_000, 40)):
        seconds, memory = in_new_process(child_simulate, count, steps)
        show(f"simulate, {count:,} particles, {steps} steps", f"{seconds:.1f} s", f"{memory:.0f} MB more at the peak")
    for method, turns in (("table", 50), ("direct", 1)):
        gain, ceiling = thread_gains(method, turns)
        show(
            f"two threads over one, {method}, 1e5 particles", f"{gain:.2f}", f"two separate runs at once: {ceiling:.2f}"
        )
    size, extra = in_new_process(child_many_particles)
    show("tracking 1e7 particles", f"+{extra:.0f} MB", f"beside their own {size:.0f} MB")


def child_trajectories(field, budget):
    plasma = xcool.ElectronPlasma(1e12, 0.11, 1e-4, field)
    model = xcool.Trajectories(screening_length=plasma.v_th_long / plasma.plasma_frequency, num_trajectories=budget)
    xcool.Trajectories(num_trajectories=1).force(xcool.ElectronPlasma(1e12, 0.11, 1e-4, np.inf), 1, 1e5, 1e5)
    start = time.perf_counter()
    result, memory = extra_memory(lambda: model.estimate(plasma, 6, 4e4, 4e4))
    error = np.hypot(result.error_perp, result.error_long) / np.hypot(result.f_perp, result.f_long)
    return time.perf_counter() - start, error, memory


def trajectories():
    for field, budget in ((np.inf, 2**16), (np.inf, 2**19), (0.0, 2**16), (0.1, 2**16)):
        seconds, error, memory = in_new_process(child_trajectories, field, budget)
        show(
            f"C6+ at 4e4 m/s each way, {field:g} T, {budget} paths",
            f"{seconds:.1f} s",
            f"to {error:.1%}; +{memory:.0f} MB",
        )


def cuda():
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    import cuda_on_host

    if not cuda_on_host.find_nvrtc():
        return show("NVRTC is not installed", "")
    context = cuda_on_host.ContextHostCuda()
    cooler = ESR.cooler(_context=context)
    xcool.tracked_force(cooler, 1e4, 1e5, num_particles=32)
    xcool.Ring(ESR.line()).scattering_element(*ESR.spreads, num_ions=1, _context=context).track(beam(4, context))
    xcool.Trajectories(num_trajectories=1, _context=context).force(
        xcool.ElectronPlasma(1e12, 0.1, 1e-4, np.inf), 1, 1e5, 1e5
    )
    for label, drop in (("xobjects' default", None), ("fully optimised", "--Ofast-compile=min")):
        for source, options in context.built:
            for name, usage in cuda_on_host.compile_with_nvrtc(source, [o for o in options if o != drop]).items():
                if not name.startswith("Particles"):
                    show(f"{name}, {label}", f"{usage[0]} registers", f"{usage[1]} B of stack, {usage[2]} B spilled")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xcool.AccuracyWarning)
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(globals()[sys.argv[2]](*json.loads(sys.argv[3]))))
    else:
        parts = {part.__name__: part for part in (kicks, tables, start, dynamics, scaling, trajectories, cuda)}
        print(f"{platform.platform()}, {os.cpu_count()} cores, xtrack {xt.__version__}")
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):  # Xsuite compiles the peer here
            for name in sys.argv[1:] or parts:
                print(name)
                parts[name]()
