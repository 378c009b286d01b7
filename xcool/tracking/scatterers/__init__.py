"""The kinds of intrabeam scattering in a run."""
