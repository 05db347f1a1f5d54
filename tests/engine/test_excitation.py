import pickle

import numpy as np
import pytest

from bla_engine.errors import InputError
from bla_engine.excitation.design import KINDS, Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system

WIRE = build_system(equations="u[t] = r[t]\ny[t] = u[t-1]")


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        ({"samples": 16}, range(1, 8)),
        ({"samples": 15}, range(1, 8)),
        ({"samples": 16, "harmonics": "odd"}, [1, 3, 5, 7]),
        ({"samples": 16, "lines": [5, 2, 3]}, [2, 3, 5]),
        ({"samples": 16, "lines": range(2, 7), "harmonics": "odd"}, [3, 5]),
        ({"samples": 100, "band": (0.07, 0.29)}, range(7, 30)),
        ({"samples": 16, "band": (0, 0.5)}, range(1, 8)),
        ({"samples": 16384, "fs": 625e3, "band": (114, 20e3)}, range(3, 525)),
        ({"samples": 16, "fs": 16, "shape": [(2, 1), (5, 0)]}, [1, 2, 3, 4]),
    ],
)
def test_excited_lines(keys, lines):
    assert Excitation(**keys).excited.tolist() == list(lines)


def test_one_line_of_each_group_is_left_out_at_random():
    odd = np.arange(1, 512, 2)
    design = Excitation(harmonics="odd", detection_group=4)
    left_out = ~np.isin(odd, design.excited).reshape(-1, 4)
    assert (left_out.sum(axis=1) == 1).all()
    assert left_out.any(axis=0).all()
    other = Excitation(harmonics="odd", detection_group=4, grid_seed=1)
    assert not np.array_equal(other.excited, design.excited)


def test_shape_is_interpolated_and_scaled_to_unit_power():
    design = Excitation(samples=12, fs=12, shape=[(2, 3), (4, 1)])
    assert design.amplitudes == pytest.approx(np.array([3, 3, 2, 1, 1]) / np.sqrt(48))


def test_equal_designs_are_equal_however_they_were_typed():
    design = Excitation(fs=2, lines=np.array([3, 1]), shape=[[0, 1], [1, 2]])
    same = Excitation(fs=2.0, lines=(1, 3), shape=((0.0, 1.0), (1.0, 2.0)))
    assert {design} == {pickle.loads(pickle.dumps(same))}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"samples": 10.5}, "`samples`"),
        ({"samples": 10**12}, "`samples`"),
        ({"periods": True}, "`periods`"),
        ({"settle": 10**6}, "limit"),
        ({"fs": 0}, "`fs`"),
        ({"fs": float("nan")}, "`fs`"),
        ({"kind": "multisin"}, "Did you mean 'multisine'"),
        ({"harmonics": "even"}, "`harmonics`"),
        ({"band": (10, 100)}, "in Hz"),
        ({"band": (0.3, 0.1)}, "ascend"),
        ({"band": 0.3}, "`band`"),
        ({"band": (1e-5, 2e-5)}, "No line"),
        ({"band": (0, 0.1), "lines": [1]}, "not both"),
        ({"lines": [512]}, "1 to 511"),
        ({"lines": [3, 3]}, "twice"),
        ({"lines": []}, "No line"),
        ({"detection_group": 1}, "`detection_group`"),
        ({"detection_group": 600}, "511 lines"),
        ({"shape": [(0, 0), (1, -20)]}, "not negative"),
        ({"shape": [(1, 1), (0, 1)]}, "ascend"),
        ({"shape": [(0, 0), (1, 0)]}, "all zero"),
        ({"kind": "gaussian_noise"}, "`periods` = 1"),
        ({"kind": "gaussian_noise", "periods": 1, "harmonics": "odd"}, "no harmonics"),
    ],
)
def test_bad_designs_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Excitation(**keys)


@pytest.mark.parametrize("samples", [64, 63])
def test_multisine_is_the_sum_of_its_cosines(samples):
    design = Excitation(samples, harmonics="odd", detection_group=3, shape=[(0, 1), (0.5, 0.2)])
    records = Experiment(WIRE, design).simulate({"sigma_r": 2, "r_dc": -1}, range(3))
    waves = np.exp(2j * np.pi * np.outer(design.excited, np.arange(2 * samples)) / samples)
    assert records.u == pytest.approx(-1 + 2 * (records.R @ waves).real, abs=1e-12)
    assert records.u.std(axis=1) == pytest.approx(2, rel=1e-12)
    assert np.abs(records.R) == pytest.approx(np.tile(2 * design.amplitudes, (3, 1)), rel=1e-14)


@pytest.mark.parametrize("kind", KINDS)
def test_the_three_classes_share_one_power_spectrum(kind):
    shape = [(0, 1), (0.5, 0.3)]
    design = Excitation(256, 1, kind=kind, band=(0.05, 0.4), shape=shape, settle=1)
    experiment = Experiment(WIRE, design)
    records = experiment.simulate({"sigma_r": 3}, range(1000))
    assert records.u.var() == pytest.approx(9, rel=0.02)
    assert np.array_equal(records.u, experiment.reference({"sigma_r": 3}, range(1000)))
    assert np.allclose(records.R, np.fft.rfft(records.u)[:, design.excited] / 256, atol=1e-14)
    power = np.abs(records.R / (3 * design.amplitudes)) ** 2
    assert power[:, 5:85].reshape(-1, 4, 20).mean(axis=(0, 2)) == pytest.approx(1, rel=0.03)
    # The power of a complex Gaussian is exponential, with a variance of 1.
    assert power[:, 5:85].var() == pytest.approx(float(kind != "multisine"), abs=0.06)


def test_gaussian_noise_does_not_wrap_around():
    def end_to_start(kind):
        design = Excitation(128, 1, kind=kind, band=(0, 0.1))
        u = Experiment(WIRE, design).simulate({}, range(2000)).u
        return np.mean(u[:, 0] * u[:, -1])

    assert end_to_start("periodic_noise") > 0.8
    assert abs(end_to_start("gaussian_noise")) < 0.1
