"""Averaged forces: sampling ions, tracking them, and setting the result beside measurements."""
