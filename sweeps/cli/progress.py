"""A run's progress on standard error: a bar on a terminal, occasional lines in a log."""

import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from sweeps.execution.reporter import Reporter
from sweeps.text import duration_text, printable

_LOG_SECONDS = 30


class TerminalReporter(Reporter):
    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False, markup=False, emoji=False)
        self._progress: Progress | None = None
        self._logged = 0.0

    def note(self, message: str) -> None:
        self._console.print(printable(message), soft_wrap=True)

    def warn(self, message: str) -> None:
        self.note(f"Warning: {message}")

    def begin(self, stage: str, total: int, done: int = 0) -> None:
        self.end()
        self._progress = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=24),
            TaskProgressColumn(),
            TextColumn("{task.completed:,} of {task.total:,}"),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=self._console,
            refresh_per_second=4,
            auto_refresh=self._console.is_terminal,
            speed_estimate_period=300,
        )
        self._progress.add_task(stage, total=total, completed=done)
        self._progress.start()
        self._logged = time.monotonic()

    def advance(self, steps: int) -> None:
        if self._progress is None:
            return
        [task] = self._progress.tasks
        self._progress.advance(task.id, steps)
        if not self._console.is_terminal and time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            left = f", {duration_text(task.time_remaining)} left" if task.time_remaining else ""
            self.note(f"{task.description}: {task.completed:,} of {task.total:,}{left}")

    def end(self) -> None:
        if self._progress is not None:
            self._progress.stop()
            self._progress = None
