"""Looking at the tracked beam, and the rows of its history."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt
from numpy.typing import ArrayLike

from xcool._checks import Array
from xcool._xsuite.lines import live_values
from xcool.beam_elements.frame import Frame
from xcool.beam_elements.moments import Moments, Sizes, core_sizes, moments
from xcool.rates.beam import Beam
from xcool.rates.ring_model import RingModel
from xcool.tracking.options import Options

#: Entries that begin with an underscore are no result: the scatterer's memory, and the spreads of groups of particles.
Row = dict[str, Any]
GROUPS, _PEAK = "_groups", "_peak_length"
#: Enough for a peak density to 5 %.
_PEAK_PARTICLES = 500


def record_times(options: Options, revolution_time: float, events: Array, shots: Array) -> Array:
    """Even steps, or the nearest that whole passes of the user's length reach. Events come on top, and shots twice."""
    duration = revolution_time * (options.turns_per_pass or 1)
    passes = max(round(options.time / duration), 1)
    times = np.linspace(0, 1, min(options.num_records, passes) + 1)
    exact = options.turns_per_pass is None or options.time < duration or shots.size
    times = times * options.time if exact else np.round(times * passes) * duration
    return np.sort(np.append(_merged(_merged(times, events[events < times[-1]], duration), shots, duration), shots))


def _merged(times: Array, more: Array, apart: float) -> Array:
    """Inner times give way to new ones that are near."""
    if not more.size:
        return times
    after = np.searchsorted(more, times).clip(max=more.size - 1)
    distance = np.minimum(np.abs(more[after] - times), np.abs(more[np.maximum(after - 1, 0)] - times))
    distance[[0, -1]] = math.inf
    return np.union1d(times[distance > apart / 2], more)


FEWEST = 3


class BeamLost(ValueError):
    """Too few particles are left to call them a beam."""


class Gauge:
    """The particles' moments and core sizes, which are measured once until `forget` says that they have moved."""

    def __init__(self, particles: xt.Particles, frame: Frame, bucket_length: float) -> None:
        self.particles, self.frame, self.period = particles, frame, bucket_length

    @functools.cached_property
    def moments(self) -> Moments:
        measured = moments(self.particles, self.frame, period=self.period)
        if measured.alive < FEWEST:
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


def sizes_row(gauge: Gauge, ring: RingModel, gain: Sequence[float]) -> Row:
    row, measured = {}, gauge.moments
    for prefix, sizes in (("", measured.rms), ("core_", gauge.core)):
        row[prefix + "gemitt_x"] = sizes.gemitt_x + gain[0]
        row[prefix + "gemitt_y"] = sizes.gemitt_y + gain[1]
        row[prefix + "sigma_delta"] = math.sqrt(max(sizes.sigma_delta**2 + gain[2], 0))
        if ring.optics.bets:
            row[prefix + "bunch_length"] = sizes.bunch_length
    if period := ring.period if ring.optics.barriers else ring.optics.capture_period:
        row |= _line_density(live_values(gauge.particles, "zeta"), period)
        row[_PEAK] *= ring.optics.circumference / period
    return row | {"mean_delta": float(measured.mean[5]), GROUPS: measured.by_group.tolist()}


def _line_density(zeta: Array, period: float) -> Row:
    """For a beam of any shape, anywhere in a period. Its peak is the mean over the densest share of the particles."""
    zeta = np.sort(zeta % period)
    twice, count = np.append(zeta, zeta + period), zeta.size
    first, share = int(np.argmax(np.diff(twice[: count + 1]))) + 1, max(count // 10, min(count // 2, _PEAK_PARTICLES))
    shortest = np.min(twice[share : count + share] - zeta)
    return {"bunch_length": float(twice[first : first + count].std()), _PEAK: float(shortest * count / share)}


def without_beam(row: Row) -> Row:
    """The same with no sizes."""
    sizes = [name for name in row if name.endswith(("gemitt_x", "gemitt_y", "_delta", "_length"))]
    return row | dict.fromkeys(sizes, math.nan)


def table_of(rows: list[Row], ring: RingModel) -> pd.DataFrame:
    table = pd.DataFrame([{name: value for name, value in row.items() if name[0] != "_"} for row in rows])
    table.loc[0, "turns_per_pass"] = table.turns_per_pass[np.argmax(table.time > 0)]
    peak: Any = ring.optics.circumference
    if ring.optics.bets:
        peak = math.sqrt(2 * math.pi) * table.core_bunch_length.to_numpy()
    elif _PEAK in rows[0]:
        peak = np.array([row[_PEAK] for row in rows])
    return table.assign(**ring.tune_shifts(table.num_ions.to_numpy(), table.core_gemitt_x, table.core_gemitt_y, peak))
