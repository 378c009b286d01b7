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
from xcool._sobol import fixed_points
from xcool._warnings import warn
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.cooling.settings import Encounter, Settings
from xcool.beam_elements.cooling.tables import diffusion_table, thinning
from xcool.beam_elements.element import settings_of
from xcool.beam_elements.frame import Frame, kick_response
from xcool.forces.binary_collision import BinaryCollision
from xcool.forces.plasma import SPEED_OF_LIGHT
from xcool.rates.beam import Beam
from xcool.tabulation.force_table import data_of

#: As a share of the electrons' velocity spread, near which the transverse force has its peak.
_HARMLESS_ANGLE = 0.5


@functools.cache
def _unit_points(count: int) -> Array:
    """The quarter of the ions from which the rest are mirrored."""
    return fixed_points(6, count // 4).T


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
    """The frame's normal coordinates. Each mode's own momentum follows the first of its two normal numbers alone."""
    columns = []
    for i, (emittance, slope, spot) in enumerate(zip(beam.variances[:2], normal[:2], normal[3:5], strict=True)):
        a, b = frame.modes[2 * i + 1, 2 * i : 2 * i + 2]
        size = math.sqrt(emittance) / math.hypot(a, b)
        columns += [size * (b * spot + a * slope), size * (b * slope - a * spot)]
    return np.array([*columns, bets * beam.sigma_delta * normal[5], beam.mean_delta + beam.sigma_delta * normal[2]])


def _covariance(radial: Array, tangential: Array, long: Array, mixed: Array, v_perp: Array, v_long: Array) -> Array:
    """The mean of 2D over the ions, turned from each one's own axes into x, y and the beam's."""
    tensor = np.diag([tangential.sum(), tangential.sum(), long.sum()])
    tensor[:2, :2] += v_perp * (radial - tangential) / np.maximum((v_perp**2).sum(axis=0), 1e-300) @ v_perp.T
    tensor[:2, 2] = tensor[2, :2] = v_perp @ (mixed * v_long)
    return 2 * tensor / v_long.size


class Passage(NamedTuple):
    """The change of ε_x, ε_y and ⟨δ²⟩ in one pass, by friction and by diffusion, and of the mean delta."""

    friction: Array
    diffusion: Array
    drift: float


class Site(NamedTuple):
    """A cooler in its ring. It is read afresh at each call, so later changes to it count."""

    cooler: Cooler
    #: For the momenta that go with the velocity.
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
        normal, (v_x, v_y, v_long, density) = self.sample(beam, count)
        across, along = v_x**2 + v_y**2, v_long**2
        response = density * settings.mobility * settings.plasma.density / table.plasma.density
        proper_speed = ion.beta_gamma * SPEED_OF_LIGHT
        to_modes = kick_response(f.modes, f.dispersion)

        def steady(per_v_perp: Array, per_v_long: Array) -> tuple[Array, float]:
            """The effect of kicks that change the velocities by these shares."""
            kick_delta = per_v_long * v_long / ion.speed
            kicks = np.array([per_v_perp * v_x / proper_speed, per_v_perp * v_y / proper_speed, kick_delta])
            changes = list((to_modes * (normal[:4] @ kicks.T)).reshape(2, 6).sum(axis=1) / v_x.size)
            changes.append(2 * np.mean((normal[5] - beam.mean_delta) * kick_delta))
            return np.array(changes), float(np.mean(kick_delta))

        per_velocity, layers = data_of(table).friction(across, along), thinning(settings, table)
        if layers:
            per_velocity += layers.change(across, along, density)
        friction, drift = steady(*response * per_velocity)
        diffusion = np.zeros(3)
        if settings.diffusion:
            scale = response * SPEED_OF_LIGHT**2 / ion.mass0
            tensor = diffusion_table(table).lookup(across, along, density if layers else None)
            radial, tangential, long, mixed, *divergence = scale * tensor
            diffusion, _ = steady(*divergence)
            covariance = _covariance(radial, tangential, long, mixed, np.array([v_x, v_y]), v_long)
            speeds = [proper_speed, proper_speed, ion.speed]
            covariance /= np.outer(speeds, speeds)
            diffusion += [*np.diag(to_modes @ covariance @ to_modes.T).reshape(2, 2).mean(axis=1), covariance[2, 2]]
        return Passage(friction, diffusion, drift)

    def overlap(self, beam: Beam) -> float:
        """The mean electron density that the ions see, over the peak density."""
        return float(np.mean(self.sample(beam, 2048)[1].density))

    def check_angle(self) -> None:
        """Friction on an ion at rest then drives an oscillation up to that angle, and no longer damps it."""
        settings, orbit = self.settings, self.frame.orbit[[1, 3]]
        spread = math.hypot(settings.plasma.v_th_long, settings.plasma.field_error_velocity)
        harmless = _HARMLESS_ANGLE * spread / (settings.particle_ref.beta_gamma * SPEED_OF_LIGHT)
        angle = math.hypot(*(orbit - [settings.offset_px, settings.offset_py]))
        if min(angle, math.hypot(*orbit)) > harmless:  # an angle of the electrons alone is the user's own choice
            warn(
                f"the closed orbit crosses the electrons at {angle * 1e3:.2g} mrad, and over {harmless * 1e3:.2g} "
                "mrad spoils the transverse cooling; correct the orbit, or tilt the electrons with "
                f"offset_px={orbit[0]:.3g} and offset_py={orbit[1]:.3g}"
            )

    def share_inside(self, beam: Beam) -> float:
        """The share of the ions within the electrons' outer radius."""
        x, _, y, *_ = self.frame.place(self.sample(beam, 2048)[0])
        square = (x - self.settings.offset_x) ** 2 + ((y - self.settings.offset_y) / self.settings.aspect_ratio) ** 2
        return float(np.mean(square < self.settings.radial.radius_squared[-1]))

    def share_outside_validity(self, beam: Beam) -> float:
        """The share of the ions that are too slow for second-order theory. 0 for other models."""
        model, settings = self.settings.source_model, self.settings
        if not isinstance(model, BinaryCollision):
            return 0.0
        v_x, v_y, v_long, _ = self.sample(beam, 2048)[1]
        return float(np.mean(model.coupling(settings.plasma, settings.particle_ref.q0, np.hypot(v_x, v_y), v_long) > 1))

    def strongest_drag(self) -> float:
        """The most energy that any ion gets along the beam in one pass, in eV in the laboratory."""
        v = self.settings.plasma.v_th_long * np.geomspace(0.03, 1000, 90)
        across, along = (values.ravel() for values in np.meshgrid(v, v))
        return self.settings.length * float(
            np.max(-data_of(self.cooler.table).friction(across**2, along**2)[1] * along)
        )

    def fastest_friction(self) -> float:
        """The most e-folds of velocity that any ion loses in one pass.

        F⊥/v⊥ grows without bound as v⊥ → 0, but a betatron oscillation spends no time there.
        """
        v = self.settings.plasma.v_th_long * np.geomspace(0.3, 300, 40)
        across, along = np.meshgrid(v, np.append(v, 0))
        return self.settings.mobility * float(
            np.abs(data_of(self.cooler.table).friction(across.ravel() ** 2, along.ravel() ** 2)).max()
        )
