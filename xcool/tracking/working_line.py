"""The copy of the user's line that a run tracks through."""

from typing import Any

import numpy as np
import xtrack as xt

from xcool._xsuite.lines import copy_starting_with, elements_of, quiet
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.scattering import Scattering
from xcool.rates.gaussian import Site
from xcool.rates.ring_model import RingModel
from xcool.tracking.sweep import Sweep


class WorkingLine:
    """Tracks element by element, with `kick` at the start. Another kind of tracking is a subclass."""

    def __init__(self, ring: RingModel, kick: Scattering, seed: int, context: Any) -> None:
        self.ring, self.kick = ring, kick
        #: The phase advances of one pass, over 2π.
        self.tunes = ring.optics.tunes
        with quiet():
            self.line = copy_starting_with(ring.line, "xcool_scattering", kick, context)
        ours = [element for element in elements_of(self.line) if isinstance(element, Cooler | Scattering)]
        self.scaled = list({id(element): element for element in ours}.values())
        for element in self.scaled:
            element.seed = int(np.random.SeedSequence([seed, element.seed]).generate_state(1)[0])
        coolers = [element for element in ours if isinstance(element, Cooler)]
        self.sites = [site._replace(cooler=cooler) for site, cooler in zip(ring.sites, coolers, strict=True)]
        self.sweep = Sweep(self.line, self.sites) if ring.line.enable_time_dependent_vars else None
        self.set_time(0.0)

    @property
    def working_sites(self) -> list[Site]:
        return [site for site in self.sites if site.settings.is_on]

    def set_time(self, time: float) -> None:
        if self.sweep:
            self.sweep.set_time(time)

    def set_duration(self, duration: float) -> None:
        """Make each pass stand for so many seconds."""
        for element in self.scaled:
            element.turns_per_pass = duration / self.ring.revolution_time

    def track(self, particles: xt.Particles, now: float, passes: int, duration: float) -> None:
        if self.sweep:
            for _ in self.sweep.through(now + (np.arange(passes) + 0.5) * duration):
                self.line.track(particles, num_turns=1)
        else:
            self.line.track(particles, num_turns=passes)
