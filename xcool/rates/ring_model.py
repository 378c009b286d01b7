"""What stands behind a `Ring`: its optics, its coolers, and what they do to a beam."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt

from xcool._checks import Array, number
from xcool._warnings import warn
from xcool._xsuite.lines import elements_of
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.frame import COORDINATES
from xcool.beam_elements.reference import Reference
from xcool.forces.recombination import recombination_coefficient
from xcool.optics.line_optics import LineOptics, analyse, fingerprint
from xcool.optics.optics import Optics
from xcool.rates import intrabeam
from xcool.rates.beam import Beam
from xcool.rates.gaussian import Passage, Site

#: Collisions sample the optics at up to this many places, which bounds the size of a stored element.
_MOST_PLACES = 1024
_ROUGH_PLACES = 34
_MAX_TUNE_SHIFT = 0.1

ONLY_MIXES = (
    "in a smooth ring below transition, scattering only evens out the temperatures and heats nothing. Use the real "
    "lattice, or Ring(line, Optics.smooth(..., cells=...)), or [ring.scattering] in a machine file"
)


class RingModel:
    """The beam of each method is Gaussian, and every rate is per second."""

    def __init__(self, line: xt.Line, optics: Optics | None = None) -> None:
        if not isinstance(line, xt.Line):
            raise TypeError(f"line must be an xt.Line, got {line!r:.80}")
        if line.mode == "compose":
            raise ValueError("the line is still being composed; call line.end_compose() first")
        if line.particle_ref is None:
            raise ValueError("the line has no particle_ref; set it to the ring's reference particle")
        self.line = line
        self.ion = Reference.of(line.particle_ref)
        self.optics, self.fingerprint = analyse(line, optics), fingerprint(line)
        coolers = [element for element in elements_of(line) if isinstance(element, Cooler)]
        self.sites = [
            Site(c, f.kinetic, self.optics.bets) for c, f in zip(coolers, self.optics.at_coolers, strict=True)
        ]

    @property
    def revolution_time(self) -> float:
        return self.optics.circumference / self.ion.speed

    @property
    def bunched(self) -> bool:
        return self.optics.bets > 0

    def working_sites(self) -> list[Site]:
        """The coolers that are on."""
        if not self.sites:
            raise ValueError("the line has no xcool.Cooler; insert one, or convert one with Cooler.from_xtrack")
        sites = [site for site in self.sites if site.settings.is_on]
        if not sites:
            raise ValueError("every cooler in the line is off: its current or its length is 0")
        for site in sites:
            site.settings.particle_ref.require(self.ion, "the line")
        return sites

    @property
    def cools(self) -> bool:
        return any(site.settings.is_on for site in self.sites)

    def cooling(self, beam: Beam, **options: int) -> Passage:
        """The coolers' effect in a second."""
        if not self.cools:
            return Passage(np.zeros(3), np.zeros(3), 0.0)
        passages = [site.passage(beam, **options) for site in self.working_sites()]
        friction, diffusion, drift = (
            np.sum(parts, axis=0) / self.revolution_time for parts in zip(*passages, strict=True)
        )
        return Passage(friction, diffusion, float(drift))

    def scattering(self, beam: Beam, num_ions: float, coulomb_log: float | None) -> Array:
        return intrabeam.growth_rates(self.optics, self.ion, beam, num_ions, coulomb_log)

    def rough_growth(self, beam: Beam, num_ions: float, coulomb_log: float | None) -> float:
        """The largest of those rates, quickly and to some 20 %, for choosing a step."""
        rates = intrabeam.growth_rates(self.rough_optics, self.ion, beam.within_rounding(), num_ions, coulomb_log)
        return float(np.abs(rates).max())

    @functools.cached_property
    def rough_optics(self) -> LineOptics:
        return replace(self.optics, around=self.optics.around.thinned(_ROUGH_PLACES))

    def kick_parameters(self, beam: Beam, rates: Iterable[float]) -> dict[str, Any]:
        """The parameters of `Scattering` that depend on the beam."""
        start = self.optics.start
        centre = dict(zip(COORDINATES, start.place([0, 0, 0, 0, 0, beam.mean_delta]), strict=True))
        return (
            {name: centre[name] for name in ("x", "px", "y", "py", "delta")}
            | dict(zip(("betx", "bety"), start.betas, strict=True))
            | {"modes": start.modes if start.coupled else None, "ks": 2 * start.potential[1, 0]}
            | dict(zip(("dx", "dpx", "dy", "dpy"), start.dispersion, strict=True))
            | {name: getattr(beam, name) for name in ("gemitt_x", "gemitt_y", "sigma_delta")}
            | dict(zip(("rate_x", "rate_y", "rate_delta"), rates, strict=True))
        )

    def collision_parameters(self) -> dict[str, Any]:
        """The parameters of `Collisions` that describe the ring."""
        o = self.optics
        return {
            "revolution_time": self.revolution_time,
            "circumference": o.circumference,
            "bunched": self.bunched,
            "bucket_length": o.bucket_length,
            "magnets": o.magnets,
            "frame": o.start,
            "places": o.around.thinned(_MOST_PLACES),
        }

    def recombination(self, beam: Beam, sites: list[Site]) -> float:
        captures = 0.0
        for site in sites:
            plasma = site.settings.plasma
            coefficient = recombination_coefficient(plasma, self.ion.q0)
            captures += coefficient * plasma.density * site.overlap(beam) * plasma.interaction_time
        return captures / self.revolution_time

    def lifetime(self, beam: Beam) -> float:
        rate = self.recombination(beam, self.working_sites())
        return 1 / rate if rate else math.inf

    def only_mixes(self) -> bool:
        """Whether scattering conserves a positive sum of the three temperatures (Piwinski's invariant)."""
        o = self.optics.around
        uniform = not (np.ptp(o.modes, axis=0).any() or np.ptp(o.dispersion, axis=0).any())
        betas = np.diag(o.modes[0])[::2] ** 2
        plain = np.count_nonzero(o.modes[0]) == 4 and not o.dispersion[0, 1::2].any()
        return bool(uniform and plain and self.ion.gamma * np.hypot(*o.dispersion[0, ::2] / betas) < 1)

    def check_heating(self, num_ions: float) -> None:
        if num_ions and self.only_mixes():
            warn(f"the beam will end too cold: {ONLY_MIXES}")

    def check_overlap(self, beam: Beam) -> None:
        if max(site.overlap(beam) for site in self.working_sites()) < 1e-3:
            raise ValueError(
                "the ion beam is outside the electron beam in every cooler; check the offsets, radius_e_beam, "
                "the closed orbit and the beam's size"
            )
        for site in self.working_sites():
            site.check_angle()
        for bunches in (site.settings.bunches for site in self.working_sites() if site.settings.bunches):
            count = self.optics.circumference / bunches.spacing
            if abs(count - round(count)) > 1e-3 * count:
                warn(
                    f"the electron bunches are locked to the revolution, but {count:.4g} of their spacings make a turn"
                )

    def tune_shifts(self, num_ions: Any, gemitt_x: Any, gemitt_y: Any, bunch_length: Any) -> dict[str, Any]:
        """For one beam or for arrays of them. Warns if no ring could hold one."""
        shifts = intrabeam.tune_shifts(self.optics, self.ion, num_ions, gemitt_x, gemitt_y, bunch_length)
        if (worst := -shifts.min()) > _MAX_TUNE_SHIFT:
            warn(
                f"the ions' own space charge shifts the tune by up to -{worst:.2g}. xcool leaves its effects out, and "
                f"beyond -{_MAX_TUNE_SHIFT} a real beam would cross resonances and stay larger, or lose ions"
            )
        return {"tune_shift_x": shifts[0], "tune_shift_y": shifts[1]}

    def check_validity(self, beam: Beam) -> None:
        share = max((s.share_outside_validity(beam) for s in self.sites if s.settings.is_on), default=0)
        if share > 0.5:
            warn(
                f"{share:.0%} of the ions are too slow for the second-order force (Eq. 5 of the paper), so the "
                'result is uncertain; use xcool.NonlinearCollision(), or model = "nonlinear" in a machine file'
            )


def check_scattering(num_ions: float, coulomb_log: float | None) -> tuple[float, float | None]:
    checked = None if coulomb_log is None else number("coulomb_log", coulomb_log, above=0)
    return number("num_ions", num_ions, at_least=0), checked
