"""What a run tracks through: a copy of the line, or its maps."""
