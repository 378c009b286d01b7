"""Intrabeam scattering by the theory of Bjorken and Mtingwa for a Gaussian beam, in the ring's normal modes."""

import math
from typing import Any

import numpy as np
from scipy import constants
from scipy.special import elliprd

from xcool._checks import Array
from xcool.beam_elements.places import Places
from xcool.beam_elements.reference import Reference
from xcool.optics.line_optics import LineOptics
from xcool.rates.beam import Beam


def classical_radius(ion: Reference) -> float:
    return ion.q0**2 * constants.e / (4 * math.pi * constants.epsilon_0 * ion.mass0)


def _length(optics: LineOptics, beam: Beam) -> float:
    """That of the Gaussian bunch with the beam's mean density."""
    return optics.profile(beam.sigma_delta).dense_length / (2 * math.sqrt(math.pi))


def _forms(places: Places, ion: Reference, beam: Beam) -> Array:
    """Each mode's invariant at each place, as a quadratic form in the momenta (x', y', δ/γ) at a fixed position."""
    forms = np.zeros((3, places.weights.size, 3, 3))
    response = places.response * [1, 1, ion.gamma]
    for i, rows in enumerate((response[:, :2], response[:, 2:])):
        forms[i] = rows.transpose(0, 2, 1) @ rows / beam.variances[i]
    forms[2, :, 2, 2] = (ion.gamma / beam.sigma_delta) ** 2
    return forms


def coulomb_logarithm(optics: LineOptics, ion: Reference, beam: Beam, num_ions: float) -> float:
    """ln(1 + r_max/r_min), for the beam averaged around the ring, in its own frame.

    r_max is the smallest of the Debye length and the two beam sizes. r_min is the larger of the distance of
    a 90° deflection and the reduced de Broglie wavelength.
    """
    o, emittances = optics.around, np.repeat(beam.variances[:2], 2)
    size_x, size_y = o.weights @ np.sqrt(
        o.modes[:, ::2] ** 2 @ emittances + (o.dispersion[:, ::2] * beam.sigma_delta) ** 2
    )
    slopes = o.weights @ np.linalg.inv(_forms(o, ion, beam).sum(axis=0)[:, :2, :2]).trace(axis1=1, axis2=2)
    speed_squared = ion.beta_gamma**2 * slopes + (ion.beta * beam.sigma_delta) ** 2  # over c²
    density = num_ions / (8 * math.pi**1.5 * size_x * size_y * _length(optics, beam) * ion.gamma)
    radius = classical_radius(ion)
    debye = math.sqrt(speed_squared / (12 * math.pi * density * radius)) if density else math.inf
    compton = constants.hbar * constants.c / (constants.e * ion.mass0)
    r_min = max(radius / speed_squared, compton / math.sqrt(2 * speed_squared))
    return math.log1p(min(debye, size_x, size_y) / r_min)


def growth_rates(optics: LineOptics, ion: Reference, beam: Beam, num_ions: float, coulomb_log: float | None) -> Array:
    """d ln(ε_x, ε_y, σ_δ²)/dt. `num_ions` is those in the ring if it coasts, and in one bunch if not."""
    if num_ions == 0:
        return np.zeros(3)
    if coulomb_log is None:
        coulomb_log = coulomb_logarithm(optics, ion, beam, num_ions)
    o, gamma = optics.around, ion.gamma
    forms = _forms(o, ion, beam)

    # Along the total form's own axes, the integral ∫dλ √λ (L + λ)⁻¹/√det(L + λ) is Carlson's R_D.
    values, axes = np.linalg.eigh(forms.sum(axis=0))
    inverse = 1 / values
    integrals = elliprd(np.roll(inverse, 1, axis=1), np.roll(inverse, 2, axis=1), inverse)
    integrals *= 2 / 3 * inverse * np.sqrt(inverse.prod(axis=1, keepdims=True))
    diagonals = (axes * (forms @ axes)).sum(axis=2)
    local = (diagonals * (integrals.sum(axis=1, keepdims=True) - 3 * integrals)).sum(axis=2)

    volume = ion.beta**3 * gamma**4 * beam.gemitt_x * beam.gemitt_y * beam.sigma_delta * _length(optics, beam)
    strength = classical_radius(ion) ** 2 * constants.c * num_ions * coulomb_log / (8 * math.pi * volume)
    # In a bunch, part of the longitudinal heating goes into its length.
    return strength * (local @ o.weights) * [1, 1, 2 * optics.profile(beam.sigma_delta).share]


def tune_shifts(
    optics: LineOptics, ion: Reference, num_ions: Any, gemitt_x: Any, gemitt_y: Any, peak_length: Any
) -> Array:
    """Laslett's peak shifts of both tunes by the ions' own space charge, for a Gaussian beam without dispersion."""
    peaking = np.maximum(optics.circumference / np.maximum(peak_length, 1e-30), 1)
    roots = np.sqrt(np.maximum([gemitt_x, gemitt_y], 1e-40))
    strength = classical_radius(ion) * num_ions * peaking / (2 * math.pi * ion.beta**2 * ion.gamma**3)
    return 0.0 - strength / (roots * roots.sum(axis=0))
