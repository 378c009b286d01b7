"""One tracking run, from record to record, in passes that each stand for many turns."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xtrack as xt

from xcool._xsuite.contexts import capacity_of
from xcool.beam_elements.moments import Moments
from xcool.beam_elements.reference import Reference
from xcool.beam_elements.scattering import Scattering
from xcool.rates.history import History
from xcool.rates.ring_model import RingModel
from xcool.tracking.gaussian_kick import GaussianKick
from xcool.tracking.options import Options
from xcool.tracking.records import GROUPS, Row, beam_of, measure, sizes_row, table_of
from xcool.tracking.scatterer import Leg
from xcool.tracking.working_line import WorkingLine


class Run:
    """All that carries over from one record to the next is the particles and the last row."""

    def __init__(self, ring: RingModel, particles: xt.Particles, options: Options, context: Any) -> None:
        self.ring, self.options = ring, options
        ring.ion.require(Reference.of(particles), "the particles", owner="line")
        self.particles = particles.copy(_context=context)
        self.start = measure(self.particles, ring)
        self.check()
        idle = ring.kick_parameters(beam_of(self.start), np.zeros(3))
        kick = Scattering(revolution_time=ring.revolution_time, bunched=ring.bunched, **idle)
        self.working = WorkingLine(ring, kick, options.seed, context)
        self.scatterer = GaussianKick(self.working, self.particles, options, self.start)

    def check(self) -> None:
        ring, rms, sweeping = self.ring, self.start.rms, self.ring.line.enable_time_dependent_vars
        if ring.line.energy_program is not None and sweeping:
            raise ValueError("simulate cannot follow an energy_program: a cooler works at one reference energy")
        if self.options.num_ions and not all((rms.gemitt_x, rms.gemitt_y, rms.sigma_delta)):
            raise ValueError(f"scattering needs a beam with a spread in every plane, got {rms}")
        if not (sweeping and ring.sites):  # a sweep may start with the cooler off, or beside the beam
            ring.check_overlap(beam_of(self.start))
        ring.check_heating(self.options.num_ions)

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
        optics = self.ring.optics
        return dataclasses.asdict(self.options) | {
            "number of particles": capacity_of(self.particles),
            "starting beam": list(self.start.rms),
            "circumference and tunes": [optics.circumference, *(round(tune, 5) for tune in optics.tunes)],
            "sweeping": bool(self.working.sweep),
            **{
                f"cooler {i}'s {name}": value
                for i, site in enumerate(self.working.sites, start=1)
                for name, value in site.cooler.to_dict().items()
                if name not in ("version", "turns_per_pass", "extra", "prototype")
            },
        }

    def first_row(self) -> Row:
        return self.row(Leg(0.0, 0.0, self.options.num_ions, self.scatterer.first_memory()), self.start, 1.0)

    def advance(self, last: Row, end: float, report: Callable[[float], Any]) -> Row:
        """Track from the last record to the next."""
        leg = Leg(last["time"], end, last["num_ions"], {name: last[name] for name in self.scatterer.first_memory()})
        beam = self.scatterer.begin(leg, last["mean_delta"])
        capture = self.ring.recombination(beam, self.working.working_sites) if self.options.recombination else 0.0
        while leg.passes:
            self.scatterer.burst(leg)
            report(leg.time)
        uncaptured = last["surviving"] / (1 - last["lost"]) * math.exp(-capture * (end - last["time"]))
        return self.row(leg, measure(self.particles, self.ring), uncaptured)

    def row(self, leg: Leg, measured: Moments, uncaptured: float) -> Row:
        kept = measured.alive / self.start.alive
        return {
            "time": float(leg.end),
            **sizes_row(self.particles, self.ring, measured, leg.gain),
            "lost": 1 - kept,
            "surviving": kept * uncaptured,
            "num_ions": self.options.num_ions * kept * uncaptured,
            "turns_per_pass": float(leg.duration / self.ring.revolution_time),
            GROUPS: measured.by_group.tolist(),
            **leg.memory,
        }

    def history(self, rows: list[Row]) -> History:
        self.working.set_time(rows[-1]["time"])
        beam = beam_of(measure(self.particles, self.ring))
        self.ring.check_validity(beam)
        friction = sum((site.passage(beam).friction for site in self.working.working_sites), np.zeros(3))
        rates = friction / beam.variances / self.ring.revolution_time
        return History.of(table_of(rows), rates, self.particles, np.array([row[GROUPS] for row in rows]))
