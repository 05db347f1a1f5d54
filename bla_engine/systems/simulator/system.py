"""A user's simulator as a `System`."""

from __future__ import annotations

import copy
import os
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bla_engine.arrays import Mask, Real
from bla_engine.errors import Caveat, InputError
from bla_engine.systems.base import COMMON_PARAMETERS, STREAM_VERSION, Response, System
from bla_engine.systems.divergence import blown_up, grows_exponentially, levels_of
from bla_engine.systems.simulator.calls import Calls, Results, call_all
from bla_engine.systems.simulator.loading import Code, Simulator
from bla_engine.systems.simulator.options import checked_options, checked_timeout, options_identity
from bla_engine.systems.simulator.probe import Findings, probe

if TYPE_CHECKING:
    from bla_engine.simulation.realisations import Realisations

_TYPICAL_COST = 100.0  # a loop over samples in Python
_INTERPRETER = uuid.uuid4()  # process ids alone repeat between machines and containers


class SimulatorSystem(System):
    """A user's simulator.

    On a worker it runs in a process of its own. In the process that built it, it is called
    directly unless it has a `timeout`, so that debuggers and side effects work as usual.
    """

    open_ended = True

    def __init__(
        self,
        simulator: str | Simulator,
        *,
        timeout: float | None = None,
        options: Mapping[str, Any] | None = None,
        references: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
    ) -> None:
        self.timeout = checked_timeout(timeout)
        self.options = checked_options(options)
        self.parameters = dict(COMMON_PARAMETERS)
        self.cost = _TYPICAL_COST
        self._code = Code(simulator)
        self._home = (_INTERPRETER, os.getpid())
        self._always_apart = self.timeout is not None
        self._probed: tuple[object, Findings] = (None, Findings())
        self.identity = {
            "simulator": self._code.name,
            "code": self._code.fingerprint.code,
            "stream_version": STREAM_VERSION,
        }
        if self.options:
            self.identity["options"] = options_identity(self.options)
        for key, names in {"references": references, "inputs": inputs, "outputs": outputs}.items():
            if names is not None and tuple(names) != getattr(self, key):
                setattr(self, key, tuple(names))
                self.identity[key] = list(names)

    def isolated(self) -> SimulatorSystem:
        """Return a copy that runs in a process of its own even where it was built."""
        system = copy.copy(self)
        system._always_apart = True
        return system

    def check(self, name: str, value: Any) -> None:
        if name in self.options:
            raise InputError(f"`{name}` is both an option and a parameter. Keep one of them.")
        super().check(name, value)

    def respond(self, realisations: Realisations) -> Response:
        design, inputs = realisations.excitation, len(self.inputs)
        calls = Calls(
            realisations.reference(),
            realisations.noise_states("simulator"),
            design.simulated_samples,
            realisations.parameters | self.options,
            (inputs, len(self.outputs)),
        )
        signals = self._run(calls).signals
        levels = levels_of(signals)
        diverged = blown_up(levels, realisations.scale) | grows_exponentially(levels)
        if diverged.any():
            caveats, note = Caveat(0), self._divergence_note(signals, diverged)
        else:
            caveats, note = self._findings(realisations, calls, signals)
        recorded = signals[..., design.settle * design.samples :]
        u, y = (recorded[:, :inputs], recorded[:, inputs:])
        if not self.multichannel:
            u, y = u[:, 0], y[:, 0]
        return Response(u.copy(), y.copy(), diverged, caveats, note)

    def _run(self, calls: Calls) -> Results:
        at_home = self._home == (_INTERPRETER, os.getpid())
        if at_home and not self._always_apart:
            return call_all(self._code, calls)
        from bla_engine.systems.simulator.process import call_apart

        return call_apart(self._code, calls, self.timeout, one_thread=not at_home)

    def _findings(self, realisations: Realisations, calls: Calls, signals: Real) -> Findings:
        """Probe a point along with its seed 0, which exactly one task of a sweep computes."""
        if realisations.seeds[0] != 0:
            return Findings()
        period = realisations.excitation.samples
        point = (realisations.parameters, period)
        probed, findings = self._probed  # finding the settling time repeats seed 0
        if probed != point:
            first = replace(calls, cycles=calls.cycles[:1], states=calls.states[:1])
            states = realisations.streams.states("probe", np.arange(2))
            with np.errstate(all="ignore"):
                findings = probe(self._run, first, signals[0], states, period, self.options)
            self._probed = (point, findings)
        return findings

    def _divergence_note(self, signals: Real, diverged: Mask) -> str:
        names, row = (*self.inputs, *self.outputs), signals[np.argmax(diverged)]
        bad = ~np.isfinite(row)
        if bad.any():
            sample = int(np.argmax(bad.any(axis=0)))
            channel = int(np.argmax(bad[:, sample]))
            value = row[channel, sample]
            return f"The simulator returned {names[channel]} = {value} at sample {sample}."
        peaks = np.abs(row).max(axis=1)
        return (
            f"The simulator's {names[int(peaks.argmax())]} grows without bound: it reaches "
            f"{peaks.max():.2g}."
        )
