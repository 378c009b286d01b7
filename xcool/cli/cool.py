"""Track the machine's beam as it cools, and report cooling times and final spreads."""

import argparse
import math
from pathlib import Path

from xcool._figures import literal
from xcool._files.tables import write_figure
from xcool._xsuite.contexts import get_context
from xcool.cli.shared import (
    add_context_argument,
    heading,
    introduce,
    machine_from,
    output_paths,
    report_written,
    ring_of,
)
from xcool.machines import jobs
from xcool.rates.history import History, Spreads
from xcool.tracking.options import SCATTERINGS, TRACKINGS

LABELS = ("emittance x [m]", "emittance y [m]", "momentum spread")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time", type=float, metavar="S", help="the seconds of beam time")
    parser.add_argument("--num-ions", type=float, metavar="N", help="for intrabeam scattering; 0 turns it off")
    parser.add_argument("--num-particles", type=float, metavar="N", help="how many to track (default: 1000)")
    parser.add_argument("--scattering", choices=SCATTERINGS, help="how the ions scatter (default: collisions)")
    parser.add_argument(
        "--accuracy", type=float, metavar="X", help="the step's error in the scattering rates (default: 0.03)"
    )
    parser.add_argument("--tracking", choices=TRACKINGS, help="how the magnets are tracked (default: auto)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--checkpoint", metavar="FILE", help="save the run here as it goes, and resume from it")
    add_context_argument(parser)


def _method(history: History) -> str:
    scattering = {"collisions": " with pair collisions", "gaussian": " with the Gaussian kick"}.get(
        history.scattering or "", ""
    )
    reason = f" ({history.tracking_reason})" if history.tracking_reason else ""
    left_out = f" Left out: {'; '.join(history.left_out)}." if history.left_out else ""
    return f"Tracked by {history.tracking}{reason}{scattering}.{left_out}"


def run(arguments: argparse.Namespace) -> None:
    machine, context = machine_from(arguments), get_context(arguments.context)
    if arguments.checkpoint and arguments.time is None:
        machine = jobs.as_it_began(machine, Path(arguments.checkpoint))
    paths = output_paths(arguments, machine, "cool", ".csv", ".png")
    introduce(machine)
    history = jobs.cool(
        machine, ring_of(jobs.at_the_start(machine)), arguments.seed, checkpoint=arguments.checkpoint, _context=context
    )

    print(_method(history))
    if history.stages:
        _report_stages(history)
    elif math.isfinite(history.gemitt_x[-1]):
        _report_spreads(history)
    _report_intensity(history)

    history.save(paths[0], overwrite=arguments.overwrite)
    figure = history.plot()
    figure.suptitle(literal(machine.name if history.stages else heading(machine)))
    write_figure(paths[1], figure, arguments.overwrite)
    report_written(paths)


def _report_stages(history: History) -> None:
    ends = history.table.groupby("stage").tail(1)
    columns = {"time": "until [s]", **dict(zip(Spreads._fields, LABELS, strict=True)), "num_ions": "ions"}
    table = ends[list(columns)].rename(columns=columns).set_axis([history.stages[i] for i in ends.stage])
    print(table.to_string(float_format="{:.3g}".format))


def _report_intensity(history: History) -> None:
    last = history.table.iloc[-1]
    if math.isfinite(last.tune_shift_x):
        print(f"Space charge shifts the core's tunes by {last.tune_shift_x:.2g} and {last.tune_shift_y:.2g}.")
    state = "has settled" if history.settled else "has not settled"
    print(
        f"After {last.time:.4g} s the beam {state}, and {last.surviving:.1%} of it survives: {last.num_ions:.3g} ions."
    )
    losses = last.filter(like="lost_")
    if causes := [
        f"{share:.1%} to {str(name).removeprefix('lost_')}" for name, share in losses[losses >= 5e-4].items()
    ]:
        print(f"Lost: {', '.join(causes)}.")


def _report_spreads(history: History) -> None:
    end = history.time[-1]
    last = f"{'settled at' if history.settled else 'at the end':>21}"
    print(f"{'':16}{'start':>10}{'cooling time (1/e)':>21}{last}{'core':>11}")
    for label, name, time, final, noise in zip(
        LABELS, history.final._fields, history.cooling_times, history.final, history.noise, strict=True
    ):
        values, core = history.table[name], history.table[f"core_{name}"]
        duration = f"{time:.3g} s" if math.isfinite(time) else f"over {end:.4g} s"
        result = f"{final:.2e} ({noise / final:.1%})" if history.settled else f"{values.iloc[-1]:.2e}"
        print(f"{label:16}{values[0]:10.2e}{duration:>21}{result:>21}{core.iloc[-1]:11.2e}")
