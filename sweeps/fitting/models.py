"""Fitted models as plots and maps use them: a response per point, or a mode over a view.

The fitting code is imported on first use, so that a plot without a fit does not wait for it.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.errors import InputError
from sweeps.results.view import Position, View
from sweeps.text import counted

if TYPE_CHECKING:
    from sweeps.fitting.options import Options
    from sweeps.fitting.task import Outcome, Place


class Models:
    """Fits to the points of a view, made when first needed. The keywords are `sweeps.fit`'s."""

    def __init__(self, view: View, **keywords: Any) -> None:
        self._view, self._keywords = view, {"order": "auto"} | keywords
        self._outcomes: dict[Place, Outcome] = {}
        self._complete = False

    @cached_property
    def _options(self) -> "Options":
        from sweeps.fitting.options import check_options

        return check_options(self._view.reader, **self._keywords)

    def response(self, position: Position) -> Complex | None:
        """Return the model's response at all lines of one point, or None if it has no fit."""
        from sweeps.fitting.point import fit_point
        from sweeps.fitting.task import Outcome

        place, options, reader = tuple(position.values()), self._options, self._view.reader
        try:
            fit = fit_point(reader, place, options)
        except InputError as error:
            self._outcomes.setdefault(place, Outcome("failed", (str(error),)))
            return None
        if fit is None:
            return None
        self._outcomes.setdefault(place, Outcome("ok", fit.notes, fit.domain))
        in_band = (reader.frequency >= options.band[0]) & (reader.frequency <= options.band[1])
        return np.where(in_band, fit.response(reader.frequency), np.nan)

    def mode_count(self) -> int:
        """Fit every point, and return the most modes that any has."""
        if not self._complete:
            from sweeps.execution.progress import library_reporter
            from sweeps.fitting.run import fit_store

            self._outcomes = fit_store(self._view, self._options, library_reporter(None)).outcomes
            self._complete = True
        return max((len(outcome.modes) for outcome in self._outcomes.values()), default=0)

    def mode(self, number: int) -> tuple[dict[str, Real], list[str]]:
        """Return one mode's `MODE_VALUES`, NaN where it is not supported, and notes on it."""
        from sweeps.fitting.task import MODE_VALUES

        view, count = self._view, self.mode_count()
        fitted = {place: one for place, one in self._outcomes.items() if one.domain}
        if fitted and number >= count:
            raise InputError(
                f"The fits have {counted(count, 'mode')}, counted from 0, so there is no mode "
                f"{number}. " + ("Lower --mode, or raise --order." if count else "Raise --order.")
            )
        values = np.full((*map(len, view.positions.values()), len(MODE_VALUES)), np.nan)
        supported = MODE_VALUES.index("supported")
        for place, outcome in fitted.items():
            if number < len(outcome.modes) and outcome.modes[number, supported]:
                at = tuple(map(np.searchsorted, view.positions.values(), place))
                values[at] = outcome.modes[number]
        mode = dict(zip(MODE_VALUES, np.moveaxis(values, -1, 0), strict=True))
        counts = {int(one.modes[:, supported].sum()) for one in fitted.values()}
        return mode, _doubts(number, mode["damping"], len(fitted), counts - {0})

    def __str__(self) -> str:
        order = self._keywords["order"]
        model = "fit of automatic order" if order == "auto" else f"fit of order {order}"
        domains = sorted({outcome.domain for outcome in self._outcomes.values()} - {""})
        return f"{model} in {' or '.join(domains)}" if domains else model

    @property
    def domain_reason(self) -> str:
        return self._options.domain_reason

    def notes(self) -> list[str]:
        """Sum up the reservations about the fits made so far."""
        if not self._outcomes:
            return []
        from sweeps.fitting.run import Fits

        return Fits(self._view, self._options, self._outcomes).notes()


def _doubts(number: int, damping: Real, points: int, mode_counts: set[int]) -> list[str]:
    """Say where a map of one mode may not show what its reader expects."""
    total, notes = counted(points, "point"), []
    if missing := points - np.count_nonzero(np.isfinite(damping)):
        notes.append(f"At {missing:,} of {total} the data support no mode {number}.")
    if real := np.count_nonzero(np.abs(damping) == 1):
        notes.append(f"At {real:,} of {total}, mode {number} is a real pole, not a resonance.")
    if len(mode_counts) > 1:
        notes.append(
            f"The points have {min(mode_counts)} to {max(mode_counts)} modes, so one number need "
            "not be the same mode everywhere. Fit one resonance alone with --band and --order."
        )
    return notes
