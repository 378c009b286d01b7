"""The force beyond second order, from exact electron trajectories."""
