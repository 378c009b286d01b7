"""Cool a bunch of antiprotons in ELENA. The RF voltage is assumed."""

import xcool

machine = xcool.load_machine("ELENA").replace({"ring.rf_voltage": 20.0, "ring.rf_harmonic": 1})
ring = xcool.Ring(machine.line())
particles = ring.particles(*machine.spreads, num_particles=1000)
history = xcool.simulate(ring, particles, time=3.0, num_ions=1e6, num_records=60)

print(f"bunch length: {history.bunch_length[0]:.2f} m at the start, {history.bunch_length[-1]:.2f} m at the end")
print(f"Gaussian equilibrium: {xcool.equilibrium(ring, num_ions=1e6).bunch_length:.2f} m")
history.plot().savefig("bunched_beam.png")
