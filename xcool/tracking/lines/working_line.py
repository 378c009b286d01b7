"""The copy of the user's line that a run tracks through."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import xtrack as xt

from xcool._checks import Array
from xcool._warnings import WarnOnce
from xcool._xsuite.copies import working_copy
from xcool._xsuite.lines import contents, element_named, set_contents
from xcool.beam_elements.barriers import BarrierSettings
from xcool.beam_elements.collider import InlineCollisions
from xcool.beam_elements.element import settings_of
from xcool.beam_elements.maps import Acceptance, LinearMap
from xcool.optics.apertures import limits_of
from xcool.optics.maps import affine_rows, transport
from xcool.optics.roles import Role
from xcool.optics.well import Well
from xcool.rates.gaussian import Site
from xcool.rates.ring_model import RingModel
from xcool.tracking.lines.stand_ins import BarrierMotion, Halves
from xcool.tracking.lines.sweep import Sweep


class WorkingLine:
    """Tracks element by element, between the scatterer's `ends`. Another kind of tracking is a subclass."""

    #: The turns in each pass for which the user's barriers themselves act.
    real_barrier_turns = 1

    def __init__(self, ring: RingModel, ends: tuple[list[Any], list[Any]], seed: int, context: Any) -> None:
        self.ring, self.optics, self.names = ring, ring.optics, list(ring.line.element_names)
        self.duration, self.warn = 0.0, WarnOnce()
        #: The passes tracked so far, and the seconds that they took.
        self.passes, self.seconds = 0, 0.0
        self.halves = [Halves(obstacle, ring) for obstacle in ring.obstacles]
        first, last = ([halves.elements[end] for halves in self.halves] for end in (0, 1))
        self.motion = BarrierMotion(ring, self.barriers_at, self.real_barrier_turns) if self.optics.barriers else None
        gates = [self.gate(limits_of(ring.acceptance))] if ring.acceptance else []
        plan = [*ends[0], *first, *gates, *self.plan(), *([self.motion.element] if self.motion else []), *last]
        # The idle element allows Xsuite to compile a line that holds none of ours.
        plan += ends[1] or ([] if ring.sites else [InlineCollisions()])
        sweeping = bool(ring.line.enable_time_dependent_vars)
        self.line = working_copy(ring.line, plan, context, knobs=sweeping)
        ours = [*ends[0], *map(self.element, self.optics.places_of(Role.COOLER, Role.KICK))]
        self.scaled, self.halved = list({id(element): element for element in ours}.values()), first + last
        for element in self.scaled + self.halved:
            element.seed = int(np.random.SeedSequence([seed, element.seed]).generate_state(1)[0])
        coolers = map(self.element, self.optics.places_of(Role.COOLER))
        self.sites = [site._replace(cooler=cooler) for site, cooler in zip(ring.sites, coolers, strict=True)]
        self.sweep = Sweep(self.line, self.sites) if sweeping else None
        self.set_time(0.0)

    def plan(self) -> list[Any]:
        """The names of the user's elements, and any new ones."""
        plan: list[Any] = []
        solenoids = any("Solenoid" in type(whole).__name__ for whole in self.optics.bare.wholes)
        for i, (name, role) in enumerate(zip(self.names, self.optics.roles, strict=True)):
            if role is Role.COOLER and solenoids:  # xtrack's own ax and ay are not always those of the field
                frame = self.optics.bare.frame(i)
                plan.append(
                    LinearMap(
                        rows=transport(frame, frame, (0, 0), 0), sets_potential=1, potential=frame.potential.ravel()
                    )
                )
            if role not in (Role.DROPPED, Role.MATTER):
                plan.append(name)
        return plan

    def gate(self, limits: Array) -> Acceptance:
        start = self.optics.start
        to_modes = affine_rows(start.to_normal[:4], start.orbit, np.zeros(4))
        return Acceptance(orbit_delta=start.orbit[5], to_modes=to_modes, limits=limits.ravel())

    def barriers_at(self, time: float) -> BarrierSettings:
        (place,) = self.optics.places_of(Role.BARRIER)
        self.set_time(time)
        return settings_of(self.element(place) if self.sweep else self.optics.bare.elements[place])

    def potential(self, time: float) -> Well:
        return self.motion.well(time) if self.motion else self.optics.potential()

    def element(self, place: int) -> Any:
        """Our copy of the user's element."""
        return element_named(self.line, self.names[place])

    def named(self, *roles: Role) -> str:
        names = list(dict.fromkeys(self.names[i] for i in self.optics.places_of(*roles)))
        return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")

    @property
    def tunes(self) -> tuple[float, float, float]:
        """The phase advances, over 2π, that a pass of many turns makes. 0 where the step need not mind them."""
        return self.optics.tunes

    @property
    def working_sites(self) -> list[Site]:
        return [site for site in self.sites if site.settings.is_on]

    def left_out(self, turns_per_pass: float) -> list[str]:
        """What this run does not show of the line."""
        notes = []
        if any(type(element).__name__ == "SyncTime" for element in self.optics.bare.elements):
            notes.append("SyncTime: each ion makes whole turns")
        if turns_per_pass > 1.5 and (once := self.named(Role.COLLECTIVE, Role.UNSCALED, Role.MONITOR)):
            notes.append(f"all but one turn in each pass of {once}")
        return notes

    def least_passes(self, start: float, stop: float) -> float:
        """In which what holds the beam lengthwise changes slowly enough."""
        return self.motion.least_passes(start, stop) if self.motion else 0.0

    def set_time(self, time: float) -> None:
        if self.sweep:
            self.sweep.set_time(time)

    def set_turns(self, turns: float) -> None:
        """Make each pass stand for so many."""
        for element in self.scaled:
            element.turns_per_pass = turns
        for element in self.halved:
            element.turns_per_pass = turns / 2
        if turns > 1.5 and (unscaled := self.named(Role.UNSCALED)):
            self.warn(
                f"a pass stands for {turns:.0f} turns, but {unscaled} can act only once in it; "
                "use xcool's own cooler, scattering and heating, or turns_per_pass=1"
            )

    def follow_knobs(self) -> None:
        """Called after each change of the time."""
        for halves, place in zip(self.halves, self.optics.places_of(Role.MATTER), strict=True):
            halves.follow(self.element(place))

    def move_barriers(self, now: float) -> None:
        """For the pass that starts now."""
        assert self.motion
        self.motion.set_pass(now, self.duration)
        middle = self.barriers_at(now + self.duration / 2)
        if self.real_barrier_turns and middle.moves:
            self.element(*self.optics.places_of(Role.BARRIER)).time = now + self.duration / 2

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
            self.duration = duration
            self.set_time(now)
            self.set_turns(duration / self.ring.revolution_time)
            if self.motion:
                self.move_barriers(now)
        began, moving = perf_counter(), self.optics.barriers and (self.sweep or self.optics.barriers.moves)
        if self.sweep or between or moving:
            times = now + (np.arange(passes) + 0.5) * duration
            for i, _ in enumerate(self.sweep.through(times) if self.sweep else times):
                if i and between:
                    between()
                if moving:
                    self.move_barriers(now + i * duration)
                if self.sweep:
                    self.follow_knobs()
                self.line.track(particles, num_turns=1)
        else:
            self.line.track(particles, num_turns=passes)
        self.passes, self.seconds = self.passes + passes, self.seconds + perf_counter() - began

    def fill_monitors(self) -> None:
        """Give the user's monitors what ours have seen."""
        for i in self.optics.places_of(Role.MONITOR):
            set_contents(self.optics.bare.elements[i], contents(self.element(i)))
