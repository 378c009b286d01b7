"""Scattering by collisions between neighbouring particles, with a step that follows the core."""

import math
from dataclasses import replace
from typing import Any

from xcool._warnings import WarnOnce
from xcool._xsuite.contexts import is_serial
from xcool._xsuite.lines import context_of
from xcool.beam_elements.collider import FEWEST_PARTICLES, Collider, CollisionSettings, InlineCollisions
from xcool.optics.roles import Role
from xcool.rates.beam import Beam, heating_rates
from xcool.tracking.records import Row, beam_of
from xcool.tracking.scatterers.scatterer import Leg, Scatterer
from xcool.tracking.step import Demand

#: The e-folds in one pass, for each unit of the rates' relative error: of the temperatures' relaxation where
#: most collisions are, and of the core's growth. The second matters when one plane is far colder than the others.
_RELAXATION_PER_ERROR, _GROWTH_PER_ERROR = 10.0, 5.0
#: A user's own step is judged against this error.
_WORST_ERROR = 0.1
#: The step is chosen anew after each burst. Bursts double, up to so many passes, until it changes by this factor.
_MAX_BURST, _STEADY = 256, 1.5
#: Particles times elements times passes in one burst. It keeps progress, checkpoints and Ctrl-C prompt.
_MAX_WORK = 2e7
#: Before the first pass, the rate is measured on about this many particles, since it varies around the ring.
_FIRST_LOOK = 20_000


class PairCollisions(Scatterer):
    """A burst begins and ends with half a pass's collisions, which makes it second order in the step."""

    collider: Collider | None = None
    hook: InlineCollisions | None = None

    def elements(self) -> tuple[list[Any], list[Any]]:
        options, self.warn = self.options, WarnOnce()
        if options.scattering_ions:
            settings = CollisionSettings(
                num_ions=options.num_ions,
                num_particles=self.start.alive,
                coulomb_log=options.coulomb_log,
                seed=options.seed,
                **self.ring.collision_parameters() | self.later_bunching(),
            )
            self.collider = Collider(settings, self.particles)
            self.hook = InlineCollisions() if is_serial(context_of(self.particles)) else None
        return [self.kick] if options.heating else [], [self.hook] if self.hook else []

    def later_bunching(self) -> dict[str, Any]:
        """A coasting beam that a knob may bunch later is followed along the whole ring."""
        later = not self.ring.bunched and self.ring.optics.places_of(Role.RF, Role.BARRIER)
        return {"bunched": True, "bucket_length": self.ring.optics.circumference} if later else {}

    def first_memory(self) -> dict[str, Any]:
        return {"_passes": 0, "_rate": None, "_demand": 0.0, "_burst": 1}

    def memory_after_jump(self, last: Row) -> dict[str, Any]:
        return self.first_memory() | {"_passes": last["_passes"]}

    def begin(self, leg: Leg, last: Row) -> Beam:
        leg.passes = 1  # planned by the first burst
        leg.memory["_per_particle"] = leg.num_ions / last["_alive"]
        return beam_of(self.gauge.moments)

    def burst(self, leg: Leg) -> None:
        measured = self.gauge.moments
        beam, memory = beam_of(measured), leg.memory
        demand = 0.0
        if self.collider:
            per_particle = memory["_per_particle"] * math.exp(-leg.capture * (leg.time - leg.start))
            self.collider.configure(replace(self.collider.settings, num_ions=per_particle * self.start.alive))
            self.collider.passes = memory["_passes"]
            core = self.gauge.core
            demand = self.demand(memory, Beam.of([*core[:2], core.sigma_delta**2]), per_particle * measured.alive)
            if measured.alive < FEWEST_PARTICLES:
                self.warn(f"at {leg.time:.3g} s only {measured.alive} particles are left, too few for pair collisions")
        # Collisions draw the betatron phases at random, but not the synchrotron phase.
        along = demand * _RELAXATION_PER_ERROR * self.stepper.fineness
        self.plan(leg, beam, Demand(0.0, along, demand / _WORST_ERROR, demand / self.options.accuracy))
        count = self.count_burst(leg, demand, measured.alive)
        if self.options.heating:
            rates = heating_rates(self.options.heating, beam)
            self.kick.set(**self.ring.kick_parameters(beam, rates))
            leg.gain = (rates * beam.variances * leg.duration / 2).tolist()  # the true state is midway through the kick
        if self.collider:
            self.collide_and_track(self.collider, leg, count)
            memory |= {"_passes": self.collider.passes, "_rate": self.collider.take_rate()}
        else:
            self.track(leg, count)

    def demand(self, memory: dict[str, Any], core: Beam, num_ions: float) -> float:
        """The relative error of the rates, over the length of a pass."""
        assert self.collider
        if memory["_rate"] is None:
            for _ in range(math.ceil(_FIRST_LOOK / max(self.start.alive, _FIRST_LOOK / 20))):
                self.collider.collide(self.particles, 0.0)
            memory["_rate"] = self.collider.take_rate()
        growth = self.ring.rough_growth(core, num_ions, self.options.coulomb_log)
        return float(max(memory["_rate"] / _RELAXATION_PER_ERROR, growth / _GROWTH_PER_ERROR))

    def count_burst(self, leg: Leg, demand: float, alive: int) -> int:
        before, burst = leg.memory["_demand"], leg.memory["_burst"]
        steady = before / _STEADY <= demand <= before * _STEADY or demand * leg.duration < self.options.accuracy / 4
        longest = min(_MAX_BURST, _MAX_WORK / (alive * len(self.working.line.element_names)))
        burst = max(int(min(2 * burst if steady else burst / 2, longest)), 1)
        leg.memory |= {"_demand": demand, "_burst": burst}
        return math.ceil(leg.passes / math.ceil(leg.passes / burst))

    def collide_and_track(self, collider: Collider, leg: Leg, count: int) -> None:
        particles, duration = self.particles, leg.duration
        collider.collide(particles, duration / 2)
        if self.hook:
            with collider.inline(self.hook, particles, duration, count - 1):
                self.track(leg, count)
        else:
            self.track(leg, count, lambda: collider.collide(particles, duration))
        collider.collide(particles, duration / 2)
