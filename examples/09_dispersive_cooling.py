"""Move cooling from the longitudinal plane to the horizontal one.

Off the electrons' axis, their space charge makes their velocity depend on x. With dispersion at the
cooler, the longitudinal friction then damps the betatron oscillation too, or drives it.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import xcool

machine = xcool.load_machine("ESR").replace({"ring.dx": 3.0, "cooler.current": 0.25})
ring = xcool.Ring(machine.line(space_charge_factor=1))
cooler = ring.line["cooler"]


def drift(offset_energy):
    cooler.offset_energy = offset_energy
    return ring.drift(2e-7, 2e-7, 5e-5)


offsets, rates = np.linspace(-12e-3, 12e-3, 9), []
for cooler.offset_x in offsets:
    cooler.offset_energy = brentq(drift, -15, 5, xtol=1e-2)  # keep the electrons at the ions' velocity
    rates.append(ring.cooling_rates(2e-7, 2e-7, 5e-5))

figure, ax = plt.subplots(layout="constrained")
ax.plot(offsets * 1e3, -np.array(rates), "o-", label=["horizontal", "vertical", "longitudinal"])
ax.set(xlabel="Offset of the electron beam [mm]", ylabel="Cooling rate [1/s]", title="ESR with $D_x$ = 3 m (assumed)")
ax.legend()
figure.savefig("dispersive_cooling.png")
