"""One tracking run, from record to record, in passes that each stand for many turns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xtrack as xt

from xcool._warnings import warn
from xcool._xsuite.contexts import capacity_of
from xcool._xsuite.lines import count_states, last_turn, live_values, particle_state, restore_particles, seed_generators
from xcool.beam_elements.reference import Reference
from xcool.optics.roles import Role
from xcool.rates.history import History
from xcool.rates.ring_model import RingModel
from xcool.rates.settling import Sample
from xcool.tracking.cycles import ledger
from xcool.tracking.cycles.injection import joined, shot_times
from xcool.tracking.filamentation import filament
from xcool.tracking.lines.mapped_line import MappedLine
from xcool.tracking.lines.working_line import WorkingLine
from xcool.tracking.method import choose
from xcool.tracking.options import Method, Options
from xcool.tracking.pace import Pace
from xcool.tracking.records import (
    FEWEST,
    GROUPS,
    BeamLost,
    Gauge,
    Row,
    beam_of,
    record_times,
    sizes_row,
    table_of,
    without_beam,
)
from xcool.tracking.scatterers.gaussian_kick import GaussianKick
from xcool.tracking.scatterers.pair_collisions import PairCollisions
from xcool.tracking.scatterers.scatterer import Leg

_SCATTERERS = {"collisions": PairCollisions, "none": PairCollisions, "gaussian": GaussianKick}
_TRACKERS = {"maps": MappedLine, "elements": WorkingLine}


class Run:
    """Its whole state is the particles, the `rows` so far, and the `leg` if it is between two records."""

    def __init__(
        self,
        ring: RingModel,
        particles: xt.Particles,
        options: Options,
        method: Method | None,
        context: Any,
        before: Row | None,
    ) -> None:
        """`before` is the last row of the stage before."""
        self.ring, self.options = ring, options
        ring.ion.require(Reference.of(particles), "the particles", owner="line")
        self.particles = particles.copy(_context=context)
        self.gauge = Gauge(self.particles, ring.optics.start, ring.period)
        self.start = self.gauge.moments
        self.check()
        self.seed_generators(options.seed)
        self.method = method or choose(ring, particles, self.start, options)
        self.scatterer = _SCATTERERS[self.method.scattering](ring, self.gauge, options)
        self.working = _TRACKERS[self.method.tracking](ring, self.scatterer.elements(), options.seed, context)
        self.scatterer.attach(self.working)
        self.pace = Pace(self.scatterer.stepper, self.method, self.start.alive)
        events = ring.optics.barriers.turning_times(options.time) if ring.optics.barriers else np.empty(0)
        self.times = record_times(options, ring.revolution_time, events, shot_times(options.injection, options.time))
        self.leg: Leg | None = None
        counts = ledger.opening(self.start.alive, options.num_ions, before) | {"_dead": self.count_dead()}
        self.rows = [self.row(0.0, counts, self.scatterer.first_memory())]

    def check(self) -> None:
        ring, options, sweeping = self.ring, self.options, self.ring.line.enable_time_dependent_vars
        if ring.line.energy_program is not None and sweeping:
            raise ValueError("simulate cannot follow an energy_program; give it a Stage for each energy instead")
        if self.particles.start_tracking_at_element > 0:
            raise ValueError("the particles start inside the line (start_tracking_at_element); make them at its start")
        if options.injection and not options.num_ions:
            raise ValueError("an injection needs num_ions, the ions that the starting particles stand for")
        # A sweep may start with the cooler off, or beside the beam.
        if not (sweeping and ring.sites) and ring.cools:
            ring.check_overlap(beam_of(self.start))
            if cause := ring.unbalanced_loss():
                warn(f"the beam will keep slowing down: {cause}")
        if ring.cools:
            ring.check_heating(options.scattering_ions)

    def seed_generators(self, seed: int) -> None:
        if self.ring.optics.places_of(Role.UNSCALED, Role.FOREIGN):
            seed_generators(self.particles, seed)

    def resume(self, rows: list[Row], leg: Leg | None) -> None:
        """After the particles have been restored."""
        self.gauge.forget()
        self.rows, self.leg = [ledger.completed(row, self.rows[0]) for row in rows], leg

    @property
    def empty(self) -> bool:
        return self.rows[-1]["_alive"] < FEWEST

    @property
    def finished(self) -> bool:
        """An empty ring goes on only to wait for a shot."""
        ahead = self.times[len(self.rows) - 1 :]
        return len(ahead) == 1 or (self.empty and bool(np.diff(ahead).all()))

    @property
    def time(self) -> float:
        return self.leg.time if self.leg else self.rows[-1]["time"]

    def advance(self) -> None:
        """Inject a shot, or track one burst of passes and add a row if that reaches the next record."""
        last, end = self.rows[-1], float(self.times[len(self.rows)])
        if end == self.times[len(self.rows) - 1]:
            self.inject(last, end)
        elif self.empty:
            self.rows.append(last | {"time": end})
        else:
            leg = self.leg = self.leg or self.next_leg(last, end)
            try:
                self.scatterer.burst(leg)
                alive = self.gauge.moments.alive
            except BeamLost:
                alive, leg.passes, leg.end = live_values(self.particles, "state").size, 0, leg.time
            self.pace.check(self.options.time - leg.time)
            if not leg.passes:
                self.close(leg, last, alive)

    def next_leg(self, last: Row, end: float) -> Leg:
        if len(self.rows) == 1 or last["time"] == self.rows[-2]["time"]:  # the beam, or a shot, has just come
            filament(self.gauge, self.ring, self.options, end - last["time"])
        memory = {name: last[name] for name in self.scatterer.first_memory()}
        leg = Leg(last["time"], end, last["time"], last["num_ions"], 0.0, memory)
        self.working.set_time(leg.start)
        beam = self.scatterer.begin(leg, last)
        leg.capture = self.decay
        if self.options.recombination:
            leg.capture += self.ring.recombination(beam, self.working.working_sites)
        return leg

    @property
    def decay(self) -> float:
        return 1 / self.options.lifetime if self.options.lifetime else 0.0

    def count_dead(self) -> list[int]:
        return count_states(self.particles, *ledger.STATES) if self.ring.obstacles else [0, 0]

    def close(self, leg: Leg, last: Row, alive: int) -> None:
        dead, span = last["_dead"] if alive == last["_alive"] else self.count_dead(), leg.end - leg.start
        counts = ledger.after_leg(last, alive, dead, ((leg.capture - self.decay) * span, self.decay * span))
        self.leg = None
        if alive < FEWEST:
            self.rows.append(without_beam(last) | counts | {"time": float(leg.end)})
        else:
            self.rows.append(self.row(leg.end, counts, leg.memory, leg.gain, leg.duration))
            self.scatterer.inspect(self.rows[-1])

    def inject(self, last: Row, time: float) -> None:
        injection, room = self.options.injection, capacity_of(self.particles)
        assert injection
        rng = np.random.default_rng([self.options.seed, 0, len(self.rows)])
        stored = 0.0 if self.empty else last["num_ions"]
        normal, species = joined(injection, self.ring, self.particles, stored, room, rng)
        stack = self.ring.particles(normal, **species, at_turn=last_turn(self.particles), _capacity=room)
        restore_particles(self.particles, particle_state(stack))
        self.seed_generators(int(rng.integers(2**32)))
        self.gauge.forget()
        counts = ledger.after_shot(last, injection.num_ions, normal.shape[1])
        duration = last["turns_per_pass"] * self.ring.revolution_time
        self.rows.append(self.row(time, counts, self.scatterer.memory_after_jump(last), duration=duration))

    def row(self, time: float, counts: Row, memory: Row, gain: Sequence[float] = (0, 0, 0), duration: float = 0) -> Row:
        turns = float(duration / self.ring.revolution_time)
        return {
            "time": float(time),
            **sizes_row(self.gauge, self.ring, gain),
            **counts,
            "turns_per_pass": turns,
            **memory,
        }

    def history(self) -> History:
        self.working.set_time(self.time)
        table, rates = table_of(self.rows, self.ring), np.zeros(3)
        if not self.empty:
            beam = beam_of(self.gauge.moments)
            self.ring.check_validity(beam)
            friction = sum((site.passage(beam).friction for site in self.working.working_sites), np.zeros(3))
            friction *= [1, 1, self.ring.optics.profile(beam.sigma_delta).share]
            rates = friction / beam.variances / self.ring.revolution_time
        scattering = self.method.scattering if self.options.scattering_ions else None
        groups = np.array([row[GROUPS] for row in self.rows])
        sample = Sample(self.particles, max(self.rows[-1]["_alive"], 1), groups, mixing=scattering == "collisions")
        self.working.fill_monitors()
        left_out = tuple(self.working.left_out(table.turns_per_pass.max()))
        how = {"tracking": self.method.tracking, "tracking_reason": self.method.reason, "left_out": left_out}
        return History.of(table, rates, sample, scattering=scattering, **how)
