"""One tracking run, in passes that each stand for many turns. docs/dynamics.md explains the steps."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

from xcool._checks import Array
from xcool._warnings import warn
from xcool._xsuite.contexts import capacity_of
from xcool._xsuite.lines import copy_starting_with, elements_of, quiet
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.moments import Moments, core_sizes, moments
from xcool.beam_elements.reference import Reference
from xcool.beam_elements.scattering import Scattering
from xcool.dynamics.beam import Beam, Heating, heating_rates
from xcool.dynamics.gaussian import Site
from xcool.dynamics.history import History
from xcool.dynamics.ring import Ring
from xcool.forces.plasma import ELECTRON_MASS, SPEED_OF_LIGHT

#: The e-folds allowed in one pass: of friction on the most strongly cooled ion, of scattering's response,
#: and of growth by the electrons' diffusion.
_MAX_FRICTION, _MAX_RESPONSE, _MAX_DIFFUSION = 0.28, 0.5, 0.03
#: A burst is the passes between two updates of the scattering. Its most passes and e-folds of response.
_MAX_BURST, _MAX_BURST_RESPONSE = 40, 8.0
#: The entries of a row that are no result: the run's state, and the spreads of groups of particles.
_DRIVING, _BURST, _GROUPS = "_driving", "_burst", "_groups"

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Options:
    time: float
    num_ions: float
    coulomb_log: float | None
    heating: Heating | None
    recombination: bool
    turns_per_pass: float | None
    num_records: int
    seed: int


class Run:
    """A working copy of the line, with a scattering kick at its start.

    All that carries over from one record to the next is the particles and the last row.
    """

    def __init__(self, ring: Ring, particles: xt.Particles, options: Options, context: Any) -> None:
        self.ring, self.options, self.warned = ring, options, set[str]()
        self.sweeping = bool(ring.line.enable_time_dependent_vars)
        if ring.line.energy_program is not None and self.sweeping:
            raise ValueError("simulate cannot follow an energy_program: a cooler works at one reference energy")
        ring._ion.require(Reference.of(particles), "the particles", owner="line")
        self.particles = particles.copy(_context=context)
        self.start = self.measure()
        if options.num_ions and not all((self.start.rms.gemitt_x, self.start.rms.gemitt_y, self.start.rms.sigma_delta)):
            raise ValueError(f"scattering needs a beam with a spread in every plane, got {self.start.rms}")
        if not (self.sweeping and ring._all_sites):  # a sweep may start with the cooler off, or beside the beam
            ring._check_overlap(self.beam(self.start))

        ring._check_heating(options.num_ions)

        self.kick = ring.scattering_element(1e-9, 1e-9, 1e-6, num_ions=0)
        with quiet():
            self.line = copy_starting_with(ring.line, "xcool_scattering", self.kick, context)
        ours = [element for element in elements_of(self.line) if isinstance(element, Cooler | Scattering)]
        self.elements = list({id(element): element for element in ours}.values())
        for element in self.elements:
            element.seed = int(np.random.SeedSequence([options.seed, element.seed]).generate_state(1)[0])
        coolers = [element for element in ours if isinstance(element, Cooler)]
        self.all_sites = [site._replace(cooler=cooler) for site, cooler in zip(ring._all_sites, coolers, strict=True)]
        self.set_time(0.0)

    @property
    def sites(self) -> list[Site]:
        return [site for site in self.all_sites if site.settings.is_on]

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with."""
        optics = self.ring._optics
        return dataclasses.asdict(self.options) | {
            "number of particles": capacity_of(self.particles),
            "starting beam": list(self.start.rms),
            "circumference and tunes": [optics.circumference, *(round(tune, 5) for tune in optics.tunes)],
            "sweeping": self.sweeping,
            **{
                f"cooler {i}'s {name}": value
                for i, site in enumerate(self.all_sites, start=1)
                for name, value in site.cooler.to_dict().items()
                if name not in ("version", "turns_per_pass", "extra", "prototype")
            },
        }

    def record_times(self) -> Array:
        duration = self.ring.revolution_time * (self.options.turns_per_pass or 1)
        passes = max(round(self.options.time / duration), 1)
        edges = np.linspace(0, 1, min(self.options.num_records, passes) + 1)
        if self.options.turns_per_pass is None or self.options.time < duration:
            return edges * self.options.time
        return np.round(edges * passes) * duration

    def set_time(self, time: float) -> None:
        if self.sweeping:
            self.line.vars["t_turn_s"] = time

    def measure(self) -> Moments:
        measured = moments(self.particles, self.ring._optics.start)
        if measured.alive < 3:
            raise ValueError(f"{measured.alive} particles are alive, too few for a beam; were the rest lost?")
        if not np.isfinite(measured.rms).all():
            raise ValueError("the particles' coordinates are not all finite")
        return measured

    def beam(self, measured: Moments, gain: Any = (0, 0, 0)) -> Beam:
        rms = measured.rms
        return Beam.of(np.array([rms.gemitt_x, rms.gemitt_y, rms.sigma_delta**2]) + gain, measured.mean[5])

    def scattering(self, beam: Beam, num_ions: float) -> Array:
        return self.ring._scattering(beam, num_ions, self.options.coulomb_log)

    def response(self, beam: Beam, num_ions: float) -> float:
        """How fast scattering acts, in 1/s. Its rates can be small while it swiftly evens out any change."""
        rates = self.scattering(beam, num_ions)
        nudged = [self.scattering(Beam.of(beam.variances * (1 + 0.01 * axis)), num_ions) for axis in np.eye(3)]
        return float(max(*np.abs(rates), *np.abs(np.linalg.eigvals((np.array(nudged) - rates) / 0.01)), 1e-300))

    def longest_pass(self, response: float) -> float:
        """In s. A kick must also stay slower than each oscillation, to act on both of its coordinates."""
        turning = min(abs(math.sin(2 * math.pi * tune)) for tune in self.ring._optics.tunes if tune)
        friction = sum(site.fastest_friction() for site in self.sites) / self.ring.revolution_time
        return 1 / max(
            friction / _MAX_FRICTION, response / _MAX_RESPONSE, 2 * max(friction, response) / (turning + 1e-9)
        )

    def finest_need(self, beam: Beam, num_ions: float) -> float:
        """The passes a second that keep the step's error in the equilibrium to about a per cent or less."""
        # Scattering errs by some 7 % of its growth in a pass, and more particles deserve a smaller error.
        growth = np.abs(self.scattering(beam, num_ions)).max() / max(10 / math.sqrt(self.start.alive), 0.05)
        # Diffusion errs by more, because its tensor is singular at v⊥ = 0.
        spread = sum(
            (site.passage(beam, 1024).diffusion for site in self.sites if site.settings.diffusion), np.zeros(3)
        )
        friction = sum(site.fastest_friction() for site in self.sites if site.settings.diffusion)
        rate = (
            min(np.max(spread / beam.variances), 10 * friction) / self.ring.revolution_time
        )  # capped for a point beam
        return max(growth, rate / _MAX_DIFFUSION)

    def count_passes(self, now: float, end: float, response: float, need: float) -> int:
        turn, longest = self.ring.revolution_time, math.inf
        for time in (now, end) if self.sweeping else (now,):  # a sweep may raise the current on the way
            self.set_time(time)
            longest = min(longest, self.longest_pass(response))
        if self.options.turns_per_pass:
            passes = max(round((end - now) / (turn * self.options.turns_per_pass)), 1)
        else:
            passes = math.ceil((end - now) * max(1 / longest, need))
            passes = max(min(passes, math.floor((end - now) / turn + 1e-9)), 1)
        if (end - now) / passes > 2 * max(longest, turn):
            self.warn_once(
                "step",
                f"turns_per_pass={(end - now) / passes / turn:.0f} is too coarse for this beam; "
                f"use {max(longest / turn, 1):.0f} or less",
            )
        return passes

    def first_row(self) -> Row:
        state = {_DRIVING: self.beam(self.start).variances.tolist(), _BURST: 1}
        return self.row(0.0, self.start, np.zeros(3), 1.0, 0.0) | state

    def row(self, time: float, measured: Moments, gain: Array, uncaptured: float, turns: float) -> Row:
        row = {"time": time}
        for prefix, sizes in (
            ("", measured.rms),
            ("core_", core_sizes(self.particles, self.ring._optics.start, measured)),
        ):
            row[prefix + "gemitt_x"] = sizes.gemitt_x + gain[0]
            row[prefix + "gemitt_y"] = sizes.gemitt_y + gain[1]
            row[prefix + "sigma_delta"] = math.sqrt(max(sizes.sigma_delta**2 + gain[2], 0))
            if self.ring.bunched:
                row[prefix + "bunch_length"] = sizes.bunch_length
        kept = measured.alive / self.start.alive
        row |= {"mean_delta": measured.mean[5], "lost": 1 - kept, "surviving": kept * uncaptured}
        row |= {"num_ions": self.options.num_ions * kept * uncaptured, "turns_per_pass": turns}
        return {name: float(value) for name, value in row.items()} | {_GROUPS: measured.by_group.tolist()}

    def advance(self, last: Row, end: float, report: Callable[[float], Any]) -> Row:
        """Track from the last record to the next."""
        now, num_ions, burst = last["time"], last["num_ions"], int(last[_BURST])
        # The beam whose scattering drives the kick. It follows the tracked beam, smoothed over long bursts.
        driving = Beam.of(last[_DRIVING], last["mean_delta"])
        response = self.response(driving, num_ions)
        passes = self.count_passes(now, end, response, self.finest_need(driving, num_ions))
        duration = (end - now) / passes
        for element in self.elements:
            element.turns_per_pass = duration / self.ring.revolution_time
        capture = self.ring._recombination(driving, self.sites) if self.options.recombination else 0.0

        while passes:
            scattering = self.scattering(driving, num_ions)
            rates = scattering + heating_rates(self.options.heating, driving)
            limit = min(_MAX_BURST_RESPONSE / response, 0.1 / max(-scattering.min(), 1e-300)) / duration
            burst = max(int(min(burst, limit, _MAX_BURST)), 1)
            count = math.ceil(passes / math.ceil(passes / burst))
            self.kick.set(**self.ring._kick(driving, rates))
            self.track(now, count, duration)
            now, passes = now + count * duration, passes - count
            report(now)
            # The beam is seen just after the cooling and just before the heating. Its true state lies
            # midway, and taking that makes the result second order in the step.
            measured = self.measure()
            gain = np.maximum(rates, 0) * driving.variances * duration / 2
            beam = self.beam(measured, gain)
            lag = np.log(beam.variances / driving.variances)
            # Following at once after a long burst would overshoot, more each time.
            driving = Beam.of(
                driving.variances * np.exp(lag * min(1, 1 / (response * count * duration))), beam.mean_delta
            )
            steady = not num_ions or np.abs(lag).max() < max(0.03, 8 / math.sqrt(measured.alive))
            burst = 2 * burst if steady else burst // 2

        uncaptured = last["surviving"] / (1 - last["lost"]) * math.exp(-capture * (end - last["time"]))
        state = {_DRIVING: driving.variances.tolist(), _BURST: burst}
        return self.row(end, measured, gain, uncaptured, duration / self.ring.revolution_time) | state

    def track(self, now: float, passes: int, duration: float) -> None:
        if not self.sweeping:
            self.line.track(self.particles, num_turns=passes)
            return
        previous = None
        for i in range(passes):
            self.set_time(now + (i + 0.5) * duration)
            velocities = self.electron_velocities()
            if previous is not None and np.abs(velocities - previous).max() > 1:
                self.warn_once(
                    "sweep",
                    "a sweep moves the electrons by more than their thermal velocity in one pass; "
                    "unless that is a wanted jump, lower turns_per_pass",
                )
            previous = velocities
            self.line.track(self.particles, num_turns=1)

    def electron_velocities(self) -> Array:
        """Each cooler's offsets as velocities, over the longitudinal thermal velocity."""
        ion, rows = self.ring._ion, []
        for settings in (site.settings for site in self.all_sites):
            slopes = [settings.offset_px, settings.offset_py, settings.electron_beta_gamma / ion.beta_gamma / ion.gamma]
            thermal = math.sqrt(settings.temp_long / ELECTRON_MASS)
            rows.append(np.array(slopes) * ion.beta_gamma * SPEED_OF_LIGHT / thermal)
        return np.array(rows)

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self.warned:
            self.warned.add(kind)
            warn(message)

    def history(self, rows: list[Row]) -> History:
        table = pd.DataFrame(rows).drop(columns=[_DRIVING, _BURST, _GROUPS])
        table.loc[0, "turns_per_pass"] = table.turns_per_pass[1]
        self.set_time(rows[-1]["time"])
        measured = self.measure()
        beam = self.beam(measured)
        self.ring._check_validity(beam)
        friction = sum((site.passage(beam).friction for site in self.sites), np.zeros(3))
        rates = friction / beam.variances / self.ring.revolution_time
        return History.of(table, rates, self.particles, np.array([row[_GROUPS] for row in rows]))
