"""The mean force from the element's own kicks, beside Eq. 54, and a fit to the ESR measurement."""

import matplotlib.pyplot as plt
import numpy as np

import xcool

cooler = xcool.load_machine("ESR").cooler()
measured = xcool.esr_forces().query("ion == 'C6+'")
fit = xcool.fit_force(measured, cooler.plasma, "sigma_perp", sigma_perp=1e5)
print(fit.parameters)
sigma = fit.parameters.sigma_perp["C6+"]

figure, ax = plt.subplots(layout="constrained")
ax.loglog(measured.v_long, -measured.f_long, "k.", label="measured")
ax.loglog(fit.points.v_long, -fit.points.fitted, "k", label=r"Eq. 54, $\sigma_\perp$ fitted")
v = np.geomspace(5e2, 7e5, 9)
for label, ions, lengths in (
    ("Maxwellian, the beam's lengths", xcool.Maxwellian(sigma), "beam"),
    ("Maxwellian, each ion's lengths", xcool.Maxwellian(sigma), "ion"),
    ("parabolic, each ion's lengths", xcool.Parabolic(sigma), "ion"),
):
    tracked = xcool.tracked_force(cooler, v, ions=ions, lengths=lengths, num_particles=2**15)
    ax.errorbar(v, -tracked.force, tracked.error, fmt="o", mfc="none", label=label)
ax.set(xlabel="Mean velocity [m/s]", ylabel=r"$-\langle F_\parallel\rangle$ on C$^{6+}$ [eV/m]")
ax.legend()
figure.savefig("tracked_force.png")
