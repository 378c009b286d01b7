"""What a user asked of a run."""

from dataclasses import dataclass
from typing import NamedTuple

from xcool.rates.beam import Heating
from xcool.tracking.cycles.injection import Injection

SCATTERINGS = ("collisions", "gaussian", "none")
TRACKINGS = ("auto", "maps", "elements")
DEFAULT_ACCURACY = 0.03


@dataclass(frozen=True)
class Options:
    """`simulate` documents each. A checkpoint holds them under these names."""

    time: float
    num_ions: float
    coulomb_log: float | None
    heating: Heating | None
    recombination: bool
    turns_per_pass: float | None
    num_records: int
    seed: int
    scattering: str
    accuracy: float
    tracking: str
    lifetime: float | None
    injection: Injection | None

    @property
    def scattering_ions(self) -> float:
        return 0.0 if self.scattering == "none" else self.num_ions


class Method(NamedTuple):
    """What the run does in fact, which a resumed run takes from its checkpoint."""

    scattering: str
    tracking: str
    #: Why "auto" chose as it did.
    reason: str = ""
