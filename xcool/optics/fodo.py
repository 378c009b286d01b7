"""The optics of a FODO cell with thin quadrupoles and even bending."""

import math

import numpy as np

from xcool._checks import Array

_POINTS = 17


def fodo_cell(length: float, mu_x: float, mu_y: float) -> dict[str, Array]:
    """From the focusing to the defocusing quadrupole; the other half is the mirror image. D is for ρ = 1."""
    half = length / 2
    # cos μ = 1 ∓ L(k_f − k_d) − L² k_f k_d/2 for the two planes, with L the half length.
    difference = (math.cos(mu_y) - math.cos(mu_x)) / (2 * half)
    product = (2 - math.cos(mu_x) - math.cos(mu_y)) / half**2
    focusing = (difference + math.sqrt(difference**2 + 4 * product)) / 2
    defocusing = focusing - difference

    s = np.linspace(0, half, _POINTS)
    optics = {"s": s}
    for plane, mu, first, second in (("x", mu_x, focusing, -defocusing), ("y", mu_y, -focusing, defocusing)):
        beta = half * (2 - half * second) / math.sin(mu)
        alpha = beta * first / 2
        gamma = (1 + alpha**2) / beta
        optics |= {f"bet{plane}": beta - 2 * alpha * s + gamma * s**2, f"alf{plane}": alpha - gamma * s}
    # D'' = 1 between the quadrupoles, and D' = 0 in the middle of each.
    start = half * (4 + half * defocusing) / (2 * difference + half * product)
    slope = -start * focusing / 2
    return optics | {"dx": start + slope * s + s**2 / 2, "dpx": slope + s}
