"""Every use of a private Xsuite name. pyproject.toml pins the release that has them."""
