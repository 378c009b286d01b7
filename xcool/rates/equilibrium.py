"""A Gaussian beam's evolution in time, and the state in which cooling balances heating."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt
from scipy.integrate import solve_ivp

from xcool._checks import Array, number
from xcool._files.tables import write_csv
from xcool._files.writing import PathLike
from xcool._progress import progress_bar
from xcool._warnings import warn
from xcool.forces.plasma import SPEED_OF_LIGHT
from xcool.rates import summaries
from xcool.rates.beam import Beam, Heating, Rates, heating_rates
from xcool.rates.history import History
from xcool.rates.intrabeam import coulomb_logarithm
from xcool.rates.matter import Wear
from xcool.rates.ring import Ring, model_of
from xcool.rates.ring_model import ONLY_MIXES, RingModel, check_scattering

_PLANES = ("horizontal emittance", "vertical emittance", "momentum spread")


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """A stable Gaussian beam, and the rates that balance in it."""

    gemitt_x: float
    gemitt_y: float
    sigma_delta: float
    mean_delta: float
    #: In m. None for a coasting beam.
    bunch_length: float | None
    #: From friction.
    cooling_rates: Rates
    #: From scattering, the electrons' diffusion, targets, gas and the extra heating together.
    heating_rates: Rates
    coulomb_log: float
    #: Against radiative recombination and the losses in targets and gas, in s.
    lifetime: float
    #: By the ions' own space charge, at the beam's centre. They are negative.
    tune_shift_x: float
    tune_shift_y: float

    def __repr__(self) -> str:
        return summaries.of_equilibrium(self)

    def to_dict(self) -> dict[str, Any]:
        """One flat row."""
        row = {name: value for name, value in vars(self).items() if not isinstance(value, Rates)}
        for kind, rates in (("cooling", self.cooling_rates), ("heating", self.heating_rates)):
            row |= {f"{kind}_rate_{plane}": rate for plane, rate in rates._asdict().items()}
        return row

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write that row as CSV."""
        write_csv(path, pd.DataFrame([self.to_dict()]), overwrite)


@dataclass(frozen=True)
class _Balance:
    """The equations of motion, for ln(ε_x, ε_y, σ_δ²) and the mean delta."""

    ring: RingModel
    num_ions: float
    coulomb_log: float | None
    heating: Heating | None

    @functools.cached_property
    def wear(self) -> Wear:
        return self.ring.wear()

    def parts(self, beam: Beam, time: float = 0.0) -> tuple[Array, Array, float]:
        friction, diffusion, drift = self.ring.cooling(beam)
        growth = self.ring.scattering(beam, self.num_ions * math.exp(-self.wear.losses * time), self.coulomb_log)
        growth = growth + heating_rates(self.heating, beam) + self.ring.matter_rates(beam, self.wear)
        return friction / beam.variances, growth + diffusion / beam.variances, drift + self.wear.drift

    def __call__(self, state: Array, time: float = 0.0) -> Array:
        cooling, heating, drift = self.parts(_beam(state), time)
        return np.append(cooling + heating, 0.0 if self.ring.bunched else drift)  # RF holds the mean


def _state(beam: Beam) -> Array:
    return np.append(np.log(beam.variances), beam.mean_delta)


def _beam(state: Array) -> Beam:
    return Beam.of(np.exp(np.clip(state[:3], -100, -1)), state[3])


