"""The `bla` command. Commands import what they use when they run, so that `--help` is quick."""

import contextlib
import functools
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bla_engine.errors import BlaWarning, InputError
from sweeps.cli import fit, launch, measure, results, starter
from sweeps.cluster.signals import interrupt_on_signals
from sweeps.errors import RunError
from sweeps.version import __version__

app = typer.Typer(
    name="bla",
    help="Sweep the best linear approximation of a system, and tell how it is nonlinear.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _say(kind: str, message: object) -> None:
    from sweeps.text import printable

    with contextlib.suppress(OSError):  # the terminal may have closed
        print(f"{kind}: {printable(message)}", file=sys.stderr)


def _explained(command: Callable[..., None]) -> Callable[..., None]:
    """Turn the failures that we foresee into one message and an exit code."""

    @functools.wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", BlaWarning)
                warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
                command(*args, **kwargs)
                sys.stdout.flush()
        except InputError as error:
            _say("Error", error)
            raise typer.Exit(2) from None
        except BrokenPipeError:
            # The reader, such as `head`, has what it wanted.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (RunError, OSError, MemoryError) as error:
            _say("Error", _describe(error))
            bad_path = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError
            raise typer.Exit(2 if isinstance(error, bad_path | PermissionError) else 1) from None
        except KeyboardInterrupt as interrupt:
            _say("Stopped", str(interrupt) or "interrupted.")
            raise typer.Exit(1) from None

    return wrapper


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Ask for less at once."
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use {error.filename}: {error.strerror}. Check the path."
    return str(error)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bla-sweeps {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", is_eager=True, callback=_print_version),
    ] = False,
) -> None:
    if sys.stderr.isatty():
        _announce_compiling()


_COMMANDS: tuple[Callable[..., None], ...] = (
    starter.init,
    starter.systems,
    launch.plan,
    launch.run,
    launch.status,
    *results.COMMANDS,
    fit.fit,
    measure.multisine,
    measure.analyze,
)
for _command in _COMMANDS:
    app.command()(_explained(_command))


def _announce_compiling() -> None:
    """Explain the wait when the compile cache first lacks something."""
    import logging

    def announce(_: logging.LogRecord) -> bool:
        log.setLevel(logging.WARNING)
        _say("Note", "Compiling, which can take half a minute. The result is kept for later runs.")
        return False

    log = logging.getLogger("bla_engine.compiled.cache")
    log.setLevel(logging.DEBUG)
    log.addFilter(announce)


def main() -> None:
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    interrupt_on_signals()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    finally:
        gc.freeze()  # Python would otherwise search all of Dask and numba for garbage as it exits
