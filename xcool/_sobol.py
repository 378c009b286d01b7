"""Seeded, scrambled Sobol points."""

import warnings
from typing import Any

import numpy as np

from xcool._checks import Array, whole


def sobol_engines(dimensions: int, seed: int, count: int = 1) -> list[Any]:
    """Independent scramblings of the same sequence."""
    from scipy.stats import qmc  # a second to import, and plain tracking never needs it

    return [qmc.Sobol(dimensions, rng=rng) for rng in np.random.default_rng(whole("seed", seed)).spawn(count)]


def unit_points(engine: Any, count: int) -> Array:
    """The next points, strictly inside the unit cube, so that any inverse distribution is finite."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # powers of two are best, but not needed
        return engine.random(count) + 2.0**-31
