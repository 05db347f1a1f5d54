import json
import random
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import butter, lfilter, square

from bla_engine.errors import Caveat, InputError
from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system


def run(function, point=None, design=None, **keys):
    system = build_system(simulator=function, **keys)
    return Experiment(system, design or Excitation(512)).simulate(point or {}, range(2))


def output(function):
    return lambda r, parameters, rng: (r, function(r, rng))


def own(r):
    return np.random.default_rng(0).normal(size=len(r))


def lag(x, pole=0.9):
    return lfilter([0, 1 - pole], [1, -pole], x)


def stepped(update):
    def respond(r, rng):
        y, state = np.empty(len(r)), (0.1, 0.0)
        for t, value in enumerate(r):
            state = update(value, *state)
            y[t] = state[0]
        return y

    return respond


def time(r):
    return np.arange(len(r))


FROZEN = {
    "all of it": lambda r, g: lag(r) + 0.1 * own(r),
    "faint": lambda r, g: np.tanh(r) + 1e-6 * own(r),
    "coloured": lambda r, g: lag(r) + lfilter(*butter(4, 0.1), own(r)),
    "a tenth of it": lambda r, g: r + 0.1 * own(r) + 0.3 * g.normal(size=len(r)),
    "the process noise only": lambda r, g: lag(r + own(r)) + 0.05 * g.standard_normal(len(r)),
    "multiplying r": lambda r, g: r * (1 + 0.3 * own(r)),
    "scaled to the signal": lambda r, g: r + 0.1 * r.std() * own(r),
    "the same in each period": lambda r, g: r + np.resize(own(r)[:512], len(r)),
    "beside hum": lambda r, g: r + 0.01 * own(r) + np.sin(0.31 * time(r)),
}
SOUND = {
    "static": lambda r, g: np.tanh(r),
    "constant": lambda r, g: 0 * r,
    "ringing": lambda r, g: lfilter([1], [1, -1.8, 0.999], r),
    "double integrator": lambda r, g: np.cumsum(np.cumsum(r)),
    "long delay": lambda r, g: np.r_[np.zeros(300), r[:-300]],
    "single precision": lambda r, g: lag(r + np.sin(0.2 * time(r))).astype(np.float32),
    "hum": lambda r, g: r + np.sin(0.31 * time(r)) + 0.01 * g.normal(size=len(r)),
    "square wave": lambda r, g: r + square(0.173 * time(r)),
    "varying gain": lambda r, g: r * (1 + 0.5 * np.sin(0.02 * time(r))),
    "slow hold": lambda r, g: lag(r[time(r) // 50 * 50]),
    "quantised": lambda r, g: np.round(50 * lfilter([1], [1, -1.8, 0.995], r)),
    "chaos": stepped(lambda r, x, _: ((3.9 + 0.01 * np.tanh(r)) * x * (1 - x), 0)),
    "relay loop": stepped(lambda r, x, v: (x + 0.3 * r - np.sign(x), 0)),
    "friction": stepped(lambda r, x, v: (x + v, v + 0.1 * (r - x - v) - 1e-4 * np.sign(v))),
    "noise from rng": lambda r, g: lag(r + g.normal(size=len(r))),
    "a generator seeded from rng": lambda r, g: np.random.RandomState(g.integers(99)).rand(len(r)),
    "a fixed random plant": lambda r, g: lfilter(own(r)[:20], 1, r),
}


@pytest.mark.parametrize("function", FROZEN.values(), ids=FROZEN)
def test_frozen_noise_is_noticed(function):
    assert run(output(function)).caveats == Caveat.FROZEN_NOISE


@pytest.mark.parametrize("function", SOUND.values(), ids=SOUND)
def test_a_sound_simulator_draws_no_caveat(function):
    records = run(output(function))
    assert not records.diverged.any()
    assert not records.caveats


def test_results_that_do_not_follow_from_rng_are_noticed():
    shared = np.random.default_rng(0)
    for function in (
        lambda r, g: r + 0.01 * np.random.default_rng().normal(size=len(r)),
        lambda r, g: r * (1 + 0.1 * random.random()) + g.normal(size=len(r)),
        lambda r, g: r + shared.normal(size=len(r)),
    ):
        assert run(output(function)).caveats == Caveat.IRREPRODUCIBLE


def test_the_probe_runs_once_per_point_and_its_failure_is_not_the_points():
    calls = []

    def simulate(r, parameters, rng):
        calls.append(type(parameters) is dict)
        assert calls[-1] and r[0] != r[1]
        return r, r

    experiment = Experiment(build_system(simulator=simulate), Excitation(64))
    for seeds in (range(10), range(10, 20), range(10)):
        assert not experiment.simulate({}, seeds).caveats
    assert len(calls) == 30 + 3


def test_unread_keys_are_named_with_what_was_meant():
    def simulate(r, parameters, rng):
        return r, parameters.get("gain", 1) * parameters["offset"] * r

    point = {"gian": 2, "offset": 1, "sigma_nY": 0.1, "samples": 64, "sigma_nu": 0.1}
    assert run(simulate, point, options={"mesh": "fine"}).note == (
        "The simulator never reads `gian`. Did you mean 'gain'? "
        "The simulator never reads `sigma_nY`. Did you mean 'sigma_ny'? "
        "The simulator never reads `samples`. It belongs under [excitation]. "
        "The simulator never reads the option `mesh`."
    )


KEY = "ga", "in"


@pytest.mark.parametrize(
    "read",
    [
        lambda p: (lambda gain, **rest: gain)(**p),
        lambda p: dict(p)["".join(KEY)],
        lambda p: p.copy()["".join(KEY)],
        lambda p: ({} | p)["".join(KEY)],
        lambda p: json.loads(json.dumps(p))["".join(KEY)],
        lambda p: dict.get(p, "".join(KEY), 1),  # as compiled code reads
        lambda p: p["gain"] if p["sigma_r"] > 5 else 1,  # at other points
    ],
)
def test_any_way_of_reading_a_key_counts(read):
    assert run(lambda r, p, rng: (r, read(p) * r), {"gain": 2}).note == ""


def test_options_pass_as_typed_and_only_they_enter_the_identity():
    options = {"model": Path("rig.fmu"), "solver": "bdf", "steps": 3, "fast": True, "taps": [1]}

    def simulate(r, parameters, rng):
        assert [(parameters[k], type(parameters[k])) for k in options] == [
            (value, type(value)) for value in options.values()
        ]
        parameters["taps"].append(2)
        return r, r

    run(simulate, options=options)

    def identity(**keys):
        return json.loads(json.dumps(build_system(simulator=simulate, **keys).identity))

    assert set(identity()) == {"simulator", "code", "stream_version"}
    assert identity(options={}, timeout=5, inputs=["u"]) == identity()
    typed = [identity(options={"n": value}) for value in (1, 1.0, True, "1")]
    assert all(typed.count(one) == 1 for one in typed)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"timeout": 0}, "seconds above 0"),
        ({"timeout": "30"}, "seconds above 0"),
        ({"options": ["a"]}, "must be a table"),
        ({"options": {"sigma_r": 1}}, r"belongs under \[sweep\]"),
        ({"options": {"gain": 1}}, "both an option and a parameter"),
        ({"options": {"mesh": object()}}, "`mesh` cannot be recorded"),
    ],
)
def test_bad_keys_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        run(lambda r, p, rng: (r, r), {"gain": 2}, **keys)


def test_channels_are_rows_in_the_order_of_their_names():
    names = {"references": ["r1", "r2"], "inputs": ["u1", "u2"], "outputs": ["a", "b", "c"]}
    gain = np.array([[1, 2], [3, 4], [5, 6]])
    records = run(lambda r, p, rng: (r, gain @ r), **names)
    assert records.y.shape == (2, 2, 3, 1024)
    np.testing.assert_allclose(records.y, gain @ records.u)
    with pytest.raises(InputError, match=r"one row per channel, \(3, 1024\)"):
        run(lambda r, p, rng: (r, (gain @ r).T), **names)
    records = run(lambda r, p, rng: (r, [r[0], r[0] + np.inf]), outputs=["a", "b"])
    assert "returned b = inf at sample 0" in records.note
