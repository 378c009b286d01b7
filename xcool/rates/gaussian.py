"""What one cooler does to a Gaussian beam, averaged over a fixed set of quasi-random ions.

The ions have the full six-dimensional distribution, so dispersion, offsets, the electrons' profile and
their space charge all act as they do in tracking.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xcool._checks import Array
from xcool._sobol import sobol_engines, unit_points
from xcool.beam_elements.cooler import Cooler, settings_of
from xcool.beam_elements.cooling.settings import Encounter, Settings
from xcool.beam_elements.cooling.tables import diffusion_table
from xcool.beam_elements.moments import Frame
from xcool.forces.binary_collision import BinaryCollision
from xcool.forces.plasma import SPEED_OF_LIGHT
from xcool.rates.beam import Beam
from xcool.tabulation.force_table import data_of


@functools.cache
def _unit_points(count: int) -> Array:
    """The quarter of the ions from which the rest are mirrored."""
    return unit_points(sobol_engines(6, seed=0)[0], count // 4).T


@functools.cache
def _normal_points(count: int) -> Array:
    """Unit normal numbers for px, py, delta, x, y and zeta.

    Each ion comes with its mirror images in position and in everything. Otherwise the noise of a constant
    force would swamp the friction on a cold beam.
    """
    points = ndtri(_unit_points(count))
    points = np.linalg.solve(np.linalg.cholesky(points @ points.T / points.shape[1]), points)
    points = np.hstack([points, points * np.array([1, 1, 1, -1, -1, -1])[:, None]])
    return np.hstack([points, -points])


def matched_deviations(frame: Frame, beam: Beam, bets: float, normal: Array) -> Array:
    """x, px, y, py, zeta and delta against the closed orbit, with dispersion not yet added."""
    columns = []
    for emittance, beta, alpha, slope, spot in (
        (beam.gemitt_x, frame.betx, frame.alfx, normal[0], normal[3]),
        (beam.gemitt_y, frame.bety, frame.alfy, normal[1], normal[4]),
    ):
        gamma = (1 + alpha**2) / beta
        columns += [math.sqrt(emittance / gamma) * (spot - alpha * slope), math.sqrt(emittance * gamma) * slope]
    return np.array([*columns, bets * beam.sigma_delta * normal[5], beam.mean_delta + beam.sigma_delta * normal[2]])


class Passage(NamedTuple):
    """The change of ε_x, ε_y and σ_δ² in one pass, by friction and by diffusion, and of the mean delta."""

    friction: Array
    diffusion: Array
    drift: float


class Site(NamedTuple):
    """A cooler in its ring. It is read afresh at each call, so later changes to it count."""

    cooler: Cooler
    frame: Frame
    bets: float

    @property
    def settings(self) -> Settings:
        return settings_of(self.cooler)

    def sample(self, beam: Beam, count: int) -> tuple[Array, Encounter]:
        normal = _normal_points(count)
        deviations = matched_deviations(self.frame, beam, self.bets, normal)
        coordinates = self.frame.place(deviations)
        bunches = self.settings.bunches
        if bunches and not self.bets:
            # A coasting beam meets every part of the electron bunch. Mirror images meet the same part.
            coordinates[4] = np.tile(_unit_points(count)[5], 4) * bunches.spacing
        return deviations, self.settings.encounter(*coordinates)

    def passage(self, beam: Beam, count: int = 16384) -> Passage:
        settings, table, f = self.settings, self.cooler.table, self.frame
        ion = settings.particle_ref
        (x, px, y, py, _, delta), (v_x, v_y, v_long, density) = self.sample(beam, count)
        across, along = v_x**2 + v_y**2, v_long**2
        response = density * settings.mobility * settings.plasma.density / table.plasma.density
        proper_speed = ion.beta_gamma * SPEED_OF_LIGHT
        planes = ((x, px, v_x, f.betx, f.alfx, f.dx, f.dpx), (y, py, v_y, f.bety, f.alfy, f.dy, f.dpy))

        def steady(per_v_perp: Array, per_v_long: Array) -> tuple[Array, float]:
            """The effect of kicks that change the velocities by these shares."""
            kick_delta = per_v_long * v_long / ion.speed
            changes = []
            for q, p, v, beta, alpha, d, dp in planes:
                kick_q, kick_p = -d * kick_delta, per_v_perp * v / proper_speed - dp * kick_delta
                changes.append(np.mean(q * kick_q / beta + (alpha * q + beta * p) * (alpha / beta * kick_q + kick_p)))
            changes.append(2 * np.mean((delta - beam.mean_delta) * kick_delta))
            return np.array(changes), float(np.mean(kick_delta))

        friction, drift = steady(*response * data_of(table).friction(across, along))
        diffusion = np.zeros(3)
        if settings.diffusion:
            scale = response * SPEED_OF_LIGHT**2 / ion.mass0
            radial, tangential, long, mixed, *divergence = scale * diffusion_table(table).lookup(across, along)
            diffusion, _ = steady(*divergence)
            variance_delta = 2 * np.mean(long) / ion.speed**2
            diffusion[2] += variance_delta
            for i, (_, _, v, beta, alpha, d, dp) in enumerate(planes):
                slope = alpha * d + beta * dp
                variance = (
                    2
                    * np.mean(tangential + (radial - tangential) * v**2 / np.maximum(across, 1e-300))
                    / proper_speed**2
                )
                covariance = 2 * np.mean(mixed * v * v_long) / (proper_speed * ion.speed)
                diffusion[i] += (beta * variance + (d**2 + slope**2) / beta * variance_delta) / 2 - slope * covariance
        share = np.array([1, 1, 0.5 if self.bets else 1])  # in a bunch, half goes into its length
        return Passage(friction * share, diffusion * share, drift)

    def overlap(self, beam: Beam) -> float:
        """The mean electron density that the ions see, over the peak density."""
        return float(np.mean(self.sample(beam, 2048)[1].density))

    def share_inside(self, beam: Beam) -> float:
        """The share of the ions within the electrons' outer radius."""
        x, _, y, *_ = self.frame.place(self.sample(beam, 2048)[0])
        square = (x - self.settings.offset_x) ** 2 + (y - self.settings.offset_y) ** 2
        return float(np.mean(square < self.settings.radial.radius_squared[-1]))

    def share_outside_validity(self, beam: Beam) -> float:
        """The share of the ions that are too slow for second-order theory. 0 for other models."""
        model, settings = self.settings.source_model, self.settings
        if not isinstance(model, BinaryCollision):
            return 0.0
        v_x, v_y, v_long, _ = self.sample(beam, 2048)[1]
        return float(np.mean(model.coupling(settings.plasma, settings.particle_ref.q0, np.hypot(v_x, v_y), v_long) > 1))

    def fastest_friction(self) -> float:
        """The most e-folds of velocity that any ion loses in one pass.

        F⊥/v⊥ grows without bound as v⊥ → 0, but a betatron oscillation spends no time there.
        """
        v = self.settings.plasma.v_th_long * np.geomspace(0.3, 300, 40)
        across, along = np.meshgrid(v, np.append(v, 0))
        return self.settings.mobility * float(
            np.abs(data_of(self.cooler.table).friction(across.ravel() ** 2, along.ravel() ** 2)).max()
        )
