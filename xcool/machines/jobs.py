"""The standard runs on a machine, which the command line and `scan` share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from xcool.machines.machine import Machine
from xcool.rates.equilibrium import equilibrium
from xcool.rates.history import History
from xcool.rates.ring import Ring
from xcool.tracking.checkpoint import read_header
from xcool.tracking.simulate import simulate

Job = Callable[[Machine, int], Mapping[str, Any]]


def scattering_of(machine: Machine) -> dict[str, Any]:
    return {"num_ions": machine["beam.num_ions"], "coulomb_log": machine.get("run.coulomb_log")}


def cool(machine: Machine, ring: Ring, seed: int, **options: Any) -> History:
    """Track the machine's beam for its `run.time`."""
    if machine.get("run.time") is None:
        raise ValueError(f"the machine {machine.name} needs run.time, the seconds to track for")
    particles = ring.particles(*machine.spreads, num_particles=machine.get("run.num_particles", 1000), seed=seed)
    options = {
        name: value for name in ("scattering", "tracking", "accuracy") if (value := machine.get(f"run.{name}"))
    } | options
    return simulate(ring, particles, time=machine["run.time"], seed=seed, **scattering_of(machine), **options)


def as_it_began(machine: Machine, checkpoint: Path) -> Machine:
    """The shipped ESR ran for 80 s when checkpoints were of version 1, and those must go on resuming."""
    if machine.name == "ESR" and machine.get("run.time") == 150 and checkpoint.is_file():
        run = read_header(checkpoint, machine.get("run.num_particles", 1000)).run
        if "scattering" not in run and run.get("time") == 80:
            return machine.replace({"run.time": 80})
    return machine


def _cool_row(machine: Machine, seed: int) -> dict[str, Any]:
    history = cool(machine, Ring(machine.line()), seed, progress=False)
    row: dict[str, Any] = history.final._asdict()
    for prefix, spreads in (("noise", history.noise), ("cooling_time", history.cooling_times)):
        row |= {f"{prefix}_{name}": value for name, value in spreads._asdict().items()}
    last = history.table.iloc[-1].filter(regex="^(core|tune_shift)_").to_dict()
    return row | {"settled": history.settled, "surviving": history.surviving[-1], **last}


def _equilibrium_row(machine: Machine, seed: int) -> dict[str, Any]:
    return equilibrium(machine.line(), **scattering_of(machine)).to_dict()


JOBS: dict[str, Job] = {"equilibrium": _equilibrium_row, "cool": _cool_row}
