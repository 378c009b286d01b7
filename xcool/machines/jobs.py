"""The standard runs on a machine, which the command line and `scan` share."""

from collections.abc import Callable, Mapping
from typing import Any

from xcool.machines.machine import Machine
from xcool.rates.equilibrium import equilibrium
from xcool.rates.history import History
from xcool.rates.ring import Ring
from xcool.tracking.simulate import simulate

Job = Callable[[Machine, int], Mapping[str, Any]]


def scattering_of(machine: Machine) -> dict[str, Any]:
    return {"num_ions": machine["beam.num_ions"], "coulomb_log": machine.get("run.coulomb_log")}


def cool(machine: Machine, ring: Ring, seed: int, **options: Any) -> History:
    """Track the machine's beam for its `run.time`."""
    if machine.get("run.time") is None:
        raise ValueError(f"the machine {machine.name} needs run.time, the seconds to track for")
    particles = ring.particles(*machine.spreads, num_particles=machine.get("run.num_particles", 1000), seed=seed)
    return simulate(ring, particles, time=machine["run.time"], seed=seed, **scattering_of(machine), **options)


def _cool_row(machine: Machine, seed: int) -> dict[str, Any]:
    history = cool(machine, Ring(machine.line()), seed, progress=False)
    row: dict[str, Any] = history.final._asdict()
    for prefix, spreads in (("noise", history.noise), ("cooling_time", history.cooling_times)):
        row |= {f"{prefix}_{name}": value for name, value in spreads._asdict().items()}
    return row | {"settled": history.settled, "surviving": history.surviving[-1]}


def _equilibrium_row(machine: Machine, seed: int) -> dict[str, Any]:
    return equilibrium(machine.line(), **scattering_of(machine)).to_dict()


JOBS: dict[str, Job] = {"equilibrium": _equilibrium_row, "cool": _cool_row}
