"""The equilibrium momentum spreads measured at the ESR, beside ours. Nothing is tuned.

The source gives neither the electron current nor whether dp/p is an rms or a full width. The current is the
machine file's, and the mass numbers are assumed.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import xcool

warnings.simplefilter("ignore", xcool.AccuracyWarning)  # most of these beams are too cold for second order
IONS = {"C6+": (6, 12), "Ar18+": (18, 40), "Ni28+": (28, 58), "Au79+": (79, 197)}

figure, ax = plt.subplots(layout="constrained")
for ion, rows in xcool.esr_equilibria().groupby("ion", sort=False):
    charge, nucleons = IONS[ion]
    energy = nucleons * rows.energy_mev_per_u.iloc[0] * 1e6
    beam = {"beam.charge": charge, "beam.mass": nucleons * 931.494e6, "beam.kinetic_energy": energy}
    ring = xcool.Ring(xcool.load_machine("ESR").replace(beam).line())
    counts = np.geomspace(rows.num_ions.min(), rows.num_ions.max(), 4)
    ours = [xcool.equilibrium(ring, num_ions=count).sigma_delta for count in counts]
    slopes = [np.polyfit(np.log(x), np.log(y), 1)[0] for x, y in ((counts, ours), (rows.num_ions, rows.dp_over_p))]
    (curve,) = ax.loglog(counts, ours, label=f"{ion}: slope {slopes[0]:.2f}, measured {slopes[1]:.2f}")
    ax.loglog(rows.num_ions, rows.dp_over_p, "o", color=curve.get_color(), mfc="none")
ax.set(xlabel="Number of ions", ylabel=r"Lines: our rms $\sigma_\delta$. Circles: measured $dp/p$")
ax.legend()
figure.savefig("esr_equilibria.png")
