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


@pytest.mark.parametrize("seed", range(2))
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


def test_one_realisation_does_not_hide_a_sharp_mode_in_its_variance():
    rng = np.random.default_rng(0)
    broad, sharp = (
        gain / (1 - (FREQUENCY / hertz) ** 2 + 2j * damping * FREQUENCY / hertz)
        for gain, hertz, damping in [(1, 0.9, 0.1), (0.01, 0.302, 0.01)]
    )
    R = np.exp(2j * np.pi * rng.random(len(LINES)))
    Y = (broad + sharp) * R + rng.normal(scale=0.007, size=(len(R), 2)) @ [1, 1j]
    summary = summarise(*np.fft.irfft(np.insert([R, R, Y], 0, 0, 1), 512), LINES, Settings("auto"))
    assert fit_summary(summary, FREQUENCY, Structure(2, None, 0.0), fit_data).poor
    model = fit_summary(summary, FREQUENCY, Structure(None, None, 0.0), fit_data)
    assert (np.abs(model.frequency - [0.302, 0.9]) < 4 * model.frequency_std).all()
    assert (np.abs(model.damping - [0.01, 0.1]) < 4 * model.damping_std).all()
    assert model.damping_std[0] < 0.001  # twice that with the peak in the variance
