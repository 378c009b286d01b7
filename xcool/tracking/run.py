"""One tracking run, from record to record, in passes that each stand for many turns."""

import dataclasses
import math
from typing import Any

import numpy as np
import xtrack as xt

from xcool._xsuite.contexts import capacity_of
from xcool._xsuite.lines import seed_generators
from xcool.beam_elements.reference import Reference
from xcool.optics.line_optics import summary
from xcool.optics.roles import Role
from xcool.rates.history import History
from xcool.rates.ring_model import RingModel
from xcool.rates.settling import Sample
from xcool.tracking.mapped_line import MappedLine
from xcool.tracking.method import choose
from xcool.tracking.options import Method, Options
from xcool.tracking.pace import Pace
from xcool.tracking.records import GROUPS, Gauge, Row, beam_of, record_times, sizes_row, table_of
from xcool.tracking.scatterers.gaussian_kick import GaussianKick
from xcool.tracking.scatterers.pair_collisions import PairCollisions
from xcool.tracking.scatterers.scatterer import Leg
from xcool.tracking.working_line import WorkingLine

_SCATTERERS = {"collisions": PairCollisions, "gaussian": GaussianKick}
_TRACKERS = {"maps": MappedLine, "elements": WorkingLine}


class Run:
    """Its whole state is the particles, the `rows` so far, and the `leg` if it is between two records."""

    def __init__(
        self, ring: RingModel, particles: xt.Particles, options: Options, method: Method | None, context: Any
    ) -> None:
        self.ring, self.options = ring, options
        ring.ion.require(Reference.of(particles), "the particles", owner="line")
        self.particles = particles.copy(_context=context)
        self.gauge = Gauge(self.particles, ring.optics.start, ring.optics.bucket_length)
        self.start = self.gauge.moments
        self.check()
        if ring.optics.places_of(Role.UNSCALED, Role.FOREIGN):
            seed_generators(self.particles, options.seed)
        self.method = method or choose(ring, particles, self.start, options)
        self.scatterer = _SCATTERERS[self.method.scattering](ring, self.gauge, options)
        self.working = _TRACKERS[self.method.tracking](ring, self.scatterer.elements(), options.seed, context)
        self.scatterer.attach(self.working)
        self.pace = Pace(self.scatterer.stepper, self.method, self.start.alive)
        self.times = record_times(options, ring.revolution_time)
        self.leg: Leg | None = None
        self.rows = [self.row(Leg(0.0, 0.0, 0.0, options.num_ions, 0.0, self.scatterer.first_memory()), 1.0)]

    def check(self) -> None:
        ring, options, sweeping = self.ring, self.options, self.ring.line.enable_time_dependent_vars
        if ring.line.energy_program is not None and sweeping:
            raise ValueError("simulate cannot follow an energy_program: a cooler works at one reference energy")
        if self.particles.start_tracking_at_element > 0:
            raise ValueError("the particles start inside the line (start_tracking_at_element); make them at its start")
        # A sweep may start with the cooler off, or beside the beam.
        if not (sweeping and ring.sites) and ring.cools:
            ring.check_overlap(beam_of(self.start))
        if ring.cools:
            ring.check_heating(options.num_ions)

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
        optics = self.ring.optics
        return dataclasses.asdict(self.options) | {
            "number of particles": capacity_of(self.particles),
            "starting beam": list(self.start.rms),
            "circumference and tunes": [optics.circumference, *(round(tune, 5) for tune in optics.tunes)],
            "optics": summary(optics),
            "elements": [role.name for role in optics.roles if role is not Role.MAGNET],
            "sweeping": bool(self.working.sweep),
            **{
                f"cooler {i}'s {name}": value
                for i, site in enumerate(self.working.sites, start=1)
                for name, value in site.cooler.to_dict().items()
                if name not in ("version", "turns_per_pass", "extra", "prototype")
            },
        }

    @property
    def finished(self) -> bool:
        return len(self.rows) == len(self.times)

    @property
    def time(self) -> float:
        return self.leg.time if self.leg else self.rows[-1]["time"]

    def advance(self) -> None:
        """Track one burst of passes, and add a row if that reaches the next record."""
        last = self.rows[-1]
        leg = self.leg = self.leg or self.next_leg(last)
        self.scatterer.burst(leg)
        self.pace.check(self.options.time - leg.time)
        if not leg.passes:
            uncaptured = last["surviving"] / (1 - last["lost"]) * math.exp(-leg.capture * (leg.end - leg.start))
            self.rows.append(self.row(leg, uncaptured))
            self.leg = None
            self.scatterer.inspect(self.rows[-1])

    def next_leg(self, last: Row) -> Leg:
        memory = {name: last[name] for name in self.scatterer.first_memory()}
        leg = Leg(last["time"], float(self.times[len(self.rows)]), last["time"], last["num_ions"], 0.0, memory)
        self.working.set_time(leg.start)
        beam = self.scatterer.begin(leg, last)
        if self.options.recombination:
            leg.capture = self.ring.recombination(beam, self.working.working_sites)
        return leg

    def row(self, leg: Leg, uncaptured: float) -> Row:
        measured = self.gauge.moments
        kept = measured.alive / self.start.alive
        return {
            "time": float(leg.end),
            **sizes_row(self.gauge, self.ring.bunched, leg.gain),
            "lost": 1 - kept,
            "surviving": kept * uncaptured,
            "num_ions": self.options.num_ions * kept * uncaptured,
            "turns_per_pass": float(leg.duration / self.ring.revolution_time),
            GROUPS: measured.by_group.tolist(),
            **leg.memory,
        }

    def history(self) -> History:
        self.working.set_time(self.time)
        measured = self.gauge.moments
        beam = beam_of(measured)
        self.ring.check_validity(beam)
        friction = sum((site.passage(beam).friction for site in self.working.working_sites), np.zeros(3))
        rates = friction / beam.variances / self.ring.revolution_time
        table = table_of(self.rows)
        core = table.core_gemitt_x, table.core_gemitt_y, table.get("core_bunch_length")
        table = table.assign(**self.ring.tune_shifts(table.num_ions.to_numpy(), *core))
        scattering = self.method.scattering if self.options.num_ions else None
        groups = np.array([row[GROUPS] for row in self.rows])
        sample = Sample(self.particles, measured.alive, groups, mixing=scattering == "collisions")
        self.working.fill_monitors()
        left_out = tuple(self.working.left_out(table.turns_per_pass.max()))
        how = {"tracking": self.method.tracking, "tracking_reason": self.method.reason, "left_out": left_out}
        return History.of(table, rates, sample, scattering=scattering, **how)
