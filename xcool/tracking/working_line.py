"""The copy of the user's line that a run tracks through."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xtrack as xt

from xcool._xsuite.lines import copy_between, elements_of, quiet
from xcool.beam_elements.collisions import Collisions
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.scattering import Scattering
from xcool.rates.gaussian import Site
from xcool.rates.ring_model import RingModel
from xcool.tracking.sweep import Sweep


class WorkingLine:
    """Tracks element by element, between the scatterer's `ends`. Another kind of tracking is a subclass."""

    def __init__(self, ring: RingModel, ends: tuple[list[Any], list[Any]], seed: int, context: Any) -> None:
        self.ring, self.duration = ring, 0.0
        #: The phase advances of one pass, over 2π.
        self.tunes = ring.optics.tunes
        with quiet():
            self.line = copy_between(ring.line, *ends, (Collisions,), context)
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

    def track(
        self,
        particles: xt.Particles,
        now: float,
        passes: int,
        duration: float,
        between: Callable[[], Any] | None = None,
    ) -> None:
        """`between` is called after each pass but the last."""
        if duration != self.duration:
            self.set_duration(duration)
            self.duration = duration
        if not (self.sweep or between):
            self.line.track(particles, num_turns=passes)
            return
        times = now + (np.arange(passes) + 0.5) * duration
        for i, _ in enumerate(self.sweep.through(times) if self.sweep else times):
            if i and between:
                between()
            self.line.track(particles, num_turns=1)
