"""A beam that stays Gaussian: its rates, its evolution and its equilibrium."""
