"""Several inputs and outputs, and records that do not repeat, through the commands."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import sweeps
from sweeps.recordings.api import analyze

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")
GAINS = np.array([[1, 0.5], [-0.3, 2]])


def plant(bench, u):
    """Outputs for inputs of shape (..., input, time)."""
    y = bench.device(GAINS @ u)
    return y + bench.noise(y, 1e-3)


def response(bench, result):
    return GAINS[..., np.newaxis] * bench.response(result.frequency.values)


@pytest.mark.parametrize("suffix", ["csv", "wav"])
def test_a_design_for_two_inputs_tells_which_output_is_nonlinear(bench, bla, suffix):
    from scipy.io import wavfile

    bla(f"multisine --out m --samples 256 --seeds 4 --input-levels 1,0.5 --format {suffix}")
    paths = sorted(Path("m/references").iterdir())
    assert len(paths) == 2 * 4 * 2
    for path in paths:
        wav = suffix == "wav"
        r = wavfile.read(path)[1].T if wav else np.loadtxt(path, delimiter=",", skiprows=1).T[1:]
        assert r[0].std() == pytest.approx(2 * r[1].std())
        u = np.tile(np.roll(r, bench.rng.integers(256), axis=1), 3)
        y = plant(bench, u) + [[0], [0.1]] * u[0] ** 3
        if wav:
            wavfile.write(f"m/recordings/{path.name}", 1, np.vstack([u, y]).T)
        else:
            table, header = np.vstack([u, y]).T, "u1,u2,y1,y2"
            np.savetxt(
                f"m/recordings/{path.name}", table, delimiter=",", header=header, comments=""
            )
    assert "4 realisations of 2 experiments" in bla("analyze m/measurement.toml --out s").stdout
    results = sweeps.open_results("s")
    assert results.G.dims == ("sigma_r", "output", "input", "frequency")
    np.testing.assert_allclose(results.G[1, 0], response(bench, results)[0], atol=0.02)
    rows = json.loads(bla("table s --format json").stdout)
    assert [(row["type_i"], row["type_ii"]) for row in rows] == [("no", "no"), ("yes", "no")]


def test_arrays_may_have_an_experiment_axis(bench, bla):
    first, second = np.split(bench.record(realisations=4)[1], 2)
    u = np.array([[first, second], [first, -second]]).transpose(2, 0, 1, 3)
    np.savez("a", u=u, y=plant(bench, u))
    result = analyze("a.npz", u="u", y="y", axes="realisation,experiment,channel,sample")
    assert (result.method, result.input.values.tolist()) == ("robust", ["u[0]", "u[1]"])
    np.testing.assert_allclose(result.G, response(bench, result), atol=5e-3)


def test_one_experiment_with_independent_inputs_is_enough(bench, bla):
    u = bench.record(realisations=2)[1]
    y = plant(bench, u)
    np.savez("a", a=u[0], b=u[1], **{"=c": y[0]}, d=y[1])
    printed = bla("analyze a.npz --u a --u b --y =c,d --format csv").stdout
    rows = list(csv.DictReader(printed.splitlines()))
    pairs = [("'=c", "a"), ("'=c", "b"), ("d", "a"), ("d", "b")]
    assert [(row["output"], row["input"]) for row in rows[::100]] == pairs
    G = np.array([float(row["G_real"]) + 1j * float(row["G_imag"]) for row in rows])
    expected = GAINS.reshape(4, 1) * bench.response(np.arange(1, 101) / 256)
    np.testing.assert_allclose(G, expected.ravel(), atol=0.02)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("--u a --u twin --y y", "'a' in a.npz and 'twin' in a.npz are not independent"),
        ("--u a --u a --y y", "named twice"),
        ("--u a --u twin --r r --y y", "one reference (--r) per input"),
    ],
)
def test_inputs_that_cannot_work_are_refused(bench, refusal, names, message):
    r, u, y = bench.record()
    np.savez("a", r=r, a=u, twin=2 * u, y=y)
    assert message in refusal(f"a.npz {names}")


@pytest.mark.parametrize("flags", ["", "--method arbitrary_lpm", "--r r"])
def test_a_record_that_does_not_repeat_gets_arbitrary_lpm(bench, estimate, refusal, flags):
    r = bench.rng.standard_normal(2000)
    np.savez("a", r=r, u=2 * r, y=lfilter([0, 2, 1], 1, r) + bench.noise(r, 1e-3))
    result = estimate(f"a.npz --u u --y y {flags}")
    assert len(result.G) == 999
    np.testing.assert_allclose(result.G, bench.response(result.frequency), atol=5e-3)
    assert "noise cannot be told from distortion" in result.said
    assert np.isnan(result.var_noise).all()
    assert "Lower --offset" in refusal(f"a.npz --u u --y y --offset 2000 {flags}")
    assert "--method arbitrary_lpm" in refusal("a.npz --u u --y y --samples 500")
