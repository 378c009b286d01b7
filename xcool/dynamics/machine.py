"""A ring, its cooler and a beam, as a machine file describes them."""

import copy
import hashlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xtrack as xt

from xcool._checks import nearest
from xcool._files.text import shipped
from xcool._files.writing import PathLike
from xcool._xsuite.lines import elements_of, quiet
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.reference import Reference
from xcool.beam_elements.settings import Settings
from xcool.dynamics import machine_file
from xcool.dynamics.history import Spreads
from xcool.dynamics.lattice import load_lattice, one_turn_map
from xcool.dynamics.optics import STAND_IN_KEY
from xcool.tabulation.betacool import pair_paths


class Machine:
    """A checked machine file, which makes a fresh cooler or line at each call. `load_machine` gives one.

    Read a value by its key, as in `machine["beam.num_ions"]`.
    """

    def __init__(self, content: dict[str, Any], folder: Path) -> None:
        self._content, self._folder = machine_file.check(content), folder
        beam = self._content["beam"]
        mass = beam["mass"]
        kinetic = beam.get("kinetic_energy", (beam.get("gamma", 1) - 1) * mass)
        self._ion = Reference(beam.get("p0c") or math.sqrt(kinetic * (kinetic + 2 * mass)), mass, beam["charge"])
        self._cooler = machine_file.cooler_parameters(self._content["cooler"], folder)
        try:
            self._settings = Settings(particle_ref=self._ion, **self._cooler)
        except (TypeError, ValueError) as error:
            raise type(error)(f"in [cooler], {error}") from None

    def __repr__(self) -> str:
        return f"<Machine {self.name}>"

    def __getitem__(self, key: str) -> Any:
        value = self.get(key)
        if value is None:
            raise KeyError(f"the machine {self.name} has no {key}")
        return value

    def get(self, key: str, default: Any = None) -> Any:
        """The value of a key such as "run.time", or `default` if the file leaves it out."""
        value: Any = self._content
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return default if value is None else copy.deepcopy(value)

    @property
    def name(self) -> str:
        return self._content["name"]

    @property
    def particle_ref(self) -> xt.Particles:
        return self._ion.particles()

    @property
    def spreads(self) -> Spreads:
        """The starting beam's emittances and momentum spread."""
        return Spreads(*(self[f"beam.{name}"] for name in Spreads._fields))

    def replace(self, changes: Mapping[str, Any]) -> "Machine":
        """A copy with other values, such as `{"cooler.current": 0.5}`. None removes a key."""
        content = copy.deepcopy(self._content)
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
        return Machine(content, self._folder)

    def cooler(self, **changes: Any) -> Cooler:
        """The cooler, with any of its keywords changed."""
        return Cooler(**({"particle_ref": self._ion} | self._cooler | changes))

    def line(self, **changes: Any) -> xt.Line:
        """The ring with the cooler in it, under the name "cooler". `changes` are the cooler's."""
        ring = self._content["ring"]
        if "lattice" not in ring:
            line = xt.Line(elements={"cooler": self.cooler(**changes), "ring": one_turn_map(ring, self._ion)})
            line.particle_ref = self.particle_ref
            line.metadata[STAND_IN_KEY] = dict(ring.get("scattering", {}))
            return line
        line = load_lattice(machine_file.beside(self._folder, ring["lattice"]), ring.get("line"))
        line.particle_ref = self.particle_ref
        if "cooler" in line.env.elements or any(isinstance(e, Cooler | xt.ElectronCooler) for e in elements_of(line)):
            raise ValueError(f"{ring['lattice']} has a cooler already, or an element named so; take it out")
        if ring["cooler_at"] > line.get_length():
            raise ValueError(
                f"ring.cooler_at is {ring['cooler_at']:g} m, but the lattice is {line.get_length():g} m long"
            )
        with quiet():
            line.insert("cooler", self.cooler(**changes), at=ring["cooler_at"], with_progress=False)
        return line

    def _file_digests(self) -> list[str]:
        """A hash of each file that goes into the line."""
        names = filter(None, map(self.get, ("ring.lattice", "cooler.model.file", "cooler.profile.file")))
        paths = [machine_file.beside(self._folder, name) for name in names]
        paths += [other for path in paths for other in pair_paths(path)]
        return [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()]

    def _data_file(self, kind: str) -> Path | None:
        """The measurements that the file names: beside it, or else among those shipped."""
        name = self.get(f"measured.{kind}")
        if name is None:
            return None
        own = machine_file.beside(self._folder, name)
        return own if own.exists() or not (shipped("tables") / name).exists() else shipped("tables") / name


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
