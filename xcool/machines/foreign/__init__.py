"""Other programs' input files, as machine files."""
