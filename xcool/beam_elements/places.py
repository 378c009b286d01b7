"""The optics all around a ring, in the form that scattering uses."""

import functools
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from xcool._checks import Array, array
from xcool.beam_elements.frame import kick_response


@dataclass(frozen=True, eq=False)
class Places:
    """One row for each place. `modes` and `dispersion` are as in `Frame`, for the momenta that go with the velocity."""

    #: Each place's share of the circumference.
    weights: Array
    modes: Array
    dispersion: Array

    @functools.cached_property
    def response(self) -> Array:
        return kick_response(self.modes, self.dispersion)

    def thinned(self, most: int) -> "Places":
        """At most so many places with the same averages, drawn by length at golden-ratio steps if there are more."""
        rows, weights = np.flatnonzero(self.weights), self.weights[self.weights > 0]
        if rows.size > most:
            drawn = np.searchsorted(np.cumsum(self.weights), (np.arange(most) + 0.5) * (5**0.5 - 1) / 2 % 1)
            rows, counts = np.unique(drawn, return_counts=True)
            weights = counts.astype(float)
        return Places(weights / weights.sum(), self.modes[rows], self.dispersion[rows])

    def to_dict(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name).tolist() for f in fields(self)}

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Places":
        weights = array("weights", content["weights"], at_least=0).ravel()
        modes, dispersion = (array(name, content[name]) for name in ("modes", "dispersion"))
        return cls(weights, modes.reshape(weights.size, 4, 4), dispersion.reshape(weights.size, 4))
