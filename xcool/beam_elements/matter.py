"""What a target and residual gas share: their effect on a beam, and the numbers of headers/matter.h."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcool._checks import Array, array, check_field, check_optional, flag, whole
from xcool.beam_elements.reference import Reference
from xcool.forces.matter import ELECTRON_ENERGY, Atoms, Layer

MAX_KINDS = 12
NUM_NUMBERS = 33 + 4 * (MAX_KINDS + 1)
#: Collisions of each kind that happen singly, for an ion in a pass. The softer ones are together as large as those.
_HARD = 0.1
_IN_PLACE = np.outer([0, 1, 0, 0], [1, 0, 0, 0]) + np.outer([0, 0, 0, 1], [0, 1, 0, 0])
_AZIMUTHS = (np.arange(32) + 0.5) * math.pi / 64


class Effect(NamedTuple):
    """Of one turn, on the ions that survive it."""

    #: The rms angle in each plane.
    angle_x: float
    angle_y: float
    #: The mean and the rms of the energy lost, in eV.
    mean_loss: float
    straggling: float
    #: The share of the ions that are lost by a single scattering, and by `cross_section`.
    scattered_out: float
    reacted: float


@dataclass(frozen=True, kw_only=True)
class MatterSettings:
    """`Target` documents each parameter."""

    particle_ref: Reference
    cross_section: float = 0.0
    energy_loss: bool = True
    max_px: float | None = None
    max_py: float | None = None
    max_delta: float | None = None
    response: tuple[float, ...] | None = None
    turns_per_pass: float = 1.0
    seed: int = 0

    follow_energy = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "particle_ref", Reference.of(self.particle_ref))
        check_field(self, "cross_section", at_least=0, at_most=1e-15)
        check_field(self, "energy_loss", flag)
        for name in ("max_px", "max_py", "max_delta"):
            check_optional(self, name, above=0)
        check_field(self, "turns_per_pass", above=0, at_most=1e30)
        check_field(self, "seed", whole)
        if self.response is not None:
            if (response := array("response", self.response)).size != 16:
                raise ValueError(f"response must be a 4 by 4 matrix, got {response.size} numbers")
            object.__setattr__(self, "response", tuple(response.ravel().tolist()))
        ion, loss = self.particle_ref, sum(layer.mean_loss for layer in self.layers)
        if loss > 0.01 * (ion.gamma - 1) * ion.mass0:
            atoms = sum(layer.atoms.areal_density for layer in self.layers)
            raise ValueError(f"{atoms:g} atoms/m² take {loss:.3g} eV a turn, over 1 % of the ion's energy: too thick")

    @property
    def atoms(self) -> list[Atoms]:
        raise NotImplementedError

    @functools.cached_property
    def layers(self) -> list[Layer]:
        ion = self.particle_ref
        return [Layer(atoms, ion.p0c, ion.mass0, ion.q0) for atoms in self.atoms if atoms.areal_density]

    @property
    def matrix(self) -> Array:
        """The change of (x, px, y, py) for the two angles, and for the straggling and the mean loss in delta."""
        return _IN_PLACE.astype(float) if self.response is None else np.reshape(self.response, (4, 4))

    @property
    def per_energy(self) -> float:
        """The change of delta for each eV."""
        return 1 / (self.particle_ref.beta * self.particle_ref.p0c)

    @property
    def cuts(self) -> list[float]:
        return [limit or 1e3 for limit in (self.max_px, self.max_py, self.max_delta)]

    @functools.cached_property
    def effect(self) -> Effect:
        max_px, max_py, max_delta = self.cuts
        cosine, sine = np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)
        squares, energy = np.minimum(max_px / cosine, max_py / sine) ** 2, max_delta / self.per_energy
        total = np.zeros(6)
        for layer in self.layers:
            kept = np.array([layer.mean_square_within(square) for square in squares])
            kept += layer.recoil_beyond(layer.least_transfer) - layer.recoil_beyond(max(energy, layer.least_transfer))
            knocked_out, their_loss, _ = layer.transfers_beyond(energy)
            total += [
                np.mean(kept * cosine**2),
                np.mean(kept * sine**2),
                self.energy_loss * (layer.mean_loss - their_loss),
                layer.straggling_within(energy),
                np.mean([layer.scatterings_beyond(square) for square in squares]) + knocked_out,
                layer.atoms.areal_density * self.cross_section,
            ]
        total[[0, 1, 3]] **= 0.5
        return Effect(*total.tolist())

    def numbers(self) -> list[float]:
        """XcoolMatter, and the XcoolTails after it."""
        ion, turns, layers = self.particle_ref, self.turns_per_pass, self.layers
        max_px, max_py, max_delta = self.cuts
        xi, top = turns * sum(layer.xi for layer in layers), max((each.largest_transfer for each in layers), default=1)
        split = max([xi / _HARD, *(layer.least_transfer for layer in layers), 1e-9])
        split = min(split, top, max_delta / self.per_energy)
        tails, soft = [[xi * (1 / split - 1 / top), 1 / split, 1 / top, 0]], np.zeros(4)
        for layer in layers:
            screening = layer.screening_squared
            square = max(turns * layer.strength / _HARD - screening, 0)
            square = min(square, layer.largest_squared, max_px**2, max_py**2)
            inverses = 1 / (square + screening), 1 / (layer.largest_squared + screening)
            tails.append([turns * layer.scatterings_beyond(square), *inverses, screening])
            recoil = max(layer.recoil_beyond(layer.least_transfer) - layer.recoil_beyond(split), 0)
            soft += [
                (layer.mean_square_within(square) + recoil) / 2,
                layer.straggling_within(split),
                self.energy_loss * layer.mean_loss,
                layer.transfers_beyond(split)[1],
            ]
        soft *= turns
        count, atoms = sum(tail[0] for tail in tails), turns * sum(layer.atoms.areal_density for layer in layers)
        head = [ion.p0c, ion.mass0, ion.q0, *np.sqrt(soft[:2]), *soft[2:], self.per_energy, ion.beta**2]
        head += [2 * ELECTRON_ENERGY / ion.p0c**2, -math.expm1(-atoms * self.cross_section), count, math.exp(-count)]
        return [*head, *self.cuts, *self.matrix.flat, len(tails), *np.ravel(tails)]
