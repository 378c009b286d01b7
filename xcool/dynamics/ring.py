"""A line with its optics worked out, and the rates of a Gaussian beam in it."""

import math
from typing import Any

import numpy as np
import xtrack as xt

from xcool._checks import Array, number, whole
from xcool._warnings import warn
from xcool._xsuite.lines import elements_of
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.reference import Reference
from xcool.beam_elements.scattering import Scattering
from xcool.dynamics import intrabeam
from xcool.dynamics.beam import Beam, Rates
from xcool.dynamics.gaussian import Passage, Site, matched_deviations
from xcool.dynamics.optics import Optics, analyse
from xcool.forces.recombination import recombination_coefficient

ONLY_MIXES = (
    "in a smooth ring below transition, scattering only evens out the temperatures and heats nothing. Use the real "
    "lattice, or Ring(line, Optics.smooth(..., cells=...)), or [ring.scattering] in a machine file"
)


class Ring:
    """A line and its optics. Pass it in place of the line to save a twiss at each call.

    It follows later changes to the coolers, but not to magnets or cavities. The beam is bunched if the
    line has an RF voltage. Scattering is averaged over the real optics, or over the smooth ring's if the
    line is made of `LineSegmentMap`s, or over `optics` if that is given.

    All methods take a Gaussian beam's geometric rms emittances, in m, and its rms momentum spread.
    """

    def __init__(self, line: xt.Line, optics: Optics | None = None) -> None:
        if not isinstance(line, xt.Line):
            raise TypeError(f"line must be an xt.Line, got {line!r:.80}")
        if line.mode == "compose":
            raise ValueError("the line is still being composed; call line.end_compose() first")
        if line.particle_ref is None:
            raise ValueError("the line has no particle_ref; set it to the ring's reference particle")
        self.line = line
        self._ion = Reference.of(line.particle_ref)
        self._optics = analyse(line, optics)
        coolers = [element for element in elements_of(line) if isinstance(element, Cooler)]
        self._all_sites = [Site(c, f, self._optics.bets) for c, f in zip(coolers, self._optics.at_coolers, strict=True)]

    @property
    def revolution_time(self) -> float:
        """In s."""
        return self._optics.circumference / self._ion.speed

    @property
    def bunched(self) -> bool:
        return self._optics.bets > 0

    def cooling_rates(self, gemitt_x: float, gemitt_y: float, sigma_delta: float, mean_delta: float = 0.0) -> Rates:
        """The rates from the friction in all coolers."""
        beam = Beam(gemitt_x, gemitt_y, sigma_delta, mean_delta)
        self._check_overlap(beam)
        self._check_validity(beam)
        return Rates(*(self._cooling(beam, count=65536).friction / beam.variances).tolist())

    def drift(self, gemitt_x: float, gemitt_y: float, sigma_delta: float, mean_delta: float = 0.0) -> float:
        """d⟨δ⟩/dt from the friction, in 1/s. It is 0 when the electrons' energy is matched to the beam."""
        beam = Beam(gemitt_x, gemitt_y, sigma_delta, mean_delta)
        self._check_overlap(beam)
        return self._cooling(beam).drift

    def scattering_rates(
        self, gemitt_x: float, gemitt_y: float, sigma_delta: float, *, num_ions: float, coulomb_log: float | None = None
    ) -> Rates:
        """The rates from intrabeam scattering. `num_ions` is those in the ring, or in one bunch."""
        beam = Beam(gemitt_x, gemitt_y, sigma_delta)
        return Rates(*self._scattering(beam, *check_scattering(num_ions, coulomb_log)).tolist())

    def coulomb_log(self, gemitt_x: float, gemitt_y: float, sigma_delta: float, *, num_ions: float) -> float:
        """The Coulomb logarithm that scattering uses when none is given."""
        beam = Beam(gemitt_x, gemitt_y, sigma_delta)
        return intrabeam.coulomb_logarithm(self._optics, self._ion, beam, number("num_ions", num_ions, at_least=0))

    def scattering_element(
        self,
        gemitt_x: float,
        gemitt_y: float,
        sigma_delta: float,
        *,
        num_ions: float,
        coulomb_log: float | None = None,
        **options: Any,
    ) -> Scattering:
        """A kick for the start or the end of the line that gives this beam its scattering rates."""
        rates = self.scattering_rates(gemitt_x, gemitt_y, sigma_delta, num_ions=num_ions, coulomb_log=coulomb_log)
        kick = self._kick(Beam(gemitt_x, gemitt_y, sigma_delta), np.array(rates))
        return Scattering(revolution_time=self.revolution_time, bunched=self.bunched, **(kick | options))

    def recombination_lifetime(self, gemitt_x: float, gemitt_y: float, sigma_delta: float) -> float:
        """The 1/e time, in s, for ions to capture an electron by radiation. Infinite for negative ions."""
        rate = self._recombination(Beam(gemitt_x, gemitt_y, sigma_delta), self._sites())
        return 1 / rate if rate else math.inf

    def particles(
        self,
        gemitt_x: float,
        gemitt_y: float,
        sigma_delta: float,
        *,
        num_particles: int,
        seed: int = 0,
        _context: Any = None,
    ) -> xt.Particles:
        """A matched Gaussian beam at the start of the line: one bunch, or coasting around the whole ring."""
        count = whole("num_particles", num_particles, at_least=1, at_most=10**9)
        rng = np.random.default_rng(whole("seed", seed))
        beam, start = Beam(gemitt_x, gemitt_y, sigma_delta), self._optics.start
        values = start.place(matched_deviations(start, beam, self._optics.bets, rng.standard_normal((6, count))))
        if not self.bunched:
            values[4] = rng.uniform(-0.5, 0.5, count) * self._optics.circumference
        return self._ion.particles(**dict(zip(start._fields, values, strict=False)), _context=_context)

    def _sites(self) -> list[Site]:
        """The coolers that are on."""
        if not self._all_sites:
            raise ValueError("the line has no xcool.Cooler; insert one, or convert one with Cooler.from_xtrack")
        sites = [site for site in self._all_sites if site.settings.is_on]
        if not sites:
            raise ValueError("every cooler in the line is off: its current or its length is 0")
        for site in sites:
            site.settings.particle_ref.require(self._ion, "the line")
        return sites

    def _cooling(self, beam: Beam, **options: int) -> Passage:
        """The coolers' effect in a second."""
        passages = [site.passage(beam, **options) for site in self._sites()]
        friction, diffusion, drift = (
            np.sum(parts, axis=0) / self.revolution_time for parts in zip(*passages, strict=True)
        )
        return Passage(friction, diffusion, float(drift))

    def _scattering(self, beam: Beam, num_ions: float, coulomb_log: float | None) -> Array:
        return intrabeam.growth_rates(self._optics, self._ion, beam, num_ions, coulomb_log)

    def _kick(self, beam: Beam, rates: Array) -> dict[str, float]:
        """The parameters of `Scattering` that depend on the beam."""
        start = self._optics.start
        centre = dict(zip(start._fields, start.place([0, 0, 0, 0, 0, beam.mean_delta]), strict=False))
        return (
            {name: centre[name] for name in ("x", "px", "y", "py", "delta")}
            | {name: getattr(start, name) for name in ("betx", "bety", "dx", "dpx", "dy", "dpy")}
            | {name: getattr(beam, name) for name in ("gemitt_x", "gemitt_y", "sigma_delta")}
            | dict(zip(("rate_x", "rate_y", "rate_delta"), rates, strict=True))
        )

    def _recombination(self, beam: Beam, sites: list[Site]) -> float:
        captures = 0.0
        for site in sites:
            plasma = site.settings.plasma
            coefficient = recombination_coefficient(plasma, self._ion.q0)
            captures += coefficient * plasma.density * site.overlap(beam) * plasma.interaction_time
        return captures / self.revolution_time

    def _only_mixes(self) -> bool:
        """Whether scattering conserves a positive sum of the three temperatures (Piwinski's invariant)."""
        o = self._optics.around
        uniform = not any(np.ptp(values) for values in (o.betx, o.bety, o.dx, o.dy))
        plain = not any(values.any() for values in (o.alfx, o.alfy, o.dpx, o.dpy))
        return uniform and plain and bool(self._ion.gamma * np.hypot(o.dx / o.betx, o.dy / o.bety)[0] < 1)

    def _check_heating(self, num_ions: float) -> None:
        if num_ions and self._only_mixes():
            warn(f"the beam will end too cold: {ONLY_MIXES}")

    def _check_overlap(self, beam: Beam) -> None:
        if max(site.overlap(beam) for site in self._sites()) < 1e-3:
            raise ValueError(
                "the ion beam is outside the electron beam in every cooler; check the offsets, radius_e_beam, "
                "the closed orbit and the beam's size"
            )
        for bunches in (site.settings.bunches for site in self._sites() if site.settings.bunches):
            count = self._optics.circumference / bunches.spacing
            if abs(count - round(count)) > 1e-3 * count:
                warn(
                    f"the electron bunches are locked to the revolution, but {count:.4g} of their spacings make a turn"
                )

    def _check_validity(self, beam: Beam) -> None:
        share = max((s.share_outside_validity(beam) for s in self._all_sites if s.settings.is_on), default=0)
        if share > 0.5:
            warn(
                f"{share:.0%} of the ions are too slow for the second-order force (Eq. 5 of the paper), so the "
                "result is uncertain; xcool.Trajectories can tell by how much"
            )


def as_ring(line: xt.Line | Ring) -> Ring:
    return line if isinstance(line, Ring) else Ring(line)


def check_scattering(num_ions: float, coulomb_log: float | None) -> tuple[float, float | None]:
    checked = None if coulomb_log is None else number("coulomb_log", coulomb_log, above=0)
    return number("num_ions", num_ions, at_least=0), checked
