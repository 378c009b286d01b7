"""Grids of runs, and their finished points."""
