import numpy as np
import pytest

from bla_engine import Excitation, build_system
from bla_engine.simulation.experiment import Experiment


@pytest.fixture
def simulate():
    """Run equations, by default over two periods of 256 samples after two that settle."""

    def run(equations, design=None, seeds=range(2), hold=None, oversample=None, **point):
        system = build_system(equations=equations, hold=hold, oversample=oversample)
        return Experiment(system, design or Excitation(256, settle=2)).simulate(point, seeds)

    return run


@pytest.fixture
def frf(simulate):
    """Return Y/U at the excited lines of a steady response that draws no warning."""

    def measure(equations, design, **keys):
        records = simulate(equations, design, **keys)
        assert not (records.diverged.any() or records.caveats), records.note
        lines = design.periods * design.excited
        return np.fft.rfft(records.y[1])[lines] / np.fft.rfft(records.u[1])[lines]

    return measure
