"""What a user asked of a run."""

from dataclasses import dataclass

from xcool.rates.beam import Heating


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
