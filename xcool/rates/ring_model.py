"""What stands behind a `Ring`: its optics, its coolers, and what they do to a beam."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xtrack as xt

from xcool._checks import Array, number
from xcool._warnings import warn
from xcool._xsuite.lines import elements_of, live_values
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.element import follow, settings_of
from xcool.beam_elements.frame import COORDINATES
from xcool.beam_elements.reference import Reference, odd_ion
from xcool.forces.recombination import recombination_coefficient
from xcool.optics.apertures import ACCEPTANCE_KEY, Acceptance, limits_of
from xcool.optics.line_optics import LineOptics, analyse, fingerprint
from xcool.optics.optics import Optics
from xcool.optics.roles import Role
from xcool.rates import intrabeam
from xcool.rates.beam import Beam
from xcool.rates.gaussian import Passage, Site, matched_deviations
from xcool.rates.matter import Obstacle, Wear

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

    def __init__(self, line: xt.Line, optics: Optics | None = None, acceptance: Acceptance | None = None) -> None:
        if not isinstance(line, xt.Line):
            raise TypeError(f"line must be an xt.Line, got {line!r:.80}")
        if line.mode == "compose":
            raise ValueError("the line is still being composed; call line.end_compose() first")
        if line.particle_ref is None:
            raise ValueError("the line has no particle_ref; set it to the ring's reference particle")
        self.line = line
        self.ion = Reference.of(line.particle_ref)
        _check_reference(line.particle_ref)
        if not isinstance(acceptance, Acceptance | None):
            raise TypeError(f"acceptance must be an xcool.Acceptance, got {acceptance!r:.80}")
        stored = line.metadata.get(ACCEPTANCE_KEY)
        self.acceptance = acceptance or (Acceptance(**stored) if stored else None)
        self.given = optics, acceptance
        self.optics, self.fingerprint = analyse(line, optics), fingerprint(line)
        coolers = [element for element in elements_of(line) if isinstance(element, Cooler)]
        self.sites = [
            Site(c, f.kinetic, self.optics.bets) for c, f in zip(coolers, self.optics.at_coolers, strict=True)
        ]
        self.obstacles = [
            Obstacle(self.optics.bare.elements[i], self.optics.bare.frame(i), self.limits)
            for i in self.optics.places_of(Role.MATTER)
        ]
        self.ion_elements = [*coolers, *(obstacle.element for obstacle in self.obstacles)]
        follow(self.ion_elements, line.particle_ref)
        for obstacle in self.obstacles:
            settings_of(obstacle.element).particle_ref.require(self.ion, "the line", "target or gas")

    @functools.cached_property
    def limits(self) -> Array:
        """On the amplitudes, from the apertures and the acceptance."""
        return np.vstack([self.optics.aperture_limits, limits_of(self.acceptance or Acceptance())[1:]])

    @property
    def revolution_time(self) -> float:
        return self.optics.circumference / self.ion.speed

    @property
    def bunched(self) -> bool:
        return self.optics.bets > 0 or self.optics.well is not None

    @property
    def period(self) -> float:
        """After which the RF or the barriers repeat along zeta. 0 if there are none."""
        return self.optics.circumference if self.optics.barriers else self.optics.bucket_length

    def matched(self, beam: Beam, count: int, rng: np.random.Generator) -> Array:
        """The normal coordinates of a steady Gaussian beam."""
        optics = self.optics
        normal = matched_deviations(optics.start, beam, optics.bets, rng.standard_normal((6, count)))
        if well := optics.well:
            if beam.sigma_delta > well.height / 2.5:
                warn(
                    f"the barriers hold δ up to {well.height:.3g}, so a matched beam is narrower than the "
                    f"sigma_delta of {beam.sigma_delta:.3g} asked for; raise their voltage or width"
                )
            normal[4:] = well.matched(beam.sigma_delta, count, rng)
        elif not optics.bets:
            normal[4] = rng.uniform(-0.5, 0.5, count) * optics.circumference - optics.start.orbit[4]
        return normal

    def particles(self, normal: Array, **others: Any) -> xt.Particles:
        """At the start of the line."""
        values = self.optics.start.place(normal)
        potential = self.optics.start.vector_potential(values[0], values[2])
        return self.ion.particles(**dict(zip(COORDINATES, values, strict=True)), **potential, **others)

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
        share = [1, 1, self.optics.profile(beam.sigma_delta).share]  # in a bunch, the rest goes into its length
        return Passage(friction * share, diffusion * share, float(drift))

    def wear(self) -> Wear:
        """By targets and gas."""
        parts = [Wear(np.zeros(3), 0.0, 0.0), *(obstacle.wear() for obstacle in self.obstacles)]
        growth, drift, losses = (np.sum(part, axis=0) / self.revolution_time for part in zip(*parts, strict=True))
        return Wear(growth, float(drift), float(losses))

    def matter_rates(self, beam: Beam, wear: Wear | None = None) -> Array:
        return (wear or self.wear()).growth * [1, 1, self.optics.profile(beam.sigma_delta).share] / beam.variances

    def unbalanced_loss(self) -> str | None:
        """Says so if no ion feels a friction as large as the mean energy loss, and no RF makes up for it."""
        loss = -self.wear().drift * self.revolution_time * self.ion.beta * self.ion.p0c
        if not loss or not self.cools or self.bunched:
            return None
        most = sum(site.strongest_drag() for site in self.working_sites())
        if loss <= most:
            return None
        return (
            f"the target and gas take {loss:.3g} eV from an ion in each turn, and the cooler gives back at most "
            f"{most:.3g} eV; lower the density, raise the current, or hold the beam with RF or barriers"
        )

    def scattering(self, beam: Beam, num_ions: float, coulomb_log: float | None) -> Array:
        return intrabeam.growth_rates(self.optics, self.ion, beam, num_ions, coulomb_log)

    def rough_growth(self, beam: Beam, num_ions: float, coulomb_log: float | None) -> float:
        """The largest of those rates, quickly and to some 20 %, for choosing a step."""
        rates = intrabeam.growth_rates(self.rough_optics, self.ion, beam.within_rounding(), num_ions, coulomb_log)
        return float(np.abs(rates).max())

    @functools.cached_property
    def rough_optics(self) -> LineOptics:
        return replace(self.optics, around=self.optics.around.thinned(_ROUGH_PLACES))

    def kick_parameters(self, beam: Beam, rates: Any) -> dict[str, Any]:
        """The parameters of `Scattering` that depend on the beam."""
        start, well = self.optics.start, self.optics.well
        share = well.profile(beam.sigma_delta).share if well else 1.0
        centre = dict(zip(COORDINATES, start.place([0, 0, 0, 0, 0, beam.mean_delta]), strict=True))
        return (
            {name: centre[name] for name in ("x", "px", "y", "py", "delta")}
            | dict(zip(("betx", "bety"), start.betas, strict=True))
            | {"modes": start.modes if start.coupled else None, "ks": 2 * start.potential[1, 0]}
            | dict(zip(("dx", "dpx", "dy", "dpy"), start.dispersion, strict=True))
            | {name: getattr(beam, name) for name in ("gemitt_x", "gemitt_y", "sigma_delta")}
            | dict(zip(("rate_x", "rate_y", "rate_delta"), np.divide(rates, [1, 1, share]), strict=True))
        )

    def collision_parameters(self) -> dict[str, Any]:
        """The parameters of `Collisions` that describe the ring."""
        o = self.optics
        return {
            "revolution_time": self.revolution_time,
            "circumference": o.circumference,
            "bunched": self.bunched,
            "bucket_length": self.period,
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
        rate = self.recombination(beam, self.working_sites()) + self.wear().losses
        return 1 / rate if rate else math.inf

    def only_mixes(self) -> bool:
        """Whether scattering conserves a positive sum of the three temperatures (Piwinski's invariant)."""
        o = self.optics.around
        uniform = not (np.ptp(o.modes, axis=0).any() or np.ptp(o.dispersion, axis=0).any())
        betas = np.diag(o.modes[0])[::2] ** 2
        plain = np.count_nonzero(o.modes[0]) == 4 and not o.dispersion[0, 1::2].any()
        return bool(uniform and plain and self.ion.gamma * np.hypot(*o.dispersion[0, ::2] / betas) < 1)

    def check_heating(self, num_ions: float) -> None:
        if num_ions and self.only_mixes() and not self.obstacles:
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

    def tune_shifts(self, num_ions: Any, gemitt_x: Any, gemitt_y: Any, peak_length: Any) -> dict[str, Any]:
        """For one beam or for arrays of them. Warns if no ring could hold one."""
        shifts = intrabeam.tune_shifts(self.optics, self.ion, num_ions, gemitt_x, gemitt_y, peak_length)
        if (worst := -np.nanmin(shifts)) > _MAX_TUNE_SHIFT:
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


def _check_reference(particle_ref: xt.Particles) -> None:
    if cause := odd_ion(Reference.of(particle_ref)):
        warn(f"the line's particle_ref: {cause}")
    charge_ratio, chi = (float(live_values(particle_ref, name)[:1].sum()) or 1.0 for name in ("charge_ratio", "chi"))
    if not (math.isclose(charge_ratio, 1) and math.isclose(chi, 1)):
        warn(
            f"the line's particle_ref has a charge_ratio of {charge_ratio:g} and a mass_ratio of "
            f"{charge_ratio / chi:g}, "
            "which xcool ignores: rates and new particles are those of q0 and mass0. Put the ion's own into those"
        )


def check_scattering(num_ions: float, coulomb_log: float | None) -> tuple[float, float | None]:
    checked = None if coulomb_log is None else number("coulomb_log", coulomb_log, above=0)
    return number("num_ions", num_ions, at_least=0), checked
