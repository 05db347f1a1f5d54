"""`python -m sweeps` is the `bla` command."""

from sweeps.cli import main

if __name__ == "__main__":
    main()
