"""`python -m xcool`, the same as the `xcool` command."""

from xcool.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
