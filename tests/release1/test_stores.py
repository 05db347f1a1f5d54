"""Stores that release 1 wrote open whole, resume and grow, with the numbers that it gives."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import release1_probes as probes

import sweeps

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")

NAMES_A_METHOD = json.loads(Path(__file__).with_name("surface.json").read_text())["sweeps"]
MEASURED = ["named_measured", "default_measured"]


def configs(name):
    return json.loads(Path(f"{name}.json").read_text())


def contents(store):
    return {path: path.read_bytes() for path in Path(store).rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", [*NAMES_A_METHOD, *MEASURED])
def test_a_store_opens_whole_and_reading_changes_nothing(name, assert_as_recorded):
    store, interrupted = f"{name}.zarr", name.endswith("interrupted")
    before = contents(store)
    state = "stored" if interrupted else "finished"
    assert_as_recorded(probes.store_numbers(store), f"{name}.{state}")
    status = json.loads(probes.bla("status", store, "--json"))
    assert status["state"] == ("incomplete" if interrupted else "complete")
    assert sweeps.decision_table(store)[0]["status"] == ("pending" if interrupted else "ok")
    assert contents(store) == before


@pytest.mark.parametrize("name", NAMES_A_METHOD)
def test_a_store_resumes_and_grows_under_its_config(name, client, tmp_path, assert_as_recorded):
    store = shutil.copytree(f"{name}.zarr", tmp_path / "copy.zarr")
    for config, state in zip(configs(name).values(), ("finished", "grown"), strict=True):
        sweeps.run(config, out=store, client=client)
        assert_as_recorded(probes.store_numbers(store), f"{name}.{state}")
    assert json.loads(probes.bla("status", store, "--json", "--verify"))["state"] == "complete"


@pytest.mark.parametrize("name", NAMES_A_METHOD)
def test_a_config_runs_afresh(name, client, tmp_path, assert_as_recorded):
    """With a named method it gives the same numbers, and without one the same variables."""
    sweeps.run(configs(name)["config"], out=tmp_path / "new.zarr", client=client)
    numbers = probes.store_numbers(tmp_path / "new.zarr")
    if NAMES_A_METHOD[name]:
        assert_as_recorded(numbers, f"{name}.finished")
    for key, old in np.load(f"{name}.finished.npz").items():
        assert numbers[key].shape == old.shape, key
        assert key == "status" or np.isfinite(numbers[key][np.isfinite(old)]).all(), key


def test_parameters_keep_names_that_results_use_too(tmp_path):
    rows = sweeps.decision_table("default_simulator.zarr", {"output": 2, "note": 4})
    keys = ("output", "input", "point", "settle", "note", "cause", "mode")
    assert [[row[key] for key in keys] for row in rows] == [[2, 0, 1, 3, 4, 5, 6]]
    [row] = sweeps.decision_table("named_simulator.zarr")
    assert [row[key] for key in ("output", "note", "cause", "settle")] == [2, 1, 0, 3]
    for store in ("default_simulator.zarr", "named_simulator.zarr"):
        probes.bla("report", store, "--out", tmp_path / "report.html")
        columns = probes.bla("query", store).splitlines()[0].split(",")
        assert len(set(columns)) == len(columns) and {"output", "note", "settle"} <= set(columns)


@pytest.mark.parametrize("name", MEASURED)
def test_a_measurement_keeps_its_verdict(name):
    assert sweeps.decision_table(f"{name}.zarr")[0]["type_i"] == "yes"  # the device is a cubic


def test_a_measurement_file_that_names_its_method_gives_the_same_numbers(
    tmp_path, assert_as_recorded
):
    probes.bla("analyze", "bench/named.toml", "--out", tmp_path / "new.zarr")
    assert_as_recorded(probes.store_numbers(tmp_path / "new.zarr"), "named_measured.finished")
