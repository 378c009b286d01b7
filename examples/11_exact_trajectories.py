"""Exact trajectories against the second-order force, at the conditions of the paper's figures.

    python 11_exact_trajectories.py [FIELD in T] [TRAJECTORIES for each point]

The defaults give a rough picture in seconds. A finite field takes about 20 times as long.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import xcool

field = float(sys.argv[1]) if len(sys.argv) > 1 else np.inf
budget = int(sys.argv[2]) if len(sys.argv) > 2 else 1024
plasma = xcool.ElectronPlasma(density=1e12, temp_perp=0.11, temp_long=1e-4, magnetic_field=field)
thermal = plasma.v_th_long
screening = thermal / plasma.plasma_frequency
theory = xcool.BinaryCollision(screening_length=screening)
exact = xcool.Trajectories(screening_length=screening, num_trajectories=budget)

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
v_long, smooth = thermal * np.array([1, 3, 10, 30, 100]), thermal * np.geomspace(0.5, 150, 40)
print("charge  v_perp/v_th  exact over second order, at v_long/v_th =", v_long / thermal)
for ax, charges, title in zip(
    axes, ([6], [54], [1, -1]), ("C$^{6+}$", "Xe$^{54+}$", "p (dots), antiproton (squares)"), strict=True
):
    for ratio, color in ((1, "C0"), (10, "C1")):
        label = rf"$v_\perp$ = {ratio} $v_\mathrm{{th\parallel}}$"
        ax.loglog(smooth, -theory.force(plasma, charges[0], ratio * thermal, smooth)[1], color, label=label)
        for charge, marker in zip(charges, "os", strict=False):
            result = exact.estimate(plasma, charge, ratio * thermal, v_long)
            ax.errorbar(v_long, -result.f_long, result.error_long, fmt=marker, color=color, mfc="none")
            second_order = theory.force(plasma, charge, ratio * thermal, v_long)
            for name, force, error, unit in zip(
                ("F_perp", "F_long"), result[:2], result[2:4], second_order, strict=True
            ):
                cells = (
                    f"{value:7.2f}+-{spread:.2f}" for value, spread in zip(force / unit, error / abs(unit), strict=True)
                )
                print(f"{charge:6} {ratio:12} ", name, *cells, flush=True)
    ax.set(xlabel=r"$v_\parallel$ [m/s]", ylabel=r"$-F_\parallel$ [eV/m]", title=f"{title}, $B$ = {field:g} T")
    ax.legend(title="lines: second order")
figure.savefig("exact_trajectories.png")
