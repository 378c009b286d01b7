"""A slow, plain version of pair collisions that shares no code with xcool's, to check whole histories against.

It takes one place for all particles, cuts at medians down to cells of 8, and has no correction for the step.
It serves coasting beams in a machine file's constant stand-in optics.
"""

import numpy as np
import pandas as pd
from scipy import constants


def collide(x, px, y, py, delta, machine, duration, rng):
    """On normalised coordinates, for 8 times a power of 4 particles."""
    optics, ref, count = machine["ring.scattering"], machine.particle_ref, x.size
    gamma, beta, roots = ref.gamma0[0], ref.beta0[0], np.sqrt([optics["betx"], optics["bety"]])
    place = np.array([roots[0] * x + optics["dx"] * delta, roots[1] * y])
    v = np.array([gamma * (px / roots[0] + optics["dpx"] * delta), gamma * py / roots[1], delta])
    cells, axis = np.arange(count)[None], 0
    while cells.shape[1] > 8:
        cells = np.take_along_axis(cells, np.argsort(place[axis][cells], axis=1), 1).reshape(2 * len(cells), -1)
        axis = 1 - axis
    area = np.ptp(place[:, cells], axis=2).prod(axis=0)
    density = 8 * (6 / 8) ** 2 / area * machine["beam.num_ions"] / (count * machine["ring.circumference"] * gamma)
    radius = ref.q0**2 * constants.e / (4 * np.pi * constants.epsilon_0 * ref.mass0)
    strength = 16 * np.pi * radius**2 * constants.c * density[:, None] * 15 * duration / (7 * gamma * beta**3)
    for bits in range(1, 8):
        seats = np.array([seat for seat in range(8) if seat < seat ^ bits])
        a, b = cells[:, seats], cells[:, seats ^ bits]
        u = v[:, a] - v[:, b]
        speed, side = np.linalg.norm(u, axis=0), np.cross(u, rng.normal(size=u.shape), axis=0)
        sine = np.sqrt(np.minimum(2 * strength / speed**3, 1))
        change = (np.sqrt(1 - sine**2) - 1) * u + sine * speed * side / np.linalg.norm(side, axis=0)
        v[:, a] += change / 2
        v[:, b] -= change / 2
    x = (place[0] - optics["dx"] * v[2]) / roots[0]
    return x, roots[0] * (v[0] / gamma - optics["dpx"] * v[2]), y, roots[1] * v[1] / gamma, v[2]


def core_history(machine, particles, time, steps, records):
    """The core's ε_x, ε_y and σ_δ, as means over equal times."""
    line, rng, rows = machine.line(), np.random.default_rng(1), []
    revolution = machine["ring.circumference"] / (particles.beta0[0] * constants.c)
    line["cooler"].turns_per_pass = time / steps / revolution
    roots, dispersion, p = np.sqrt([machine["ring.betx"], machine["ring.bety"]]), machine["ring.dx"], particles.copy()
    for _ in range(steps):
        line.track(p)
        before = (p.x - dispersion * p.delta) / roots[0], p.px * roots[0], p.y / roots[1], p.py * roots[1], p.delta
        before = np.array(before)
        x, px, y, py, delta = after = collide(*before, machine, time / steps, rng)
        p.delta = delta
        p.x, p.px, p.y, p.py = roots[0] * x + dispersion * delta, px / roots[0], roots[1] * y, py / roots[1]
        for x, px, y, py, delta in (before, after):
            medians = np.median([x**2 + px**2, y**2 + py**2], axis=1) / (2 * np.log(2))
            rows.append([*medians, np.subtract(*np.quantile(delta, [0.75, 0.25])) / 1.349])
    return pd.DataFrame(rows).groupby(np.arange(2 * steps) * records // (2 * steps)).mean().to_numpy()
