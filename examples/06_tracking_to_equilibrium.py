"""Watch a cold core grow inside the tails, until the whole beam is in it."""

import matplotlib.pyplot as plt
import numpy as np

import xcool

machine = xcool.load_machine("ESR")
ring = xcool.Ring(machine.line())
particles, before = ring.particles(*machine.spreads, num_particles=2000), 0

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for time in (0, 4, 15, 40, 100):
    if time:
        history = xcool.simulate(ring, particles, time=time - before, num_ions=1e8, num_records=30, seed=time)
        particles, before = history.particles, time
    # Each ion counts at many phases of its oscillation, which takes the noise out of the tails.
    phases = np.exp(2j * np.pi * np.linspace(0, 1, 50, endpoint=False))[:, None]
    x = np.real(
        phases * (particles.x - machine["ring.dx"] * particles.delta + 1j * machine["ring.betx"] * particles.px)
    )
    y = np.real(phases * (particles.y + 1j * machine["ring.bety"] * particles.py))
    for ax, values, scale in zip(axes, (x * 1e3, y * 1e3, particles.delta * 1e4), (0.3, 0.15, 0.1), strict=True):
        edges = scale * np.sinh(np.linspace(-5, 5, 42))  # fine in the core, and wide in the tails
        density = np.histogram(values, edges, density=True)[0]
        ax.semilogy((edges[1:] + edges[:-1]) / 2, np.where(density > 0, density, np.nan), label=f"{time} s")
for ax, label, edge in zip(axes, ("$x$ [mm]", "$y$ [mm]", r"$\delta$ [$10^{-4}$]"), (12, 8, 6), strict=True):
    ax.set(xlabel=label, xlim=(-edge, edge), ylim=(1e-3, 10))
axes[0].set_ylabel("Share of the ions for each unit")
axes[0].legend(title="ESR, C$^{6+}$")
figure.savefig("profiles_in_time.png")

gaussian = xcool.equilibrium(ring, num_ions=1e8)
for name, value in history.final._asdict().items():
    print(f"{name}: {value:.2e} tracked, {getattr(gaussian, name):.2e} for a Gaussian beam")
history.plot_phase_space().savefig("phase_space.png")
history.plot_profiles().savefig("profiles.png")
