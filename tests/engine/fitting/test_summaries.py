import numpy as np
import pytest

from bla_engine.estimators.api import summarise
from bla_engine.estimators.settings import Settings
from bla_engine.fitting.api import TOLERANCE, fit_quietly
from bla_engine.fitting.order import Structure
from bla_engine.fitting.summaries import fit_summary

LINES = np.arange(1, 256)
FREQUENCY = LINES / 200


def fit_data(data, structure):
    G, variance, dof, replicates = data
    return fit_quietly(FREQUENCY, G, variance, structure, None, dof, replicates, TOLERANCE)


@pytest.mark.parametrize("seed", range(4))
def test_a_servo_whose_input_is_mostly_disturbance(seed):
    """Where the loop gain is high, u cancels the disturbance and Y/U says little of the plant."""
    rng, s = np.random.default_rng(seed), 2j * np.pi * FREQUENCY
    plant, controller = 1 / (s * (s + 1)), 4 + 2 * s
    R = np.exp(2j * np.pi * rng.random((16, len(s))))
    disturbance = rng.normal(size=(*R.shape, 2)) @ [1, 1j]
    U = (4 * R - controller * plant * disturbance) / (1 + controller * plant)
    spectra = np.insert([R, U, plant * (U + disturbance)], 0, 0, axis=2)
    summary = summarise(*np.fft.irfft(spectra, 512), LINES, Settings("auto"))
    model = fit_summary(summary, FREQUENCY, Structure(None, None, 0.0), fit_data)
    assert (model.order, model.notes) == (2, ())
    assert (np.abs(model.poles - [0, -1]) < 4 * model.poles_std).all()
    assert model.poles_std.max() < 0.1
