"""A compiled model at one point: what its kernel needs in order to start."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from bla_engine.arrays import Index, Real
from bla_engine.compiled.cache import generated_kernel
from bla_engine.errors import InputError
from bla_engine.simulation.equations.delays import delay_parameters, split_delay
from bla_engine.simulation.equations.grid import Grid
from bla_engine.systems.equations import functions
from bla_engine.systems.equations.codegen import LANES, write_program
from bla_engine.systems.equations.model import Model, buffer_of
from bla_engine.systems.equations.schedule import FRACTIONS, STEP, make_schedule, region_at
from bla_engine.systems.equations.start import start_of

MAX_DELAY_STEPS = 2**20  # 400 MB for the seeds that run side by side

_NO_MEMORY, _NO_QUEUES = np.empty(0), np.empty((0, 5), np.int64)


@functools.lru_cache(maxsize=64)
def kernel_of(model: Model, implicit: bool = False) -> "Kernel":
    """Return the kernel of `model`. It is compiled when it is first called."""
    return Kernel(model, implicit)


class Kernel:
    """A model's generated code, and where its signals are in the work array."""

    def __init__(self, model: Model, implicit: bool) -> None:
        self.schedule = make_schedule(model, implicit)
        self.program = program = write_program(self.schedule)
        starts, measured = program.starts, model.channels.measured
        watched = dict.fromkeys(measured + model.states)
        self.watched = np.array([starts[name] for name in watched])
        # A state's value at the start of a step is in the row before.
        self.watched_at_start = self.watched - [LANES * (x in model.integrated) for x in watched]
        self.measured = self.watched_at_start[: len(measured)]
        kept = [(starts[name], rows) for name, rows in program.history.items() if rows]
        self.kept = np.array(kept, np.int64).reshape(-1, 2)
        self.references = [
            (starts[region], channel, half_steps)
            for channel, name in enumerate(model.channels.references)
            for half_steps, fraction in enumerate(FRACTIONS)
            if (region := region_at(name, fraction)) in starts
        ]

    @functools.cached_property
    def advance(self) -> Any:
        return generated_kernel(self.program.source, "advance", functions)


class Stepper:
    """A kernel with the parameters of one point, on one grid."""

    def __init__(
        self, model: Model, parameters: Mapping[str, float], fs: float, grid: Grid
    ) -> None:
        self.model, self.grid, self.kernel = model, grid, kernel_of(model, grid.implicit)
        self.step = 1 / (fs * grid.oversample)
        self._start = start = start_of(model, parameters)
        self.values = {**parameters, STEP: self.step, **start.lags}
        self._lengths = dict(start.lags)
        for target, seconds in start.delays.items():
            self.values |= delay_parameters(target, seconds / self.step)
            self._lengths[target] = split_delay(seconds / self.step)[0]
        names = self.kernel.program.parameters
        self.parameters = np.array([self.values[name] for name in names], np.float64)

    def at_rest(self, steps: int) -> tuple[Real, Real, Index]:
        """Return the work array, and the memory and table of the queues, before the first step."""
        program, schedule = self.kernel.program, self.kernel.schedule
        work = np.zeros(program.size)

        def fill_history(region: str, signal: str) -> None:
            rows, start = program.history.get(region, 0), program.starts.get(region, 0)
            work[start - rows * LANES : start] = self._past(signal, rows)

        for name in self._start.pasts:
            fill_history(name, name)
        if not self._lengths:
            return work, _NO_MEMORY, _NO_QUEUES
        signals = {e.target: buffer[1] for e in self.model.equations if (buffer := buffer_of(e))}
        pasts, table, begin = [], [], 0
        for target, source, tap in schedule.step_queues + schedule.sample_queues:
            length = self._lengths[target]
            if target in self._start.delays:
                fill_history(tap, signals[target])
                if length > steps:  # the signal never arrives, so its past goes round and round
                    length, source = 1, tap
            if length > MAX_DELAY_STEPS:
                raise InputError(
                    f"A delay of {self._start.delays[target]:g} s spans over {MAX_DELAY_STEPS:,} "
                    "integration steps. Lower `fs` or `oversample`."
                )
            pasts.append(self._past(signals[target], max(length, 1)))
            end = begin + len(pasts[-1])
            table.append((program.starts[source], program.starts[tap], begin, end, begin))
            begin = end
        return work, np.concatenate(pasts), np.array(table, np.int64)

    def _past(self, signal: str, rows: int) -> Real:
        """Return the rows before the first, the oldest first."""
        past = np.zeros(rows * LANES)
        for lag, value in sorted(self._start.pasts.get(signal, {}).items()):
            past[: max(rows + 1 - lag, 0) * LANES] = value
        return past
