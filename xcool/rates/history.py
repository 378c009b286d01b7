"""What a run recorded, and what it says about cooling times and settling."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xtrack as xt

from xcool._checks import Array
from xcool._files.tables import write_csv
from xcool._files.writing import PathLike
from xcool.rates import plots

_SPREADS = ("gemitt_x", "gemitt_y", "sigma_delta")


class Spreads(NamedTuple):
    """One number for each of the beam's three spreads."""

    gemitt_x: float
    gemitt_y: float
    sigma_delta: float


@dataclass(frozen=True, eq=False)
class History:
    """A beam against time. Each column of `table` is also an attribute, as an array.

    The columns are `time`, `gemitt_x`, `gemitt_y`, `sigma_delta`, `mean_delta` and, if the beam is bunched,
    `bunch_length`. Tracking adds a `core_` version of each size, `lost` (the share of particles lost in the
    ring), `surviving` (the share left after losses and recombination), `num_ions` and `turns_per_pass`.

    Attributes
    ----------
    settled
        Whether the last third of the run is steady, and lasts at least two cooling times in each plane.
    final, noise
        The mean spreads over that third, and their standard errors. They are an equilibrium only if `settled`.
    particles
        The tracked particles at the end.
    """

    table: pd.DataFrame
    settled: bool
    final: Spreads
    noise: Spreads
    particles: xt.Particles | None = None

    @classmethod
    def of(
        cls, table: pd.DataFrame, cooling_rates: Array, particles: Any = None, groups: Array | None = None
    ) -> "History":
        """Judge the end of a run from the final beam's cooling rates.

        `groups` holds the spreads of equal shares of the particles, with shape (records, groups, 3). Their
        scatter gives the noise; the scatter in time would miss the tails, which change too slowly.
        """
        first = len(table) * 2 // 3
        time, values = table.time.to_numpy()[first:], table[list(_SPREADS)].to_numpy()[first:]
        mean = np.maximum(values.mean(axis=0), 1e-300)
        # Weights that give a series' mean, and the change of its fitted line over the window.
        centred = time - time.mean()
        weights = np.array([np.ones_like(time) / time.size, centred * np.ptp(time) / max(centred @ centred, 1e-300)])
        noise, change_noise = np.zeros((2, 3))
        if groups is not None:
            noise, change_noise = np.tensordot(weights, groups[first:], 1).std(axis=1, ddof=1) / math.sqrt(
                groups.shape[1]
            )
        steady = np.abs(weights[1] @ values) < np.clip(3 * change_noise, 0.01 * mean, 0.25 * mean)
        settled = time.size >= 6 and steady.all() and (np.abs(cooling_rates) * np.ptp(time) >= 2).all()
        return cls(table, bool(settled), Spreads(*mean.tolist()), Spreads(*noise.tolist()), particles)

    def __getattr__(self, name: str) -> Array:
        if name != "table" and name in self.table.columns:
            return self.table[name].to_numpy()
        raise AttributeError(f"this history has no {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.table.columns]

    @property
    def cooling_times(self) -> Spreads:
        """When each spread first fell to 1/e of its start, in s. Infinite if it never did."""

        def crossing(values: Array) -> float:
            fall = np.log(values[0] / values)
            after = int(np.argmax(fall >= 1))
            return (
                float(np.interp(1, fall[after - 1 : after + 1], self.time[after - 1 : after + 1]))
                if after
                else math.inf
            )

        return Spreads(*(crossing(getattr(self, name)) for name in _SPREADS))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the table as CSV, in s and m."""
        write_csv(path, self.table, overwrite)

    def plot(self) -> Any:
        """Plot the spreads against time, and return the figure."""
        return plots.history(self.table)

    def plot_phase_space(self) -> Any:
        """Plot the final particles in each plane, and return the figure."""
        return plots.phase_space(self._tracked())

    def plot_profiles(self) -> Any:
        """Plot the final profiles beside Gaussians of the same rms, and return the figure."""
        return plots.profiles(self._tracked())

    def _tracked(self) -> xt.Particles:
        if self.particles is None:
            raise ValueError("this history is of a Gaussian beam and has no particles; use xcool.simulate")
        return self.particles
