"""Showing a run's progress: a bar in a terminal or a notebook, occasional lines in a log."""

import sys
import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from sweeps.execution.reporter import Reporter
from sweeps.text import duration_text, printable

_LOG_SECONDS = 30
_REDRAW_SECONDS = 0.25


def library_reporter(progress: bool | None) -> Reporter:
    """Return the reporter that the `progress` argument of `sweeps.run` asks for."""
    console = Console(stderr=True)
    if progress is None:
        progress = console.is_terminal or console.is_jupyter
    if not progress:
        return Reporter()
    return NotebookReporter() if console.is_jupyter else ProgressReporter()


class ProgressReporter(Reporter):
    """Writes progress and notes to standard error. Warnings remain Python warnings."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False, markup=False, emoji=False)
        self._progress: Progress | None = None
        self._shown = 0.0

    def note(self, message: str) -> None:
        self._console.print(printable(message), soft_wrap=True)

    def begin(self, stage: str, total: int, done: int = 0) -> None:
        self.end()
        self._progress = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=24),
            TaskProgressColumn(),
            TextColumn("{task.completed:,} of {task.total:,}"),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            refresh_per_second=1 / _REDRAW_SECONDS,
            auto_refresh=self._console.is_terminal,
            redirect_stdout=False,
            transient=stage != "realisations",  # the others are of no interest once they are over
            speed_estimate_period=300,
        )
        self._progress.add_task(stage, total=total, completed=done)
        self._shown = time.monotonic()
        self._open(self._progress)

    def advance(self, steps: int) -> None:
        if self._progress is not None:
            self._progress.advance(self._progress.task_ids[0], steps)
            self._update(self._progress)

    def end(self) -> None:
        if self._progress is not None:
            self._close(self._progress)
            self._progress = None

    def _open(self, progress: Progress) -> None:
        if self._draws(progress):
            progress.start()

    def _update(self, progress: Progress) -> None:
        if not self._console.is_terminal and self._is_due(_LOG_SECONDS):
            self.note(_describe(progress))

    def _close(self, progress: Progress) -> None:
        if self._draws(progress):
            progress.stop()

    def _draws(self, progress: Progress) -> bool:
        # In a log, a bar that vanishes would leave an empty line.
        return self._console.is_terminal or not progress.live.transient

    def _is_due(self, interval: float) -> bool:
        if due := time.monotonic() - self._shown > interval:
            self._shown = time.monotonic()
        return due


class TerminalReporter(ProgressReporter):
    """For the command line, where a warning is one more line of text."""

    def warn(self, message: str) -> None:
        self.note(f"Warning: {message}")


class NotebookReporter(ProgressReporter):
    """Redraws one output of the cell. The live display of rich would need ipywidgets."""

    _output: Any = None

    def note(self, message: str) -> None:
        print(printable(message), file=sys.stderr)

    def _open(self, progress: Progress) -> None:
        from IPython.display import display

        self._output = display(_draw(progress), raw=True, display_id=True)

    def _update(self, progress: Progress) -> None:
        if self._is_due(_REDRAW_SECONDS):
            self._close(progress)

    def _close(self, progress: Progress) -> None:
        self._output.update(_draw(progress), raw=True)


def _describe(progress: Progress) -> str:
    [task] = progress.tasks
    left = f", {duration_text(task.time_remaining)} left" if task.time_remaining else ""
    return f"{task.description}: {task.completed:,} of {task.total:,}{left}"


def _draw(progress: Progress) -> dict[str, str]:
    text, [task] = _describe(progress), progress.tasks
    bar = f'<progress value="{task.completed}" max="{task.total}"></progress>'
    return {"text/plain": text, "text/html": f"{bar} {text}"}
