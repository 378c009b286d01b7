"""Looking at the tracked beam, and the rows of its history."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt
from numpy.typing import ArrayLike

from xcool._checks import Array
from xcool.beam_elements.frame import Frame
from xcool.beam_elements.moments import Moments, Sizes, core_sizes, moments
from xcool.rates.beam import Beam
from xcool.tracking.options import Options

#: Entries that begin with an underscore are no result: the scatterer's memory, and the spreads of groups of particles.
Row = dict[str, Any]
GROUPS = "_groups"


def record_times(options: Options, revolution_time: float) -> Array:
    """Even steps, or the nearest that whole passes of the user's length reach."""
    duration = revolution_time * (options.turns_per_pass or 1)
    passes = max(round(options.time / duration), 1)
    edges = np.linspace(0, 1, min(options.num_records, passes) + 1)
    if options.turns_per_pass is None or options.time < duration:
        return edges * options.time
    return np.round(edges * passes) * duration


class BeamLost(ValueError):
    """Too few particles are left to call them a beam."""


class Gauge:
    """The particles' moments and core sizes, which are measured once until `forget` says that they have moved."""

    def __init__(self, particles: xt.Particles, frame: Frame, bucket_length: float) -> None:
        self.particles, self.frame, self.period = particles, frame, bucket_length

    @functools.cached_property
    def moments(self) -> Moments:
        measured = moments(self.particles, self.frame, period=self.period)
        if measured.alive < 3:
            raise BeamLost(f"{measured.alive} particles are alive, too few for a beam; were the rest lost?")
        if not np.isfinite(measured.rms).all():
            raise ValueError("the particles' coordinates are not all finite")
        return measured

    @functools.cached_property
    def core(self) -> Sizes:
        return core_sizes(self.particles, self.frame, self.moments, self.period)

    def forget(self) -> None:
        vars(self).pop("moments", None)
        vars(self).pop("core", None)


def beam_of(measured: Moments, gain: ArrayLike = (0, 0, 0)) -> Beam:
    rms = measured.rms
    return Beam.of(np.array([rms.gemitt_x, rms.gemitt_y, rms.sigma_delta**2]) + gain, measured.mean[5])


def sizes_row(gauge: Gauge, bunched: bool, gain: list[float]) -> Row:
    row, measured = {}, gauge.moments
    for prefix, sizes in (("", measured.rms), ("core_", gauge.core)):
        row[prefix + "gemitt_x"] = sizes.gemitt_x + gain[0]
        row[prefix + "gemitt_y"] = sizes.gemitt_y + gain[1]
        row[prefix + "sigma_delta"] = math.sqrt(max(sizes.sigma_delta**2 + gain[2], 0))
        if bunched:
            row[prefix + "bunch_length"] = sizes.bunch_length
    return row | {"mean_delta": float(measured.mean[5])}


def table_of(rows: list[Row]) -> pd.DataFrame:
    table = pd.DataFrame([{name: value for name, value in row.items() if name[0] != "_"} for row in rows])
    table.loc[0, "turns_per_pass"] = table.turns_per_pass[1]
    return table
