"""Excite a system and record it, as a measurement would."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bla_engine.arrays import Complex, Mask, Real
from bla_engine.errors import Caveat, InputError
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.realisations import Realisations
from bla_engine.simulation.streams import Streams
from bla_engine.systems.base import System


@dataclass(frozen=True)
class Records:
    """M realisations of one experiment. Rows that diverged hold anything, NaN included."""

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
        self.system = system
        self.excitation = excitation
        self.root_seed: int = int(root_seed)
        self._latest: tuple[dict[str, float], dict[str, Any]] = ({}, {})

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
        realisations = self._realisations(parameters, seeds, reference_seed)
        u, y, diverged, caveats, note = self.system.respond(realisations)
        _add_measurement_noise(realisations, u, y)
        return Records(realisations.coefficients(), u, y, diverged, caveats, note)

    def reference(self, parameters: Mapping[str, float], seeds: range) -> Real:
        """Return r over the first recorded period of these realisations, shape (M, N)."""
        design = self.excitation
        first = design.settle * design.samples if design.kind == "gaussian_noise" else 0
        return self._realisations(parameters, seeds, None).reference()[
            :, first : first + design.samples
        ]

    def _realisations(
        self, parameters: Mapping[str, float], seeds: range, reference_seed: int | None
    ) -> Realisations:
        values = self.system.complete(parameters)
        if not isinstance(seeds, range) or not seeds or min(seeds[0], seeds[-1]) < 0:
            raise InputError(f"`seeds` must be a range such as range(100), not {seeds!r}.")
        point, memo = self._latest
        if point != values:
            memo = {}
            self._latest = (values, memo)
        noise = np.arange(seeds.start, seeds.stop, seeds.step, dtype=np.int64)
        reference = noise if reference_seed is None else np.full_like(noise, reference_seed)
        streams = Streams(self.root_seed, values)
        return Realisations(self.excitation, values, streams, noise, reference, memo)


def _add_measurement_noise(realisations: Realisations, u: Real, y: Real) -> None:
    """Add white noises of standard deviations σ_nu and σ_ny, with correlation ρ_n."""
    sigma_u, sigma_y, rho = (
        realisations.parameters[name] for name in ("sigma_nu", "sigma_ny", "rho_n")
    )
    if sigma_u:
        noise = realisations.streams.normals("nu", realisations.seeds, u.shape[1], sigma_u)
        u += noise
        if rho and sigma_y:
            noise *= rho * sigma_y / sigma_u
            y += noise
            sigma_y *= math.sqrt(1 - rho**2)
    if sigma_y:
        y += realisations.streams.normals("ny", realisations.seeds, y.shape[1], sigma_y)
