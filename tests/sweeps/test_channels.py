"""Sweeps of systems with several inputs and outputs."""

import numpy as np
import pytest
import xarray as xr

import sweeps
from sweeps.config.load import load_config
from sweeps.results.reader import Reader
from sweeps.results.status import read_status

pytestmark = pytest.mark.usefixtures("quick_disk")


def coupled(output=None, **sweep):
    return {
        "system": {"name": "two_by_two"},
        "excitation": {"samples": 64, "levels": [1.0, 0.5]},
        "sweep": {"c": [0.0, 0.1], "sigma_r": [1, 2], "seeds": 40} | sweep,
        "output": output or {},
    }


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("channels")
    sweeps.run(coupled(), out=store, client=client)
    return store


def test_the_matrix_of_the_linear_plant_is_found_within_its_variance(store):
    results = sweeps.open_results(store)
    assert results.G.dims == ("c", "sigma_r", "output", "input", "frequency")
    assert (list(results.output.values), list(results.input.values)) == (["y1", "y2"], ["u1", "u2"])
    delay = np.exp(-2j * np.pi * results.frequency.values)
    lags = np.array([(1 - pole) * delay / (1 - pole * delay) for pole in (0.5, 0.7)])
    truth = lags[:, None] * np.array([[1, 0.4], [-0.4, 1]])[..., None]
    linear = results.sel(c=0)
    # 248 values, each of mean 1 and variance 1.
    assert (abs(linear.G - truth) ** 2 / linear.var_total).mean() == pytest.approx(1, abs=0.25)
    # The second input has half the level, so its column has about four times the variance.
    ratio = linear.var_noise.sel(input="u2") / linear.var_noise.sel(input="u1")
    assert ratio.mean() == pytest.approx(4, rel=0.15)

    single = sweeps.open_results(store, per_seed=True).sel(c=0)
    assert single.G.dims == ("sigma_r", "seed", "output", "input", "frequency")
    assert (single.G.var("seed", ddof=1) / 40 / linear.var_total).mean() == pytest.approx(
        1, abs=0.1
    )
    plain = xr.open_zarr(store, consolidated=False)
    np.testing.assert_array_equal(plain.G, results.G)
    assert plain.outputs == ["y1", "y2"]
    np.testing.assert_allclose(Reader(store).unsmoothed([0, 0])[0], linear.G[0], rtol=1e-9)


def test_only_the_nonlinear_output_is_type_i(store):
    verdicts = {(row["c"], row["output"]): row["type_i"] for row in sweeps.decision_table(store)}
    assert verdicts[0, "y1"] == verdicts[0, "y2"] == verdicts[0.1, "y1"] == "no"
    assert verdicts[0.1, "y2"] == "yes"


@pytest.mark.parametrize("sums", [True, False])
def test_a_grown_store_equals_a_clean_one(run, store, tmp_path, assert_same_results, sums):
    output = {"sums": sums, "per_seed": True, "block": 7}
    run(coupled(output, c=[0.1], seeds=5), tmp_path)
    run(coupled(output), tmp_path)
    assert_same_results(tmp_path, store)
    assert read_status(tmp_path, verify=True).state == "complete"


def three_outputs(r, parameters, rng):
    return r, np.array([[1], [2], [3]]) * r[0] + 0.01 * rng.normal(size=(3, r.shape[-1]))


def test_a_simulator_may_have_more_outputs_than_inputs(client, tmp_path):
    config = {
        "system": {"simulator": three_outputs, "outputs": ["a", "b", "c"]},
        "excitation": {"samples": 32},
        "sweep": {"seeds": 4},
    }
    results = sweeps.run(config, out=tmp_path, client=client)
    assert dict(results.G.sizes) == {"output": 3, "input": 1, "frequency": 15}
    np.testing.assert_allclose(results.G.sel(output="c"), 3, atol=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"excitation": {"levels": [1.0]}}, "levels"),
        ({"excitation": {"kind": "periodic_noise"}}, "multisine"),
        ({"estimator": {"method": "fast_lrm"}}, "fast_lrm"),
        (
            {"system": {"simulator": three_outputs, "outputs": ["a", "b"]}, "sweep": {"output": 1}}
            | {"excitation": {}},
            "'output' names a part of the results",
        ),
    ],
)
def test_what_cannot_work_with_several_channels_is_refused_at_once(change, message):
    with pytest.raises(sweeps.InputError, match=message):
        load_config(coupled() | change)
