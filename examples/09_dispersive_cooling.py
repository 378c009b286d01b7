"""Move cooling from the longitudinal plane to the horizontal one.

Off the electrons' axis, their space charge makes their velocity depend on x. With dispersion at the
cooler, the longitudinal friction then damps the betatron oscillation too, or drives it.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import xcool

machine = xcool.load_machine("LEIR").replace({"ring.dx": 1.0, "cooler.current": 0.2})
ring = xcool.Ring(machine.line(space_charge_factor=1))
cooler, beam = ring.line["cooler"], (3e-6, 3e-6, 2e-3)


def drift(offset_energy):
    cooler.offset_energy = offset_energy
    return ring.drift(*beam)


offsets, rates = np.linspace(-6e-3, 6e-3, 9), []
for cooler.offset_x in offsets:
    cooler.offset_energy = brentq(drift, -20, 5, xtol=1e-2)  # keep the electrons at the ions' velocity
    rates.append(ring.cooling_rates(*beam))

figure, ax = plt.subplots(layout="constrained")
ax.plot(offsets * 1e3, -np.array(rates), "o-", label=["horizontal", "vertical", "longitudinal"])
ax.set(xlabel="Offset of the electron beam [mm]", ylabel="Cooling rate [1/s]", title="LEIR with $D_x$ = 1 m (assumed)")
ax.legend()
figure.savefig("dispersive_cooling.png")
