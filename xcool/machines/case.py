"""What stands behind a `Machine`: a file's checked content, and the line and files that it names."""

import hashlib
import math
from pathlib import Path
from typing import Any

import xtrack as xt

from xcool._files.text import shipped
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.cooling.settings import Settings
from xcool.beam_elements.reference import Reference
from xcool.machines import machine_file
from xcool.machines.lattice import insert_cooler, load_lattice
from xcool.machines.one_map import one_turn_map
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
        line = load_lattice(self.paths("ring.lattice"), ring.get("line"), ring.get("variables", {}))
        line.particle_ref = self.ion.particles()
        insert_cooler(line, cooler, ring["cooler_at"])
        return line

    def paths(self, key: str) -> list[Path]:
        """The files that a key names."""
        names = self.get(key) or []
        return [machine_file.beside(self.folder, name) for name in ([names] if isinstance(names, str) else names)]

    def file_digests(self) -> list[str]:
        """A hash of each file that goes into the line."""
        paths = [
            path for key in ("ring.lattice", "cooler.model.file", "cooler.profile.file") for path in self.paths(key)
        ]
        paths += [other for path in paths for other in pair_paths(path)]
        return [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()]

    def data_file(self, kind: str) -> Path | None:
        """The measurements that the file names: beside it, or else among those shipped."""
        name = self.get(f"measured.{kind}")
        if name is None:
            return None
        own = machine_file.beside(self.folder, name)
        return own if own.exists() or not (shipped("tables") / name).exists() else shipped("tables") / name