def equilibrium(
    line: xt.Line | Ring, *, num_ions: float, coulomb_log: float | None = None, heating: Heating | None = None
) -> Equilibrium:
    """Find the stable Gaussian beam in a ring with coolers.

    Heating is by intrabeam scattering of `num_ions` ions (in the ring, or in one bunch), by coolers with
    `diffusion=True`, by targets and gas, and by `heating`. Without `coulomb_log` it is computed from the beam. The
    search starts from a cold beam, so of two stable states it finds the colder.

    Raises ValueError, with the cause, if the line has no working cooler or unstable optics, if the beam is
    outside the electrons, or if there is no equilibrium.
    """
    ring = model_of(line)
    balance = _Balance(ring, *check_scattering(num_ions, coulomb_log), heating)
    start = _cold_beam(ring)
    if cause := ring.unbalanced_loss():
        raise ValueError(f"no equilibrium: {cause}")
    heated = heating_rates(heating, start).any() or balance.wear.growth.any()
    if not (heated or any(site.settings.diffusion for site in ring.working_sites())):
        if not num_ions:
            raise ValueError("no equilibrium: nothing heats the beam; give num_ions, heating, or diffusion=True")
        if ring.only_mixes():
            raise ValueError(f"no equilibrium: {ONLY_MIXES}")
    beam = _held_beam(balance, start)
    ring.check_validity(beam)
    cooling, growth, _ = balance.parts(beam)
    spreads = beam.gemitt_x, beam.gemitt_y, beam.sigma_delta
    profile = ring.optics.profile(beam.sigma_delta)
    shifts = ring.tune_shifts(balance.num_ions, *spreads[:2], profile.peak_length)
    return Equilibrium(
        *spreads,
        mean_delta=beam.mean_delta,
        bunch_length=profile.rms_length or None,
        cooling_rates=Rates(*cooling.tolist()),
        heating_rates=Rates(*growth.tolist()),
        coulomb_log=coulomb_log or coulomb_logarithm(ring.optics, ring.ion, beam, balance.num_ions),
        lifetime=ring.lifetime(Beam(*spreads)),
        **{name: float(shift) for name, shift in shifts.items()},
    )


def _held_beam(balance: _Balance, start: Beam) -> Beam:
    ring, wear = balance.ring, balance.wear
    try:
        beam = _beam(_settle(balance, _state(start)))
        inside = max(site.share_inside(beam) for site in ring.working_sites())
        if inside < 0.5:
            raise ValueError(f"no equilibrium: heating drives {1 - inside:.0%} of the beam outside the electrons")
    except ValueError as error:
        if not wear.growth.any():
            raise
        raise ValueError(
            f"{error}. The cooler cannot balance the target and gas, which in a second add {wear.growth[0]:.2g} and "
            f"{wear.growth[1]:.2g} m to the emittances and {wear.drift:.2g} to δ; lower their density or raise "
            "the current"
        ) from None
    if (well := ring.optics.well) and beam.sigma_delta > well.height / 2.5:
        warn(f"the barriers hold δ up to {well.height:.3g}, so this beam of {beam.sigma_delta:.3g} leaks out of them")
    return beam


def _cold_beam(ring: RingModel) -> Beam:
    """A beam that moves with the electrons, is as slow as they are, and reaches into them."""
    for site in ring.working_sites():
        settings, frame, ion = site.settings, site.frame, ring.ion
        speed = math.hypot(settings.plasma.v_th_long, settings.plasma.field_error_velocity)
        angle = speed / (ion.beta_gamma * SPEED_OF_LIGHT)
        inner, outer = np.sqrt(settings.radial.radius_squared[[0, -1]])
        mean = 0.0 if ring.bunched else settings.electron_beta_gamma / ion.beta_gamma - 1 - frame.orbit[5]
        sizes = (np.clip(angle * beta, inner, max(inner, outer / 4)) ** 2 / beta for beta in frame.betas)
        beam = Beam(next(sizes), next(sizes), speed / ion.speed, mean)
        if site.share_inside(beam) > 0.2:
            ring.check_overlap(beam)
            return beam
    raise ValueError(
        "the ion beam's orbit is outside the electron beam in every cooler; check the offsets and radius_e_beam"
    )


