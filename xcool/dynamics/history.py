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
from xcool.dynamics import plots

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
    def of(cls, table: pd.DataFrame, cooling_rates: Array, particles: Any = None, count: float = math.inf) -> "History":
        """Judge the end of a run, given the final beam's cooling rates and number of particles."""
        tail = table.iloc[len(table) * 2 // 3 :]
        time, values = tail.time.to_numpy(), tail[list(_SPREADS)].to_numpy()
        mean = values.mean(axis=0)
        e_folds = np.abs(cooling_rates) * np.ptp(time)
        # A sample's emittance scatters by 1/√N, and forgets itself in a cooling time.
        noise = np.array([1, 1, 0.5**0.5]) * np.sqrt(np.minimum(2 / np.maximum(e_folds, 1e-9), 1) / count)
        settled = False
        if len(tail) >= 12:
            basis = np.vander((time - time.mean()) / np.ptp(time), 2)
            trend = np.linalg.lstsq(basis, values / mean)[0]
            batches = np.array([batch.mean(axis=0) for batch in np.array_split(values / mean - basis @ trend, 6)])
            noise = np.maximum(noise, batches.std(axis=0, ddof=2) / math.sqrt(6))
            # A fitted change over the window scatters √12 times as much as the mean does.
            steady = np.abs(trend[0]) < np.clip(3 * math.sqrt(12) * noise, 0.01, 0.2)
            settled = bool(steady.all() and (e_folds >= 2).all())
        return cls(table, settled, Spreads(*mean.tolist()), Spreads(*(mean * noise).tolist()), particles)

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
            return float(np.interp(1, fall[after - 1 : after + 1], self.time[after - 1 : after + 1])) if after else math.inf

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
