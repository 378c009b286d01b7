"""The parts of the cooler: its settings, its electron beam, and what its kernel reads."""
