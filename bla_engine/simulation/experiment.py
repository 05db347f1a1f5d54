"""Excite a system and record it, as a measurement would."""

import math
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.errors import Caveat, InputError
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.realisations import Realisations
from bla_engine.simulation.streams import Streams
from bla_engine.systems.base import System

# The values of all parameters, their random streams, and `Realisations.memo`.
_Point = tuple[dict[str, float], Streams, dict[str, Any]]
_POINTS_REMEMBERED = 32  # a task works on several points by turns


@dataclass(frozen=True)
class Records:
    """M realisations. Those that diverged hold anything, NaN included.

    For a multichannel system, R, u and y have two more axes after M: experiment and channel.
    """

    R: Complex  # (M, F) Fourier coefficients of r at the excited lines
    u: Real  # (M, N·P) measured input, without the settling periods
    y: Real  # (M, N·P) measured output
    diverged: Mask  # (M,)
    caveats: Caveat
    note: str = ""  # see `Response.note`


class Experiment:
    """A system under an excitation.

    A realisation follows from `root_seed`, its seed and the values of the parameters. It is the
    same, bit for bit, in whatever batch it is simulated.
    """

    def __init__(self, system: System, excitation: Excitation, root_seed: int = 0) -> None:
        if not isinstance(root_seed, int | np.integer) or isinstance(root_seed, bool):
            raise InputError(f"`root_seed` must be a whole number, not {root_seed!r}.")
        system.check_excitation(excitation)
        excitation.check_channels(len(system.outputs), len(system.inputs))
        self.system = system
        self.excitation = excitation
        self.root_seed: int = int(root_seed)

    def simulate(
        self, parameters: Mapping[str, float], seeds: range, *, reference_seed: int | None = None
    ) -> Records:
        """Simulate one realisation for each seed, starting from rest.

        Parameters
        ----------
        parameters : mapping
            Values by name. Those with a default may be left out.
        seeds : range
            The M realisations.
        reference_seed : int, optional
            Give every realisation the reference of this seed, each under its own noise.
        """
        realisations = self.realisations(parameters, seeds, reference_seed)
        u, y, diverged, caveats, note = self.system.respond(realisations)
        _add_measurement_noise(realisations, u, y)
        R, u, y = map(self._by_seed, (realisations.coefficients(), u, y))
        if len(diverged) > len(seeds):
            diverged = diverged.reshape(len(seeds), -1).sum(axis=1) > 0
        return Records(R, u, y, diverged, caveats, note)

    def reference(self, parameters: Mapping[str, float], seeds: range) -> Real:
        """Return r over the first recorded period: (M, N) or (M, experiments, inputs, N)."""
        design = self.excitation
        first = design.settle * design.samples if design.kind == "gaussian_noise" else 0
        cycle = self.realisations(parameters, seeds).reference()
        return self._by_seed(cycle[..., first : first + design.samples])

    def realisations(
        self, parameters: Mapping[str, float], seeds: range, reference_seed: int | None = None
    ) -> Realisations:
        """Return the random inputs that `simulate` gives the system, with a row per experiment."""
        values, streams, memo = self._point(parameters)
        if not isinstance(seeds, range) or not seeds or min(seeds[0], seeds[-1]) < 0:
            raise InputError(f"`seeds` must be a range such as range(100), not {seeds!r}.")
        noise = np.arange(seeds.start, seeds.stop, seeds.step, dtype=np.int64)
        reference = noise if reference_seed is None else np.full_like(noise, reference_seed)
        if not self.system.multichannel:
            return Realisations(self.excitation, values, streams, noise, reference, memo)
        inputs = len(self.system.inputs)
        noise, reference = (
            (inputs * seed[:, None] + np.arange(inputs)).ravel() for seed in (noise, reference)
        )
        return Realisations(self.excitation, values, streams, noise, reference, memo, inputs)

    def complete(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Return `System.complete` of a point, which the calls that follow need not repeat."""
        return dict(self._point(parameters)[0])

    def _point(self, parameters: Mapping[str, float]) -> _Point:
        """Check a point once for all its batches, if they give it as `System.complete` does."""
        points, plain = self._points, all(type(v) is float for v in parameters.values())
        if plain and (point := points.get(tuple(parameters.items()))):
            return point
        values = self.system.complete(parameters)
        if not (point := points.get(key := tuple(values.items()))):
            point = points[key] = (values, Streams(self.root_seed, values), {})
            if len(points) > _POINTS_REMEMBERED:
                points.popitem(last=False)
        return point

    @cached_property
    def _points(self) -> OrderedDict[tuple[tuple[str, float], ...], _Point]:
        return OrderedDict()

    def _by_seed(self, rows: NDArray[Any]) -> NDArray[Any]:
        if not self.system.multichannel:
            return rows
        return rows.reshape(-1, len(self.system.inputs), *rows.shape[1:])


def _add_measurement_noise(realisations: Realisations, u: Real, y: Real) -> None:
    """Add white noises of standard deviations σ_nu and σ_ny to every channel.

    The noises on the n-th input and the n-th output have correlation ρ_n. All else is independent.
    """
    sigma_u, sigma_y, rho = (
        realisations.parameters[name] for name in ("sigma_nu", "sigma_ny", "rho_n")
    )
    if u.ndim == 2:
        u, y = u[:, None], y[:, None]

    def draw(source: str, channel: int, sigma: float) -> Real:
        name = f"{source}/{channel}" if channel else source
        return realisations.streams.normals(name, realisations.seeds, u.shape[-1], sigma)

    correlated = min(u.shape[1], y.shape[1]) if rho and sigma_u and sigma_y else 0
    for channel in range(u.shape[1] if sigma_u else 0):
        noise = draw("nu", channel, sigma_u)
        u[:, channel] += noise
        if channel < correlated:
            y[:, channel] += noise * (rho * sigma_y / sigma_u)
    for channel in range(y.shape[1] if sigma_y else 0):
        own_share = math.sqrt(1 - rho**2) if channel < correlated else 1
        y[:, channel] += draw("ny", channel, sigma_y * own_share)
