"""A Gaussian beam, and the rates at which it changes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xcool._checks import Array, check_field


class Rates(NamedTuple):
    """d ln(ε_x)/dt, d ln(ε_y)/dt and d ln(σ_δ²)/dt, in 1/s. Cooling is negative."""

    x: float
    y: float
    delta: float


@dataclass(frozen=True)
class Beam:
    """Geometric rms emittances in m, and the rms and mean of delta about the closed orbit's."""

    gemitt_x: float
    gemitt_y: float
    sigma_delta: float
    mean_delta: float = 0.0

    def __post_init__(self) -> None:
        for name in ("gemitt_x", "gemitt_y", "sigma_delta"):
            check_field(self, name, above=0, at_most=1)
        check_field(self, "mean_delta", above=-1)

    @classmethod
    def of(cls, variances: ArrayLike, mean_delta: float = 0.0) -> "Beam":
        """From `variances`, which in a beam that nothing heats can fall to 0."""
        gemitt_x, gemitt_y, delta_squared = np.maximum(variances, 1e-40)
        return cls(gemitt_x, gemitt_y, delta_squared**0.5, mean_delta)

    def within_rounding(self) -> "Beam":
        """With no variance so far below the largest that rounding would spoil the scattering rates."""
        return Beam.of(np.maximum(self.variances, 1e-9 * self.variances.max()), self.mean_delta)

    @property
    def variances(self) -> Array:
        """The three quantities that `Rates` describes."""
        return np.array([self.gemitt_x, self.gemitt_y, self.sigma_delta**2])


@dataclass(frozen=True, kw_only=True)
class Heating:
    """A constant heating, such as a target's: dε_x/dt and dε_y/dt in m/s, and dσ_δ²/dt in 1/s."""

    gemitt_x: float = 0.0
    gemitt_y: float = 0.0
    delta_squared: float = 0.0

    def __post_init__(self) -> None:
        for name in ("gemitt_x", "gemitt_y", "delta_squared"):
            check_field(self, name, at_least=0)


def heating_rates(heating: Heating | None, beam: Beam) -> Array:
    if heating is None:
        return np.zeros(3)
    if not isinstance(heating, Heating):
        raise TypeError(f"heating must be an xcool.Heating, got {heating!r}")
    return np.array([heating.gemitt_x, heating.gemitt_y, heating.delta_squared]) / beam.variances
