"""Machine files, and runs and scans on them."""
