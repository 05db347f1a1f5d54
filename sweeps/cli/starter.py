"""Commands that get a first sweep written."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def init(
    path: Annotated[
        Path | None,
        typer.Argument(
            help="The file or folder to write to. [default: sweep.toml; for an example or a "
            "profile, its path in the docs]",
            metavar="[CONFIG]",
        ),
    ] = None,
    system: Annotated[
        str | None,
        typer.Option(
            help="Start from this system of `bla systems`. [default: nfir]", metavar="NAME"
        ),
    ] = None,
    example: Annotated[
        str | None, typer.Option(help="Write this example of the docs, or `all`.", metavar="NAME")
    ] = None,
    cluster: Annotated[
        str | None,
        typer.Option(help="Write this cluster profile and its files, or `all`.", metavar="NAME"),
    ] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="List the examples and cluster profiles.")
    ] = False,
) -> None:
    """Write a commented config to start from, an example or a cluster profile."""
    from bla_engine.errors import InputError
    from sweeps import examples
    from sweeps.text import printable

    if sum(choice is not None for choice in (system, example, cluster)) + listing > 1:
        raise InputError("Give only one of --system, --example, --cluster and --list.")
    if listing:
        lines = _listing()
    elif example is not None:
        lines = _copy(examples.EXAMPLES, example, path, "bla run")
    elif cluster is not None:
        lines = _copy(examples.PROFILES, cluster, path, "bla run CONFIG --cluster")
    else:
        from sweeps.config.starter import write_starter

        written = write_starter(path or Path("sweep.toml"), "nfir" if system is None else system)
        lines = [f"Wrote {written}. Next: bla run {shlex.quote(str(written))}"]
    print(printable("\n".join(lines)))


def _copy(folder: str, name: str, path: Path | None, command: str) -> list[str]:
    from sweeps import examples

    copied = examples.copy(folder, name, path)
    lines = [f"Wrote {file}" for file in copied.written]
    lines += [f"Kept {file}, which exists already" for file in copied.kept]
    if copied.config is None:
        return lines
    if copied.config.with_name("kustomization.yaml").exists():
        return [*lines, f"Next: see the comments in {copied.config.parent / 'kustomization.yaml'}"]
    # A simulator's module is looked for in the current folder.
    if path is not None and path != copied.config and path != Path():
        config = copied.config.relative_to(path)
        return [*lines, f"Next: cd {shlex.quote(str(path))} && {command} {config}"]
    return [*lines, f"Next: {command} {shlex.quote(str(copied.config))}"]


def _listing() -> list[str]:
    import textwrap

    from sweeps import examples

    lines = []
    for flag, folder in (("--example", examples.EXAMPLES), ("--cluster", examples.PROFILES)):
        entries = examples.entries(folder)
        width = max(map(len, entries), default=0) + 4
        lines.append(f"bla init {flag} NAME")
        for name, files in entries.items():
            line = f"  {name}".ljust(width) + examples.summary(files)
            lines += textwrap.wrap(line, 80, subsequent_indent=" " * width)
    return lines


def systems(
    name: Annotated[str | None, typer.Argument(help="Show this system alone.")] = None,
) -> None:
    """List the built-in systems, with equations and parameters."""
    from sweeps.config.starter import describe_systems

    print(describe_systems(name))
