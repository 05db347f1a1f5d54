"""Saying which points run far longer than the rest, so that a hang is never silent."""

import statistics
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from sweeps.config.points import describe_point
from sweeps.execution.flights import Flight
from sweeps.execution.tile import Tile
from sweeps.execution.watch import Activity, Report
from sweeps.execution.workers import Workers
from sweeps.store.lease import publish_slow_points
from sweeps.text import counted, duration_text

# These decide only when a message appears. Compiling a model may take a good part of the first,
# and a solver's cost may well vary a few-fold between points.
LEAST_SECONDS = 30.0
SLOW_FACTOR = 10
ASK_SECONDS = 3.0
_POINTS_SHOWN = 10
_WORKERS_COMPARED = 8

_ADVICE = "If it hangs, stop the run and set `timeout` in [system]; finished work is kept."


@dataclass(frozen=True)
class _Finding:
    worker: str
    subject: str
    seconds: float
    comparison: str

    def __str__(self) -> str:
        return f"{self.subject} has run for {duration_text(self.seconds)}, {self.comparison}."


class SlowPoints:
    """Asks the workers whose task takes long which point they are at."""

    def __init__(
        self, workers: Workers, token: str, axes: Sequence[str] | None, warn: Callable[[str], None]
    ) -> None:
        self._workers = workers
        self._token = token
        self._axes = axes
        self._warn = warn
        self._questions: dict[str, tuple[float, Future[Report | None]]] = {}
        self._activities: dict[str, list[Activity]] = {}
        self._seconds_per_seed: dict[str, float] = {}
        self._task_seconds: deque[float] = deque(maxlen=101)
        self._warned_at: dict[tuple[str, str], float] = {}
        self._next_look = 0.0

    def note_finished(self, seconds: float) -> None:
        self._task_seconds.append(seconds)

    def look(self, busy: Mapping[str, Sequence[Flight[Any]]]) -> None:
        """`busy` has each worker's tasks, oldest first."""
        now = time.monotonic()
        if now < self._next_look:
            return
        self._next_look = now + ASK_SECONDS * max(1, len(busy) / 100)
        # Asked ahead of time, so that the answers are in when a point becomes slow.
        long = [
            name for name in busy if now - busy[name][0].started > LEAST_SECONDS - 2 * ASK_SECONDS
        ]
        self._collect_answers(long)
        findings = [each for name in long for each in self._find(name, busy[name][0])]
        self._announce(sorted(findings, key=lambda finding: -finding.seconds))
        for name in [*long, *list(self._workers.fit)[:_WORKERS_COMPARED]] if long else []:
            if name not in self._questions:
                self._questions[name] = now, self._workers.ask_for_report(name)

    def clear(self) -> None:
        self._announce([])

    def _collect_answers(self, long: list[str]) -> None:
        self._activities.clear()
        for name, (_, answer) in list(self._questions.items()):
            if answer.done():
                del self._questions[name]
                report = None if answer.cancelled() else answer.result()
                if report and name in long:
                    self._activities[name] = report.activities
                if report and report.seconds_per_seed is not None:
                    self._seconds_per_seed[name] = report.seconds_per_seed

    def _find(self, name: str, flight: Flight[Any]) -> list[_Finding]:
        now = time.monotonic()
        if name in self._questions:
            # Code that holds the GIL keeps a worker from answering, so only its task is known.
            is_silent = now - self._questions[name][0] >= 2 * ASK_SECONDS
            if not (is_silent and isinstance(flight.item, Tile)):
                return []
            points = list(flight.item.points().values())
            usual = statistics.median(self._task_seconds) if self._task_seconds else None
            more = f" and {counted(len(points) - 1, 'more point')}" if len(points) > 1 else ""
            subject = f"The task with {self._describe(points[0])}{more}"
            return self._compare(name, subject, now - flight.started, usual)
        rates = self._seconds_per_seed.values()
        return [
            finding
            for each in self._activities.get(name, [])
            for finding in self._compare(
                name,
                f"The simulation at {self._describe(each.point)}",
                each.seconds,
                statistics.median(rates) * each.seeds if rates else None,
            )
        ]

    def _compare(
        self, name: str, subject: str, seconds: float, usual: float | None
    ) -> list[_Finding]:
        if seconds < max(LEAST_SECONDS, SLOW_FACTOR * (usual or 0)):
            return []
        if usual is None:
            return [_Finding(name, subject, seconds, "and no other has finished yet")]
        comparison = f"far longer than the rest, which take {duration_text(usual)}"
        return [_Finding(name, subject, seconds, comparison)]

    def _describe(self, point: dict[str, float]) -> str:
        shown = {name: point[name] for name in point if self._axes is None or name in self._axes}
        return describe_point(shown) or "the only point"

    def _announce(self, findings: list[_Finding]) -> None:
        shown = findings[:_POINTS_SHOWN]
        sentences = list(map(str, shown))
        if len(findings) > len(shown):
            sentences.append(f"So have {len(findings) - len(shown):,} more.")
        publish_slow_points(self._token, sentences)
        # With nothing to compare with, the simulator may just be slow everywhere. One line will do.
        for finding in shown if self._seconds_per_seed or self._task_seconds else shown[:1]:
            key = finding.worker, finding.subject
            if finding.seconds > SLOW_FACTOR * self._warned_at.get(key, 0):
                self._warn(str(finding) + ("" if self._warned_at else f" {_ADVICE}"))
                self._warned_at[key] = finding.seconds
