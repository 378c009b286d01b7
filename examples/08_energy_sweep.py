"""Drag a beam by sweeping the electrons' energy, through xtrack's time-dependent variables."""

import matplotlib.pyplot as plt

import xcool

line = xcool.load_machine("ELENA").line()
line["sweep_rate"] = 0.05  # eV/s
line["cooler"].offset_energy = "sweep_rate * t_turn_s"
line.enable_time_dependent_vars = True

ring = xcool.Ring(line)
particles = ring.particles(gemitt_x=5e-7, gemitt_y=5e-7, sigma_delta=3e-4, num_particles=1000)
history = xcool.simulate(ring, particles, time=4.0, num_ions=1e7, num_records=50)

figure, ax = plt.subplots(layout="constrained")
ax.plot(history.time, 0.05 * history.time / (2 * 54.46), "k--", label="electrons")  # they have 54.46 eV
ax.errorbar(history.time, history.mean_delta, history.sigma_delta, label="ions, mean and rms")
ax.set(xlabel="Time [s]", ylabel=r"$\delta$")
ax.legend()
figure.savefig("energy_sweep.png")
