"""Track until the beam settles, and look at the tails that a Gaussian beam cannot have."""

import xcool

ring = xcool.Ring(xcool.load_machine("ESR").line(model=xcool.Parkhomchuk()))
particles = ring.particles(gemitt_x=5e-8, gemitt_y=5e-8, sigma_delta=5e-5, num_particles=5000)
history = xcool.simulate(ring, particles, time=6.0, num_ions=1e8, num_records=60)
gaussian = xcool.equilibrium(ring, num_ions=1e8)

print("settled:", history.settled)
for name, value, noise in zip(history.final._fields, history.final, history.noise, strict=True):
    print(f"{name}: {value:.2e} +- {noise:.0e} tracked, {getattr(gaussian, name):.2e} for a Gaussian beam")
history.plot().savefig("history.png")
history.plot_phase_space().savefig("phase_space.png")
history.plot_profiles().savefig("profiles.png")
