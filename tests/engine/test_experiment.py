import pickle
import subprocess
import sys

import numpy as np
import pytest

from bla_engine.errors import InputError
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.simulation.streams import Streams
from bla_engine.systems import build_system

NFIR = build_system("nfir")
PAPER = {"alpha": 0.3, "sigma_w": 0.75}
CHAOS = "u[t] = r[t]\nx[t] = 1 - 1.9*tanh(1.2*x[t-1])**2 + 0.01*u[t]*w[t]\ny[t] = exp(x[t])"


def test_nfir_equals_a_plain_loop():
    design = Excitation(samples=700, settle=1)  # not a multiple of the kernel's piece
    experiment = Experiment(NFIR, design, root_seed=4)
    r = np.tile(experiment.reference(PAPER, range(3, 22)), 3)
    w = Streams(4, PAPER | {"sigma_r": 1.0}).normals("w", np.arange(3, 22), 2100, 0.75)
    u, y = np.zeros((2, 19, 2102))  # the two spare zeros at the end serve as the past
    for t in range(2100):
        y[:, t] = u[:, t - 1] + u[:, t - 2] * w[:, t] ** 2
        u[:, t] = r[:, t] - 0.3 * y[:, t]
    records = experiment.simulate(PAPER, range(3, 22))
    assert np.array_equal(records.u, u[:, 700:2100])
    assert np.array_equal(records.y, y[:, 700:2100])


@pytest.mark.parametrize(
    ("system", "design"),
    [
        ({"equations": CHAOS}, Excitation(300)),
        ({"equations": CHAOS}, Excitation(301, 1, kind="gaussian_noise", settle=1)),
        ({"name": "duffing"}, Excitation(128, kind="periodic_noise")),
        ({"name": "duffing", "hold": "zoh", "oversample": 3}, Excitation(128)),
        ({"simulator": lambda r, _, rng: (r, r * rng.random(len(r)))}, Excitation(32)),
    ],
)
def test_batching_never_changes_a_bit(system, design):
    point = {"sigma_w": 0.5, "sigma_nu": 0.1, "sigma_ny": 0.2, "rho_n": 0.3}
    whole = Experiment(build_system(**system), design).simulate(point, range(37))
    assert not whole.diverged.any()
    experiment = pickle.loads(pickle.dumps(Experiment(build_system(**system), design)))
    for seeds in (range(1), range(1, 4), range(4, 21), range(36, 37), range(35, 0, -7)):
        part = experiment.simulate(point, seeds)
        assert part.caveats == whole.caveats
        for name in ("R", "u", "y"):
            assert np.array_equal(getattr(part, name), getattr(whole, name)[list(seeds)])


def test_defaults_written_out_are_the_same_point():
    experiment = Experiment(NFIR, Excitation(64))
    explicit = PAPER | {"sigma_r": 1, "r_dc": -0.0, "sigma_ny": 0}
    assert np.array_equal(*(experiment.simulate(p, range(2)).y for p in (PAPER, explicit)))


def test_one_reference_can_be_repeated_under_fresh_noise():
    experiment = Experiment(NFIR, Excitation(64))
    repeated = experiment.simulate(PAPER, range(4, 7), reference_seed=5)
    own = experiment.simulate(PAPER, range(5, 6))
    assert (repeated.R == own.R).all()
    assert [np.array_equal(y, own.y[0]) for y in repeated.y] == [False, True, False]


@pytest.mark.parametrize("rho", [-1.0, 0.0, 0.6])
def test_measurement_noise_is_correlated_and_stays_out_of_the_loop(rho):
    point = {"alpha": 0.5, "sigma_w": 0, "sigma_nu": 0.1, "sigma_ny": 0.3, "rho_n": rho}
    experiment = Experiment(NFIR, Excitation(periods=1, settle=1))
    records = experiment.simulate(point, range(64))
    delay = np.exp(-2j * np.pi * np.arange(513) / 1024)
    u = np.fft.irfft(np.fft.rfft(experiment.reference(point, range(64))) / (1 + 0.5 * delay))
    noise = np.array([(records.u - u) / 0.1, (records.y - np.roll(u, 1, axis=1)) / 0.3])
    assert np.cov(noise.reshape(2, -1)) == pytest.approx(np.array([[1, rho], [rho, 1]]), abs=0.025)


def test_a_new_point_is_not_compiled_again():
    from bla_engine.simulation.equations.stepper import kernel_of

    for alpha in (0, 0.2, np.float32(0.25)):
        Experiment(build_system("nfir"), Excitation(16)).simulate(
            PAPER | {"alpha": alpha}, range(2)
        )
    assert len(kernel_of(NFIR.model, False).advance.signatures) == 1


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"alpha": 0.3}, "needs a value for sigma_w"),
        (PAPER | {"alpah": 1}, "Did you mean 'alpha'"),
        (PAPER | {"alpha": float("nan")}, "finite"),
        (PAPER | {"alpha": 10**400}, "finite"),
        (PAPER | {"alpha": "0.3"}, "finite number"),
        (PAPER | {"sigma_w": -1}, "negative"),
        (PAPER | {"sigma_r": 0}, "above 0"),
        (PAPER | {"rho_n": 1.1}, "-1 to 1"),
    ],
)
def test_bad_parameters_are_refused(point, message):
    with pytest.raises(InputError, match=message):
        Experiment(NFIR, Excitation()).simulate(point, range(1))


def test_describing_an_experiment_does_not_import_numba():
    script = (
        "import sys, bla_engine.excitation.design, bla_engine.simulation.split;"
        "from bla_engine.systems import *;"
        "build_system('duffing'); build_system(simulator=lambda r, p, g: (r, r));"
        "print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"
