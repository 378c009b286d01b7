"""Tracking for seconds of beam time, in passes that each stand for many turns."""

import dataclasses
import math
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt
from tqdm.auto import tqdm

from xcool._checks import Array, flag, number, whole
from xcool._files.writing import PathLike, check_writable
from xcool._warnings import warn
from xcool._xsuite.contexts import capacity_of, or_default
from xcool._xsuite.lines import context_of, copy_starting_with, elements_of, quiet
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.moments import Moments, core_sizes, moments
from xcool.beam_elements.reference import Reference
from xcool.beam_elements.scattering import Scattering
from xcool.dynamics import checkpoint as checkpoints
from xcool.dynamics.beam import Beam, Heating, heating_rates
from xcool.dynamics.gaussian import Site
from xcool.dynamics.history import History
from xcool.dynamics.ring import Ring, as_ring, check_scattering
from xcool.forces.plasma import ELECTRON_MASS, SPEED_OF_LIGHT

#: The e-folds of friction on the most strongly cooled ion, and of the beam's growth, allowed in one pass.
_MAX_FRICTION, _MAX_GROWTH = 0.2, 0.1
#: The scattering follows the beam at least this often: in passes, and in e-folds of its own growth.
_UPDATE_PASSES, _UPDATE_GROWTH = 10, 0.3


def simulate(
    line: xt.Line | Ring,
    particles: xt.Particles,
    *,
    time: float,
    num_ions: float = 0,
    coulomb_log: float | None = None,
    heating: Heating | None = None,
    recombination: bool = True,
    turns_per_pass: float | None = None,
    num_records: int = 200,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    checkpoint_interval: float = 30.0,
    progress: bool = True,
    _context: Any = None,
) -> History:
    """Track a beam for `time` seconds and record how it cools. The line and `particles` stay as they were.

    Parameters
    ----------
    num_ions, coulomb_log
        The real ions (in the ring, or in one bunch) for intrabeam scattering, and its logarithm, which is
        computed if None. The rates are those of a Gaussian beam with the tracked beam's rms sizes.
    heating, recombination
        A constant extra heating, and whether radiative recombination lowers the intensity.
    turns_per_pass
        By default it is chosen from the fastest friction, the fastest growth and the tunes.
    num_records
        How many times the beam is recorded after the start.
    checkpoint, checkpoint_interval
        A file to which the run is saved at this interval, in seconds of computing. If the file is there, the
        run resumes from it and ends exactly as it would have without the break.
    _context
        Where to track; by default where `particles` are.

    If the line has `enable_time_dependent_vars`, its `t_turn_s` follows the beam's time from 0.
    """
    if not isinstance(particles, xt.Particles):
        raise TypeError(f"particles must be xt.Particles, got {particles!r:.80}")
    options = _Options(
        number("time", time, above=0),
        *check_scattering(num_ions, coulomb_log),
        heating,
        flag("recombination", recombination),
        None if turns_per_pass is None else number("turns_per_pass", turns_per_pass, at_least=1),
        whole("num_records", num_records, at_least=1, at_most=10**6),
        whole("seed", seed),
    )
    interval = number("checkpoint_interval", checkpoint_interval, at_least=0)
    path = None if checkpoint is None else check_writable(checkpoint, overwrite=True)
    run = _Run(as_ring(line), particles, options, context_of(particles) if _context is None else or_default(_context))
    identity = run.identity() if path else {}
    rows = checkpoints.resume(path, identity, run.particles) if path and Path(path).exists() else [run.first_row()]

    times, saved_at = run.record_times(), -math.inf
    layout = "{l_bar}{bar}| {n:.3g}/{total:.3g} s of beam [{elapsed}<{remaining}]"
    with tqdm(desc="Tracking", total=times[-1], initial=rows[-1]["time"], bar_format=layout, delay=1, disable=not progress) as bar:
        for end in times[len(rows) :]:
            rows.append(run.advance(rows[-1], end, bar))
            if path and (monotonic() - saved_at >= interval or end == times[-1]):
                checkpoints.save(path, identity, rows, run.particles)
                saved_at = monotonic()
    return run.history(rows)


@dataclasses.dataclass(frozen=True)
class _Options:
    time: float
    num_ions: float
    coulomb_log: float | None
    heating: Heating | None
    recombination: bool
    turns_per_pass: float | None
    num_records: int
    seed: int


