"""Knobs that follow the beam's time."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import xtrack as xt

from xcool._checks import Array
from xcool._warnings import WarnOnce
from xcool.forces.plasma import ELECTRON_MASS, SPEED_OF_LIGHT
from xcool.rates.gaussian import Site


class Sweep:
    """xtrack would count one turn for each pass, so the run sets `t_turn_s` itself."""

    def __init__(self, line: xt.Line, sites: list[Site]) -> None:
        self.line, self.sites, self.warn = line, sites, WarnOnce()

    def set_time(self, time: float) -> None:
        self.line.vars["t_turn_s"] = time

    def through(self, times: Iterable[float]) -> Iterator[float]:
        """Set each time in turn, and warn if the electrons move too far between two of them."""
        previous = None
        for time in times:
            self.set_time(float(time))
            velocities = self.electron_velocities()
            if previous is not None and np.abs(velocities - previous).max(initial=0) > 1:
                self.warn(
                    "a sweep moves the electrons by more than their thermal velocity in one pass; "
                    "unless that is a wanted jump, lower turns_per_pass"
                )
            previous = velocities
            yield time

    def electron_velocities(self) -> Array:
        """Each cooler's offsets as velocities, over the longitudinal thermal velocity."""
        rows = []
        for settings in (site.settings for site in self.sites):
            ion = settings.particle_ref
            slopes = [settings.offset_px, settings.offset_py, settings.electron_beta_gamma / ion.beta_gamma / ion.gamma]
            thermal = math.sqrt(settings.temp_long / ELECTRON_MASS)
            rows.append(np.array(slopes) * ion.beta_gamma * SPEED_OF_LIGHT / thermal)
        return np.array(rows)
