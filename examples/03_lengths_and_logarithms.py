"""The paper's figures for its appendices: the force against the softening floor, and the Coulomb logarithms."""

import matplotlib.pyplot as plt
import numpy as np

import xcool

v = np.geomspace(1e2, 1e7, 60)
figure, (left, *logs) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")

plasma = xcool.ElectronPlasma(density=1e12, temp_perp=0.11, temp_long=1e-4, magnetic_field=0.1)
for floor in (1e-10, 1e-9, 1e-8, 1e-7):
    force = xcool.BinaryCollision(softening_floor=floor).beam_force(plasma, 6, v, 3.5 * 4.7e4, 0)
    left.loglog(v, -force, label=f"{floor:g} m")
left.set(xlabel="Mean velocity [m/s]", ylabel=r"$-\langle F_\parallel\rangle$ on C$^{6+}$ [eV/m]")
left.legend(title="Softening floor")

closest_approach = xcool.BinaryCollision(softening_coefficient=1, softening_floor=1e-15)  # its softening is b0
for ax, charge in zip(logs, (6, 92), strict=True):
    for density, color in ((1e12, "C0"), (1e14, "C1")):
        plasma = xcool.ElectronPlasma(density, temp_perp=0.11, temp_long=1e-4, magnetic_field=0.1)
        regularized = xcool.limits.coulomb_logarithm(*xcool.BinaryCollision().lengths(plasma, charge, 0, v))
        r_max, r_min = closest_approach.lengths(plasma, charge, 0, v)
        ax.semilogx(v, regularized, color, label=rf"$\Lambda$, {density:g} m$^{{-3}}$")
        ax.semilogx(v, np.log(r_max / r_min), color, ls="--", label=r"$\ln(\lambda/b_0)$")
    ax.set(xlabel=r"$v_\parallel$ [m/s]", ylabel=f"Coulomb logarithm, Z = {charge}")
    ax.legend()
figure.savefig("lengths_and_logarithms.png")