class _Run:
    """A working copy of the line, with a scattering kick at its start.

    All that carries over from one record to the next is the particles and the last row.
    """

    def __init__(self, ring: Ring, particles: xt.Particles, options: _Options, context: Any) -> None:
        self.ring, self.options, self.warned = ring, options, set[str]()
        self.sweeping = bool(ring.line.enable_time_dependent_vars)
        if ring.line.energy_program is not None and self.sweeping:
            raise ValueError("simulate cannot follow an energy_program: a cooler works at one reference energy")
        ring._ion.require(Reference.of(particles), "the particles", owner="line")
        self.particles = particles.copy(_context=context)
        self.start = self.measure()
        if not (self.sweeping and ring._all_sites):  # a sweep may start with the cooler off, or beside the beam
            ring._check_overlap(self.beam(self.start))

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
        variances = np.array([rms.gemitt_x, rms.gemitt_y, rms.sigma_delta**2]) + gain
        if self.options.num_ions and measured is self.start and not variances.all():
            raise ValueError(f"scattering needs a beam with a spread in every plane, got {rms}")
        gemitt_x, gemitt_y, variance = np.maximum(variances, 1e-40)
        return Beam(gemitt_x, gemitt_y, math.sqrt(variance), measured.mean[5])

    def growth(self, beam: Beam, num_ions: float) -> tuple[Array, Array]:
        """The rates from scattering alone, and with the extra heating."""
        scattering = self.ring._scattering(beam, num_ions, self.options.coulomb_log)
        return scattering, scattering + heating_rates(self.options.heating, beam)

    def longest_pass(self, scattering: Array) -> float:
        """In s. Friction must also stay slower than each oscillation, to act on both of its coordinates."""
        qx, qy, qs = self.ring._optics.tunes
        turning = [abs(math.sin(2 * math.pi * q)) for q in (qx, qy, qs) if q]
        e_folds = min(_MAX_FRICTION, max(min(turning) / 4, 1e-9))
        friction = sum(site.fastest_friction() for site in self.sites) / self.ring.revolution_time
        return 1 / max(friction / e_folds, np.abs(scattering).max() / min(_MAX_GROWTH, e_folds), 1e-300)

    def first_row(self) -> dict[str, float]:
        return self.row(0.0, self.start, np.zeros(3), 1.0, 0.0)

    def row(self, time: float, measured: Moments, gain: Array, uncaptured: float, turns: float) -> dict[str, float]:
        row = {"time": time}
        for prefix, sizes in (("", measured.rms), ("core_", core_sizes(self.particles, self.ring._optics.start, measured))):
            row[prefix + "gemitt_x"] = sizes.gemitt_x + gain[0]
            row[prefix + "gemitt_y"] = sizes.gemitt_y + gain[1]
            row[prefix + "sigma_delta"] = math.sqrt(max(sizes.sigma_delta**2 + gain[2], 0))
            if self.ring.bunched:
                row[prefix + "bunch_length"] = sizes.bunch_length
        kept = measured.alive / self.start.alive
        row |= {"mean_delta": measured.mean[5], "lost": 1 - kept, "surviving": kept * uncaptured}
        row |= {"num_ions": self.options.num_ions * kept * uncaptured, "turns_per_pass": turns}
        return {name: float(value) for name, value in row.items()}

    def advance(self, last: dict[str, float], end: float, bar: tqdm) -> dict[str, float]:
        """Track from the last record to the next."""
        now, turn = last["time"], self.ring.revolution_time
        self.set_time(now)
        beam = Beam(*(max(last[name], 1e-40) for name in ("gemitt_x", "gemitt_y", "sigma_delta")), last["mean_delta"])
        capture = self.ring._recombination(beam, self.sites) if self.options.recombination else 0.0
        scattering, rates = self.growth(beam, last["num_ions"])
        longest = self.longest_pass(scattering)
        if self.options.turns_per_pass:
            passes = max(round((end - now) / (turn * self.options.turns_per_pass)), 1)
        else:
            self.set_time(end)  # a sweep may have raised the current by then
            longest = min(longest, self.longest_pass(scattering))
            passes = max(min(math.ceil((end - now) / longest), math.floor((end - now) / turn + 1e-9)), 1)
        duration = (end - now) / passes
        if duration > 2.5 * max(longest, turn):
            self.warn_once(
                "step", f"turns_per_pass={duration / turn:.0f} is too coarse for this beam; use {max(longest / turn, 1):.0f} or less"
            )
        for element in self.elements:
            element.turns_per_pass = duration / turn

        while passes:
            pace = np.abs(scattering).max() * duration
            burst = min(passes, max(1, int(_UPDATE_GROWTH / max(pace, _UPDATE_GROWTH / _UPDATE_PASSES))))
            self.kick.set(**self.ring._kick(beam, rates))
            self.track(now, burst, duration)
            now, passes = now + burst * duration, passes - burst
            bar.update(max(min(now, bar.total) - bar.n, 0) if not bar.disable else 0)
            # The beam is seen just after the cooling and just before the heating. Its true state is in
            # the middle of the two, which makes the result second order in the step.
            measured = self.measure()
            gain = np.maximum(rates, 0) * beam.variances * duration / 2
            beam = self.beam(measured, gain)
            scattering, rates = self.growth(beam, last["num_ions"])
        uncaptured = last["surviving"] / (1 - last["lost"]) * math.exp(-capture * (end - last["time"]))
        return self.row(end, measured, gain, uncaptured, duration / turn)

    def track(self, now: float, passes: int, duration: float) -> None:
        if not self.sweeping:
            self.line.track(self.particles, num_turns=passes)
            return
        previous = None
        for i in range(passes):
            self.set_time(now + (i + 0.5) * duration)
            velocities = self.electron_velocities()
            if previous is not None and np.abs(velocities - previous).max() > 1:
                self.warn_once("sweep", "a sweep moves the electrons by more than their thermal velocity in one pass; "
                               "unless that is a wanted jump, lower turns_per_pass")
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

    def history(self, rows: list[dict[str, float]]) -> History:
        table = pd.DataFrame(rows)
        table.loc[0, "turns_per_pass"] = table.turns_per_pass[1]
        self.set_time(rows[-1]["time"])
        measured = self.measure()
        beam = self.beam(measured)
        self.ring._check_validity(beam)
        friction = sum((site.passage(beam).friction for site in self.sites), np.zeros(3))
        return History.of(table, friction / beam.variances / self.ring.revolution_time, self.particles, measured.alive)