def _settle(balance: _Balance, state: Array) -> Array:
    """Implicit steps in time that grow until they are Newton's, so the search follows the beam."""
    for _ in range(150):
        units = np.array([1, 1, 1, _beam(state).sigma_delta])
        size = 3 if balance.ring.bunched else 4
        rates = (balance(state) / units)[:size]
        shifted = [(balance(state + 0.02 * shift) / units)[:size] for shift in np.diag(units)[:size]]
        jacobian = (np.array(shifted) - rates).T / 0.02
        instability = np.linalg.eigvals(jacobian).real.max()
        floor = 1e-6 * np.abs(rates).max() + 1e-300
        damping = 2 * max(instability, 0) + floor
        while np.abs(step := np.linalg.solve(damping * np.eye(size) - jacobian, rates)).max() > 1:
            damping *= 2
        state = state + np.pad(step, (0, 4 - size)) * units
        if np.abs(step).max() < 1e-3 and instability < 0:
            return state
        for plane, value in zip(_PLANES, state, strict=False):
            if not -60 < value < -5:
                cause = "heating outgrows the cooling" if value > -30 else "nothing heats it"
                raise ValueError(f"no equilibrium in the {plane}: {cause}")
    raise ValueError("no equilibrium: the beam does not come to rest; try xcool.evolve to see what it does")


def evolve(
    line: xt.Line | Ring,
    gemitt_x: float,
    gemitt_y: float,
    sigma_delta: float,
    *,
    time: float,
    num_ions: float = 0,
    coulomb_log: float | None = None,
    heating: Heating | None = None,
    tolerance: float = 1e-4,
) -> History:
    """Follow a beam that stays Gaussian for `time` seconds, with steps that keep each error below `tolerance`.

    It is the quick counterpart of `simulate`, without tails or sweeps, and with no losses but those in
    targets and gas.
    """
    ring = model_of(line)
    time, tolerance = number("time", time, above=0), number("tolerance", tolerance, at_least=1e-7, at_most=0.1)
    balance = _Balance(ring, *check_scattering(num_ions, coulomb_log), heating)
    start = Beam(gemitt_x, gemitt_y, sigma_delta)
    if cause := ring.unbalanced_loss():
        warn(f"the beam will keep slowing down: {cause}")
    if ring.cools or not (num_ions or heating or ring.obstacles):
        ring.check_overlap(start)
        ring.check_heating(num_ions)
    units = np.array([1, 1, 1, 10 * start.sigma_delta])
    with progress_bar("Evolving", 100, unit="%") as bar:

        def rates(t: float, scaled: Array) -> Array:
            bar.update(max(int(100 * t / time) - bar.n, 0))
            return balance(scaled * units, t) / units

        def jacobian(t: float, scaled: Array) -> Array:
            # Wide differences, since single sample ions cross the electrons' edge.
            steps, here = 0.02 * np.array([1, 1, 1, _beam(scaled * units).sigma_delta]) / units, rates(t, scaled)
            return np.array([rates(t, scaled + step) - here for step in np.diag(steps)]).T / steps

        times = np.linspace(0, time, 201)
        solution = solve_ivp(
            rates, (0, time), _state(start) / units, "BDF", times, rtol=1e-12, atol=tolerance, jac=jacobian
        )
    if not solution.success:
        raise ValueError(f"the evolution stopped at {solution.t[-1]:g} s: {solution.message}")
    beams = [_beam(scaled * units) for scaled in solution.y.T]
    ring.check_validity(beams[-1])
    table = pd.DataFrame(map(vars, beams))
    table.insert(0, "time", times)
    profiles, surviving = (
        pd.DataFrame(map(ring.optics.profile, table.sigma_delta)),
        np.exp(-balance.wear.losses * times),
    )
    if ring.bunched:
        table["bunch_length"] = profiles.rms_length
    ions = balance.num_ions * surviving
    table = table.assign(**ring.tune_shifts(ions, table.gemitt_x, table.gemitt_y, profiles.peak_length.to_numpy()))
    if ring.obstacles:
        table = table.assign(surviving=surviving, num_ions=ions)
    return History.of(table, balance.parts(beams[-1])[0])
