"""Commands that plan, run and follow a sweep."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweeps.cli.options import Store

if TYPE_CHECKING:
    from sweeps.results.status import Status

ConfigPath = Annotated[Path, typer.Argument(help="The sweep's TOML file.", metavar="CONFIG")]


class Format(enum.StrEnum):
    text = "text"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="For people or for programs.")]


def run(
    config: ConfigPath,
    out: Annotated[
        str | None,
        typer.Option(help="A folder or s3:// URL. [default: CONFIG's name.zarr]", metavar="STORE"),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Worker processes. [default: all cores, as far as memory allows]",
            metavar="N",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Join this running Dask scheduler.", metavar="ADDRESS")
    ] = None,
    cluster: Annotated[
        Path | None,
        typer.Option(help="A TOML file whose [cluster] replaces the config's.", metavar="PROFILE"),
    ] = None,
) -> None:
    """Run a sweep, or resume or grow an existing one."""
    try:
        from sweeps.execution.api import launch, raise_on_failures
        from sweeps.execution.progress import TerminalReporter

        outcome, status = launch(
            config, out, TerminalReporter(), cluster=cluster, workers=workers, scheduler=scheduler
        )
    except KeyboardInterrupt:
        raise KeyboardInterrupt("finished work is kept. Repeat the command to resume.") from None
    raise_on_failures(status)
    _print_rows(
        {
            "store": status.store,
            "realisations": f"{outcome.computed:,} computed, {outcome.reused:,} reused",
            "points": _counts(status.points or {}),
            "diverged": "\n".join(status.divergence),
        }
    )


def plan(config: ConfigPath, output: FormatOption = Format.text) -> None:
    """Show what a sweep will cost, without running it."""
    from sweeps.config.load import load_config
    from sweeps.config.points import describe_point
    from sweeps.planning.cost import make_plan
    from sweeps.text import duration_text, size_text

    cost = make_plan(load_config(config))
    if output is Format.json:
        _print_json(cost)
        return
    axes = " × ".join(f"{size} {name}" for name, size in cost.axes.items())
    unstable = f"{'about ' * cost.unstable_is_estimate}{cost.unstable_points:,} known from theory"
    examples = list(filter(None, map(describe_point, cost.unstable_examples)))
    if cost.unstable_points > len(cost.unstable_examples):
        examples.append("...")
    seeds = f"{cost.seeds:,} seeds per point"
    if cost.max_seeds > cost.seeds:
        seeds += f" in the first round, whose cost this is; then up to {cost.max_seeds:,}"
    _print_rows(
        {
            "equations": "\n".join(cost.equations),
            "method": cost.method,
            "points": f"{cost.points:,}" + (f" ({axes})" if axes else ""),
            "realisations": f"{cost.realisations:,} ({seeds})",
            "tasks": f"{cost.tasks:,}",
            "store": f"{size_text(cost.bytes)} in {cost.files:,} files",
            "task memory": size_text(cost.task_memory),
            "time": f"about {duration_text(cost.core_seconds)} on one core, from a short trial",
            "unstable points": "\n".join([unstable, *examples]),
            "note": "\n".join(cost.notes),
        }
    )


def status(
    store: Store,
    output: FormatOption = Format.text,
    as_json: Annotated[bool, typer.Option("--json", help="Short for --format json.")] = False,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Check every chunk, and mark damage for the next run."),
    ] = False,
) -> None:
    """Show a store's progress and failures."""
    from sweeps.errors import DamagedStoreError
    from sweeps.results.status import read_status
    from sweeps.text import counted

    found = read_status(store, verify=verify)
    if as_json or output is Format.json:
        _print_json(found)
    else:
        _print_rows(_status_rows(found))
    if found.damaged:
        raise DamagedStoreError(
            f"{counted(len(found.damaged), 'damaged file')}. "
            "Repeat the command that made the store: it computes that part again."
        )


def _status_rows(found: "Status") -> dict[str, str]:
    done, total = found.realisations["done"], found.realisations["total"]
    tasks = {name: count for name, count in found.tasks.items() if name != "total"}
    rows = {
        "store": found.store,
        "state": found.state,
        "realisations": f"{done:,} of {total:,} ({100 * done // total} %)",
        "tasks": _counts(tasks),
    }
    if found.launcher:
        rows["state"] += " (process {pid} on {host})".format(**found.launcher)
    elif found.state == "incomplete":
        rows["state"] += ": repeat `bla run` to resume"
    if found.points:
        rows["points"] = _counts(found.points)
    rows["slow"] = "\n".join(found.slow)
    rows["diverged"] = "\n".join(found.divergence)
    rows["warnings"] = "\n".join(found.warnings)
    if found.failures:
        rows["failures"] = found.describe_failures()
    if found.damaged is not None:
        more = ["..."] * (len(found.damaged) > 10)
        rows["damaged"] = "\n".join(found.damaged[:10] + more) or "nothing"
    return rows


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _print_rows(rows: dict[str, str]) -> None:
    from sweeps.text import printable

    rows = {label: text for label, text in rows.items() if text}
    width = max(map(len, rows)) + 2
    for label, text in rows.items():
        print(label.ljust(width) + printable(text).replace("\n", "\n" + " " * width))


def _print_json(record: Any) -> None:
    import dataclasses
    import json

    print(json.dumps(dataclasses.asdict(record), indent=2))
