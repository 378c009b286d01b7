"""A ring's optics: from a line, or from a few numbers."""
