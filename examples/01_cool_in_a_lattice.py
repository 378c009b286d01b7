"""Cool C6+ at 30 MeV/u in a small ring of real magnets, with a solenoid and apertures. All of it is made up."""

import numpy as np
import xtrack as xt

import xcool

ion = xt.Particles(mass0=11.178e9, q0=6, kinetic_energy0=12 * 30e6)
field = 0.1  # T

env = xt.Environment()
env.new("straight", xt.Drift, length=1.5)
env.new("gap", xt.Drift, length=0.4)
env.new("qf", xt.Quadrupole, length=0.3, k1=0.8)
env.new("qd", xt.Quadrupole, length=0.3, k1=-1.3)
env.new("bend", xt.Bend, length=1.6, angle=np.pi / 3)
env.new("pipe", xt.LimitEllipse, a=0.03, b=0.005)
line = env.new_line(components=6 * ["straight", "qf", "gap", "bend", "gap", "pipe", "qd", "straight"])
line.particle_ref = ion

cooler = xcool.Cooler(particle_ref=ion, current=0.2, length=2.0, radius_e_beam=0.025,
                      temp_perp=0.1, temp_long=1e-3, magnetic_field=field)  # fmt: skip
line.insert("solenoid", xt.UniformSolenoid(length=2.0, ks=field / ion.rigidity0[0]), at=18.0)
line.insert("cooler", cooler, at=18.0)

ring = xcool.Ring(line)
particles = ring.particles(gemitt_x=5e-7, gemitt_y=5e-7, sigma_delta=3e-4, num_particles=2000)
history = xcool.simulate(ring, particles, time=2.0, num_ions=1e7, num_records=100)

print(f"Tracked by {history.tracking}: {history.tracking_reason}. {history.lost[-1]:.1%} hit the pipe.")
for name, seconds in history.cooling_times._asdict().items():
    print(f"{name} falls to 1/e in {seconds:.2f} s")
history.save("cooling.csv", overwrite=True)
history.plot().savefig("cooling.png")
