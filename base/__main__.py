"""`python -m arraynav`."""

from arraynav.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
