"""How fast and how cold, for a Gaussian beam: rates, their evolution, and the equilibrium."""

import xcool

machine = xcool.load_machine("ELENA")
ring = xcool.Ring(machine.line())

print("cooling   ", ring.cooling_rates(*machine.spreads))
print("scattering", ring.scattering_rates(*machine.spreads, num_ions=1e7))

state = xcool.equilibrium(ring, num_ions=1e7)
print(f"equilibrium: {state.gemitt_x:.2e} m, {state.gemitt_y:.2e} m, {state.sigma_delta:.2e}")

history = xcool.evolve(ring, *machine.spreads, time=5.0, num_ions=1e7)
history.plot().savefig("evolution.png")
