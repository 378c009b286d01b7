"""Beams in rings: optics, rates, equilibria, multi-turn runs and scans."""
