"""Commands that get a first sweep written."""

from pathlib import Path
from typing import Annotated

import typer


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.", metavar="[CONFIG]")] = Path(
        "sweep.toml"
    ),
    system: Annotated[
        str, typer.Option(help="Start from this system of `bla systems`.", metavar="NAME")
    ] = "nfir",
) -> None:
    """Write a commented config to start from."""
    import shlex

    from sweeps.config.starter import write_starter
    from sweeps.text import printable

    written = write_starter(path, system)
    print(printable(f"Wrote {written}. Next: bla run {shlex.quote(str(written))}"))


def systems(
    name: Annotated[str | None, typer.Argument(help="Show this system alone.")] = None,
) -> None:
    """List the built-in systems, with equations and parameters."""
    from sweeps.config.starter import describe_systems

    print(describe_systems(name))
