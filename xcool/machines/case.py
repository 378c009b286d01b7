"""What stands behind a `Machine`: a file's checked content, and the line and files that it names."""

import hashlib
import math
from pathlib import Path
from typing import Any

import xtrack as xt

from xcool._files.text import shipped
from xcool._xsuite.lines import elements_of, quiet
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.cooling.settings import Settings
from xcool.beam_elements.reference import Reference
from xcool.machines import machine_file
from xcool.machines.lattice import load_lattice, one_turn_map
from xcool.optics.line_optics import STAND_IN_KEY
from xcool.tabulation.betacool import pair_paths


class Case:
    def __init__(self, content: dict[str, Any], folder: Path) -> None:
        self.content, self.folder = machine_file.check(content), folder
        beam = self.content["beam"]
        mass = beam["mass"]
        kinetic = beam.get("kinetic_energy", (beam.get("gamma", 1) - 1) * mass)
        self.ion = Reference(beam.get("p0c") or math.sqrt(kinetic * (kinetic + 2 * mass)), mass, beam["charge"])
        self.cooler_parameters = machine_file.cooler_parameters(self.content["cooler"], folder)
        try:
            self.settings = Settings(particle_ref=self.ion, **self.cooler_parameters)
        except (TypeError, ValueError) as error:
            raise type(error)(f"in [cooler], {error}") from None

    def get(self, key: str) -> Any:
        value: Any = self.content
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def line(self, cooler: Cooler) -> xt.Line:
        ring = self.content["ring"]
        if "lattice" not in ring:
            line = xt.Line(elements={"cooler": cooler, "ring": one_turn_map(ring, self.ion)})
            line.particle_ref = self.ion.particles()
            line.metadata[STAND_IN_KEY] = dict(ring.get("scattering", {}))
            return line
        line = load_lattice(machine_file.beside(self.folder, ring["lattice"]), ring.get("line"))
        line.particle_ref = self.ion.particles()
        if "cooler" in line.env.elements or any(isinstance(e, Cooler | xt.ElectronCooler) for e in elements_of(line)):
            raise ValueError(f"{ring['lattice']} has a cooler already, or an element named so; take it out")
        if ring["cooler_at"] > line.get_length():
            raise ValueError(
                f"ring.cooler_at is {ring['cooler_at']:g} m, but the lattice is {line.get_length():g} m long"
            )
        with quiet():
            line.insert("cooler", cooler, at=ring["cooler_at"], with_progress=False)
        return line

    def file_digests(self) -> list[str]:
        """A hash of each file that goes into the line."""
        names = filter(None, map(self.get, ("ring.lattice", "cooler.model.file", "cooler.profile.file")))
        paths = [machine_file.beside(self.folder, name) for name in names]
        paths += [other for path in paths for other in pair_paths(path)]
        return [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()]

    def data_file(self, kind: str) -> Path | None:
        """The measurements that the file names: beside it, or else among those shipped."""
        name = self.get(f"measured.{kind}")
        if name is None:
            return None
        own = machine_file.beside(self.folder, name)
        return own if own.exists() or not (shipped("tables") / name).exists() else shipped("tables") / name
