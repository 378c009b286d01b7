"""How long a pass may be. docs/dynamics.md lists the limits."""

import math
from typing import NamedTuple

import numpy as np

from xcool._warnings import WarnOnce
from xcool.rates.beam import Beam
from xcool.rates.gaussian import Site
from xcool.rates.ring_model import RingModel
from xcool.tracking.lines.working_line import WorkingLine
from xcool.tracking.options import DEFAULT_ACCURACY, Options

#: The e-folds of friction on the most strongly cooled ion. The kick is right to second order in these.
_MAX_FRICTION = 0.28
#: The e-folds of growth by the electrons' diffusion. It errs early, as its tensor is singular at v⊥ = 0.
_MAX_DIFFUSION = 0.03
#: A beam with no size would grow at an infinite rate. It leaves that state within a tenth of a cooling time.
_MAX_DIFFUSION_OVER_FRICTION = 10
#: The share of its σ_δ that a bunch loses in a target. The RF gives it back only over several passes.
_MAX_DRIFT = 0.1
#: Ions sampled for that growth. The step needs only its order of magnitude.
_DIFFUSION_SAMPLE = 1024
#: A kick acts on both coordinates of an oscillation only if its e-folds are below |sin 2πQ| by this factor.
_SLOWER_THAN_OSCILLATIONS = 2
#: A user's own step draws a warning if it is this many times too long.
_TOO_COARSE = 2
#: Keeps rounding from costing a whole turn, and a tune on a resonance from a division by zero.
_TINY = 1e-9


class Demand(NamedTuple):
    """What scattering asks of the step, in 1/s."""

    #: The rates of a kick that acts at one phase of the betatron, and of the synchrotron oscillations.
    across: float
    along: float
    #: The passes without which the result is wrong, and those without which it is a per cent or so off.
    needed: float
    wanted: float


def _friction(sites: list[Site], revolution_time: float) -> float:
    """On the most strongly cooled ion, in 1/s."""
    return sum(site.fastest_friction() for site in sites) / revolution_time


def rough_turns_per_pass(ring: RingModel, beam: Beam, options: Options) -> float:
    """Before a run, and as if the tunes did not matter."""
    if options.turns_per_pass:
        return min(options.turns_per_pass, options.time / ring.revolution_time)
    friction = _friction([site for site in ring.sites if site.settings.is_on], ring.revolution_time)
    # Growth beyond the friction's is soon over, and must not decide for the whole run.
    growth = min(ring.rough_growth(beam, options.scattering_ions, options.coulomb_log), friction)
    rate = max((friction + growth) / _MAX_FRICTION, options.num_records / options.time)
    return 1 / (rate * ring.revolution_time)


class Stepper:
    def __init__(self, working: WorkingLine, options: Options) -> None:
        self.working, self.turns_per_pass, self.warn = working, options.turns_per_pass, WarnOnce()
        self.fineness = max(DEFAULT_ACCURACY / options.accuracy, 1)
        self.turn, self.held_by_tunes = working.ring.revolution_time, False
        self.friction: float | None = None
        self.drift = -working.ring.wear().drift if working.ring.bunched else 0.0

    def count_passes(self, now: float, end: float, beam: Beam, demand: Demand) -> int:
        """Into how many equal passes to divide this time."""
        wanted, longest = max(demand.wanted, self.diffusion_passes(beam)), math.inf
        wanted = max(wanted, self.other_passes(now, end, beam))
        for time in (now, end) if self.working.sweep else (now,):  # a sweep may raise the current on the way
            self.working.set_time(time)
            longest = min(longest, self.longest_pass(demand))
        if self.turns_per_pass:
            passes = max(round((end - now) / (self.turn * self.turns_per_pass)), 1)
        else:
            passes = math.ceil((end - now) * max(1 / longest, wanted))
            passes = max(min(passes, math.floor((end - now) / self.turn + _TINY)), 1)
        if (end - now) / passes > _TOO_COARSE * max(longest, self.turn):
            self.warn(
                f"turns_per_pass={(end - now) / passes / self.turn:.0f} is too coarse for this beam; "
                f"use {max(longest / self.turn, 1):.0f} or less"
            )
        return passes

    def longest_pass(self, demand: Demand) -> float:
        """In s."""
        if self.working.sweep or self.friction is None:
            self.friction = _friction(self.working.working_sites, self.turn)
        friction, (qx, qy, qs) = self.friction, self.working.tunes
        # A kick mixes each oscillation with its own mirror image, and in a coupled ring with the other mode.
        beats = [(2 * qx, demand.across), (2 * qy, demand.across), (2 * qs, demand.along)]
        if any(site.frame.coupled for site in self.working.sites):
            beats += [(qx - qy, demand.across), (qx + qy, demand.across)]
        oscillations = _SLOWER_THAN_OSCILLATIONS * max(
            max(friction, rate) / (abs(math.sin(math.pi * beat)) + _TINY) for beat, rate in beats if beat
        )
        others = max(friction * math.sqrt(self.fineness) / _MAX_FRICTION, demand.needed, 1e-300)
        self.held_by_tunes = oscillations > _TOO_COARSE * max(others, demand.wanted)
        return 1 / max(others, oscillations)

    def other_passes(self, now: float, end: float, beam: Beam) -> float:
        """The passes a second that changing barriers or RF want, and a bunch that loses energy in a target."""
        return max(self.working.least_passes(now, end) / (end - now), self.drift / _MAX_DRIFT / beam.sigma_delta)

    def diffusion_passes(self, beam: Beam) -> float:
        """The passes a second that the electrons' diffusion wants."""
        sites = [site for site in self.working.working_sites if site.settings.diffusion]
        spread = sum((site.passage(beam, _DIFFUSION_SAMPLE).diffusion for site in sites), np.zeros(3))
        cap = _MAX_DIFFUSION_OVER_FRICTION * sum(site.fastest_friction() for site in sites)
        return min(np.max(spread / beam.variances), cap) / self.turn * self.fineness / _MAX_DIFFUSION
