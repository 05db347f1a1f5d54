import functools
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from bla_engine.errors import InputError
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system

PLANT = """
from own_helper import GAIN

CALLS = []

def simulate(r, parameters, rng):
    CALLS.append(1)
    return r, GAIN * r
"""
WORKER = """
import pickle, sys
from bla_engine.errors import InputError
for pickled in pickle.load(sys.stdin.buffer):
    try:
        records = pickle.loads(pickled).simulate({}, range(1))
        print(round(records.y[0, 0] / records.u[0, 0]))
    except InputError as error:
        print(error)
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Write a simulator and its helper to the current directory, and build the system anew."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("own_plant", "own_helper"):
            sys.modules.pop(name, None)

    def build(plant=PLANT, helper="GAIN = 2", address="own_plant:simulate"):
        forget()
        (tmp_path / "own_plant.py").write_text(plant)
        (tmp_path / "own_helper.py").write_text(helper)
        return build_system(simulator=address)

    yield build
    forget()


def run(function, point=None, design=None):
    system = build_system(simulator=function)
    return Experiment(system, design or Excitation(16)).simulate(point or {}, range(3))


def test_it_gets_all_periods_every_parameter_and_a_generator_of_its_own():
    def simulate(r, parameters, rng):
        assert parameters["sigma_r"] == 1
        r *= parameters.pop("gain")  # its arguments are its own to change
        return r, np.arange(len(r)) + rng.random()

    records = run(simulate, {"gain": 3}, Excitation(16, settle=2))
    assert np.allclose(np.fft.rfft(records.u)[:, 2:16:2] / 32, 3 * records.R)
    assert (np.floor(records.y) == np.arange(32, 64)).all()
    assert len(set(records.y[:, 0])) == 3


def test_identity_follows_the_code_of_the_module_and_its_helpers(project):
    first = project()
    Experiment(first, Excitation(16)).simulate({}, range(1))
    assert build_system(simulator="own_plant:simulate").identity == first.identity
    assert project(plant=PLANT + "\n# a comment\n").identity == first.identity
    assert project(plant=PLANT.replace("GAIN * r", "GAIN + r")).identity != first.identity
    assert project(helper="GAIN = 3").identity != first.identity


def test_identity_of_a_callable_follows_all_that_it_holds():
    def closure(gain):
        return lambda r, p, rng: (r, gain * r)

    def default(gain):
        return lambda r, p, rng, gain=gain: (r, gain * r)

    def partial(gain):
        return functools.partial(default(1), gain=np.r_[np.zeros(5000), gain, np.zeros(5000)])

    def instance(gain):
        class Plant:
            def __call__(self, r, p, rng):
                return r, self.gain * r

        plant = Plant()
        plant.gain = gain
        return plant

    def notebook(gain):
        return eval("lambda r, p, rng: (r, GAINS['y'] * r)", {"GAINS": {"y": gain}})

    def edited(gain):
        return eval(f"lambda r, p, rng: (r, {gain} * r)", {})

    def chosen(gain):
        return {2: lambda r, p, rng: (r, 2 * r), 3: lambda r, p, rng: (r, 3 * r)}[gain]

    for make in (closure, default, partial, instance, notebook, edited, chosen):
        one, same, other = (build_system(simulator=make(gain)).identity for gain in (2, 2, 3))
        assert one == same != other


def test_identity_is_the_same_in_every_process():
    script = (
        "import numpy as np; from bla_engine.systems import build_system; S = {'a', 'b', 'c'};"
        "f = lambda r, p, g: (r, np.tanh(r) * sum(k in {'x', 'y', 'z'} for k in S));"
        "print(build_system(simulator=f).identity)"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": n}
        )
        for n in "12"
    }
    assert len(printed) == 1


def test_a_worker_elsewhere_finds_the_code_and_refuses_another_version(project, tmp_path):
    outdated, current = project(), project(helper="GAIN = 5")
    plant = sys.modules["own_plant"]
    scale = np.float64(7)

    class Scaled:
        def __call__(self, r, parameters, rng):
            return r, scale * r

    Scaled.__module__ = Scaled.__call__.__module__ = "__main__"
    systems = [outdated, current, *(build_system(simulator=f) for f in (plant.simulate, Scaled()))]
    tasks = pickle.dumps([pickle.dumps(Experiment(system, Excitation(16))) for system in systems])
    output = subprocess.check_output(
        [sys.executable, "-c", WORKER], input=tasks, cwd=tmp_path.parent
    )
    refusal, *gains = output.decode().splitlines()
    assert "differs from the one the sweep started with" in refusal
    assert gains == ["5", "5", "7"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "own_plant.py:simulate"}, "module:function"),
        ({"address": "own_plant"}, "module:function"),
        ({"address": "no_such_plant:simulate"}, "current directory"),
        ({"address": "own_plant:simulat"}, "Did you mean 'simulate'"),
        ({"address": "own_plant:GAIN"}, "three arguments"),
        ({"plant": "def simulate(r): pass"}, "three arguments"),
        ({"plant": "def simulate(:"}, "cannot be imported"),
    ],
)
def test_a_bad_address_is_explained(project, keys, message):
    with pytest.raises(InputError, match=message):
        project(**keys)


def test_what_cannot_travel_is_refused_at_once():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        build_system(simulator=lambda r, p, rng: (r, lock))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda r, p, rng: None, "two arrays"),
        (lambda r, p, rng: r, "two arrays"),
        (lambda r, p, rng: (r, r[1:]), r"y of shape \(31,\)"),
        (lambda r, p, rng: (r[:, None], r), r"u of shape \(32, 1\)"),
        (lambda r, p, rng: (r, 1j * r), "must be real"),
    ],
)
def test_a_wrong_result_is_explained(function, message):
    with pytest.raises(InputError, match=message):
        run(function)


def test_its_own_exceptions_pass_through():
    with pytest.raises(KeyError, match="gain"):
        run(lambda r, p, rng: (r, p["gain"] * r))
