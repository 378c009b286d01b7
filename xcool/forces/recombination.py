"""Radiative recombination of ions with the cooler's electrons."""

import math

from xcool.forces.plasma import ElectronPlasma


def recombination_coefficient(plasma: ElectronPlasma, charge: float) -> float:
    """α in m³/s for a bare ion at rest in a flattened electron beam, T∥ ≪ T⊥. Zero for negative ions.

    α = 3.02e-19 Z²/√T⊥ · [ln(11.32 Z/√T⊥) + 0.14 (T⊥/Z²)^⅓], with T⊥ in eV.
    """
    if charge < 0:
        return 0.0
    ratio = charge / math.sqrt(plasma.temp_perp)
    return 3.02e-19 * charge * ratio * max(math.log(11.32 * ratio) + 0.14 * ratio ** (-2 / 3), 0.0)
