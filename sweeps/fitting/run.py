"""Fitting the selected points of a store: here if that is quick, otherwise on Dask."""

import contextlib
import math
import os
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from bla_engine.errors import InputError
from sweeps.cluster.connect import connect
from sweeps.cluster.profile import Profile, resolve_profile
from sweeps.execution.reporter import Reporter
from sweeps.fitting.options import Options
from sweeps.fitting.task import FitJob, Outcome, Place, failure, fit_batch
from sweeps.results.view import View
from sweeps.text import counted

if TYPE_CHECKING:
    from distributed import Client

# Local workers take about 3 s to start, so they pay only for several times that much work.
WORTH_WORKERS_SECONDS = 15.0
TRIAL_SECONDS = 1.0  # of fitting here, to learn how long a point takes
_TASK_SECONDS = 2.0
_TASKS_PER_WORKER = 4  # at least, so that the workers finish together
_NOTES_SHOWN = 6


@dataclass(frozen=True)
class Fits:
    view: View
    options: Options
    outcomes: dict[Place, Outcome]  # in row-major order

    def position(self, place: Place) -> dict[str, int]:
        return dict(zip(self.view.positions, place, strict=True))

    def notes(self) -> list[str]:
        """Sum up the reservations of the points that the store has an estimate for."""
        total = counted(len(self.outcomes), "point")
        counts = Counter(
            f"No fit. {note}" if outcome.status == "failed" else note
            for outcome in self.outcomes.values()
            for note in outcome.notes
        )
        return [
            note if len(self.outcomes) == 1 else f"At {count:,} of {total}: {note}"
            for note, count in counts.most_common(_NOTES_SHOWN)
        ]


def fit_store(
    view: View,
    options: Options,
    reporter: Reporter,
    client: "Client | None" = None,
    profile: Profile | None = None,
) -> Fits:
    """Fit every point of `view`. With a `client` or a `profile`, Dask is used at any size."""
    outcomes = _statuses(view)
    places = [place for place, outcome in outcomes.items() if outcome.status == "ok"]
    job = FitJob(view.reader, options, os.getpid())
    try:
        outcomes.update(_fit_all(job, places, reporter, client, profile))
    finally:
        reporter.end()
    reasons = {
        outcomes[place].notes if outcomes[place].status == "failed" else () for place in places
    }
    if len(reasons) == 1 and (reason := reasons.pop()):
        raise InputError(f"No point could be fitted. {reason[0]}")
    return Fits(view, options, outcomes)


def _statuses(view: View) -> dict[Place, Outcome]:
    """Return the store's own status of each point that a run has asked for."""
    shared: dict[str, Outcome] = {}
    found = {}
    for part, block in view.blocks([]):
        for at, position in view.positions_in(part):
            if block["seeds"][at] > 0:
                status = str(block["status"][at])
                found[tuple(position.values())] = shared.setdefault(status, Outcome(status))
    return dict(sorted(found.items()))


def _fit_all(
    job: FitJob,
    places: list[Place],
    reporter: Reporter,
    client: "Client | None",
    profile: Profile | None,
) -> Iterator[tuple[Place, Outcome]]:
    asked_for_dask = client is not None or profile is not None
    profile = profile or resolve_profile({}, None, None, None)
    done, start, shown, seconds_each = 0, time.monotonic(), False, 0.0
    with threadpool_limits(1):  # the matrices are too small to gain from threads
        for place in places:
            yield place, job.fit(place)
            done += 1
            reporter.advance(1)
            elapsed = time.monotonic() - start
            seconds_each = elapsed / done
            if asked_for_dask:
                break
            if elapsed > TRIAL_SECONDS and done < len(places):
                if not shown:
                    reporter.begin("fits", len(places), done)
                    shown = True
                left = seconds_each * (len(places) - done)
                if done > 1 and left > WORTH_WORKERS_SECONDS and profile.capacity > 1:
                    break
    if rest := places[done:]:
        if not shown:
            reporter.begin("fits", len(places), done)
        share = len(rest) / (_TASKS_PER_WORKER * max(profile.capacity, 1))
        size = math.ceil(min(_TASK_SECONDS / max(seconds_each, 1e-3), share))
        batches = (rest[first : first + size] for first in range(0, len(rest), size))
        yield from _on_dask(job, batches, reporter, client, profile)


def _on_dask(
    job: FitJob,
    batches: Iterator[list[Place]],
    reporter: Reporter,
    client: "Client | None",
    profile: Profile,
) -> Iterator[tuple[Place, Outcome]]:
    from sweeps.execution.dispatch import Dispatcher
    from sweeps.execution.workers import Workers

    with connect(profile) if client is None else contextlib.nullcontext(client) as connected:
        workers = Workers(connected, job.url, job.token, profile.wait, reporter)
        dispatcher = Dispatcher(connected, workers, profile.capacity)
        for batch, result in dispatcher.run(fit_batch, job, batches):
            lost = isinstance(result, BaseException)
            yield from zip(batch, [failure(result)] * len(batch) if lost else result, strict=True)
            reporter.advance(len(batch))
