"""Whether a run has come to rest, judged by its last third."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xtrack as xt

from xcool._checks import Array

_SPREADS = ["gemitt_x", "gemitt_y", "sigma_delta"]
#: A spread is steady if it drifts by less than so many times its noise, held between two shares of its value.
_NOISES, _LEAST_DRIFT, _MOST_DRIFT = 3, 0.01, 0.25
#: The third must hold so many records and cooling times.
_RECORDS, _COOLING_TIMES = 6, 2
#: The relative noise of a Gaussian's median action, and of the distance of its quartiles, times √N.
_CORE_NOISE = np.array([1.44, 1.44, 1.17])
_RMS_NOISE = np.array([1, 1, 0.71])


class Sample(NamedTuple):
    """The particles behind a history."""

    particles: xt.Particles
    alive: int
    #: The spreads of equal shares of the particles, with shape (records, groups, 3). Their scatter gives the
    #: noise; the scatter in time would miss the tails, which change too slowly.
    groups: Array
    #: Whether collisions keep the groups alike, so that their scatter misses what they all share.
    mixing: bool


class Verdict(NamedTuple):
    settled: bool
    #: Of the three rms spreads, with their standard errors.
    mean: Array
    noise: Array


def judge(table: pd.DataFrame, cooling_rates: Array, sample: Sample | None) -> Verdict:
    third = table.iloc[len(table) * 2 // 3 :]
    time, values = third.time.to_numpy(), third[_SPREADS].to_numpy()
    # Weights that give a series' mean, and the change of its fitted line over the window.
    centred = time - time.mean()
    weights = np.array([np.ones_like(time) / time.size, centred * np.ptp(time) / max(centred @ centred, 1e-300)])
    e_folds = np.abs(cooling_rates) * np.ptp(time)

    def steady(series: Array, drift_noise: Array) -> bool:
        mean, drift = weights @ series
        return bool((np.abs(drift) < np.clip(_NOISES * drift_noise, _LEAST_DRIFT * mean, _MOST_DRIFT * mean)).all())

    settled = time.size >= _RECORDS and bool((e_folds >= _COOLING_TIMES).all())
    noise, drift_noise = np.zeros((2, 3))
    if sample:
        by_group = np.tensordot(weights, sample.groups[-time.size :], 1)
        noise, drift_noise = by_group.std(axis=1, ddof=1) / math.sqrt(by_group.shape[1])
        core = third[[f"core_{name}" for name in _SPREADS]].to_numpy()
        settled = settled and steady(core, _shared_noise(core, _CORE_NOISE / math.sqrt(sample.alive), e_folds)[1])
        if sample.mixing:
            noise, drift_noise = np.maximum(
                [noise, drift_noise], _shared_noise(values, _RMS_NOISE / math.sqrt(sample.alive), e_folds)
            )
    return Verdict(settled and steady(values, drift_noise), np.maximum(values.mean(axis=0), 1e-300), noise)


def _shared_noise(series: Array, sampling: Array, e_folds: Array) -> Array:
    """The noise of a series' mean and of its drift, from fluctuations of the whole beam.

    A beam forgets those in a cooling time, so records twice that far apart are independent.
    """
    jitter = np.diff(series, axis=0).std(axis=0) / math.sqrt(2) if len(series) > 2 else 0.0
    independent = np.clip(e_folds / 2, 1, len(series))
    return np.maximum(sampling * series.mean(axis=0), jitter) * np.sqrt(
        [1 / independent, np.minimum(12 / independent, 2)]
    )
