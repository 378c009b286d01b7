"""A ring, its cooler and a beam, as a machine file describes them."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xtrack as xt

from xcool._checks import nearest
from xcool._files.text import shipped
from xcool._files.writing import PathLike
from xcool.beam_elements.cooler import Cooler
from xcool.machines import machine_file
from xcool.machines.case import Case
from xcool.rates.history import Spreads


class Machine:
    """A checked machine file, which makes a fresh cooler or line at each call. `load_machine` gives one.

    Read a value by its key, as in `machine["beam.num_ions"]`.
    """

    def __init__(self, content: dict[str, Any], folder: Path) -> None:
        self._case = Case(content, folder)

    def __repr__(self) -> str:
        return f"<Machine {self.name}>"

    def __getitem__(self, key: str) -> Any:
        value = self.get(key)
        if value is None:
            raise KeyError(f"the machine {self.name} has no {key}")
        return value

    def get(self, key: str, default: Any = None) -> Any:
        """The value of a key such as "run.time", or `default` if the file leaves it out."""
        value = self._case.get(key)
        return default if value is None else copy.deepcopy(value)

    @property
    def name(self) -> str:
        return self._case.content["name"]

    @property
    def particle_ref(self) -> xt.Particles:
        return self._case.ion.particles()

    @property
    def spreads(self) -> Spreads:
        """The starting beam's emittances and momentum spread."""
        return Spreads(*(self[f"beam.{name}"] for name in Spreads._fields))

    def replace(self, changes: Mapping[str, Any]) -> "Machine":
        """A copy with other values, such as `{"cooler.current": 0.5}`. None removes a key."""
        content = copy.deepcopy(self._case.content)
        for key, value in changes.items():
            *sections, last = key.lower().split(".")
            if not sections and last not in content:
                raise ValueError(f"{key!r} needs its section, as in 'cooler.current' or 'beam.num_ions'")
            table = content
            for section in sections:
                inner = table.get(section, "binary_collision" if section == "model" else {})
                table[section] = (
                    inner if isinstance(inner, dict) else {"name" if section == "model" else "shape": inner}
                )
                table = table[section]
            if last in ("gamma", "kinetic_energy", "p0c") and value is not None:
                for energy in ("gamma", "kinetic_energy", "p0c"):
                    table.pop(energy, None)
            table.pop(last, None)
            if value is not None:
                table[last] = value.item() if isinstance(value, np.generic) else value
        return Machine(content, self._case.folder)

    def cooler(self, **changes: Any) -> Cooler:
        """The cooler, with any of its keywords changed."""
        return Cooler(**({"particle_ref": self._case.ion} | self._case.cooler_parameters | changes))

    def line(self, **changes: Any) -> xt.Line:
        """The ring with the cooler in it, under the name "cooler". `changes` are the cooler's."""
        return self._case.line(self.cooler(**changes))


def case_of(machine: Machine) -> Case:
    return machine._case


def load_machine(name: PathLike | Machine) -> Machine:
    """Load "ESR", "ESR-fitted", "LEIR", "ELENA" or "AD", or a TOML file of your own.

    >>> load_machine("ESR")["cooler.magnetic_field"]
    0.1
    """
    if isinstance(name, Machine):
        return name
    ready = {path.stem.upper(): path for path in sorted(shipped("elements").glob("*.toml"))}
    path = ready.get(str(name).upper(), Path(name))
    if not path.exists() and not path.suffix:
        raise ValueError(f"no machine or file named {str(name)!r}; {nearest(str(name), ready)}")
    content = machine_file.read(path)
    if "name" not in map(str.lower, content):
        content["name"] = path.stem
    try:
        return Machine(content, path.absolute().parent)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
