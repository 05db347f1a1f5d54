"""Stores of every released format keep working. Never write these archives again."""

import shutil
from pathlib import Path

import pytest
import xarray
import zarr

import sweeps
from sweeps.results.status import read_status

# format1.zip holds a sweep that was run with seeds = 4, and then grown to this.
CONFIG = {
    "system": {"equations": "y[t] = u[t-1] * (1 + w[t])\nu[t] = r[t] - alpha * y[t]"},
    "excitation": {"samples": 64, "band": [0.0, 0.3]},
    "sweep": {"alpha": 0.3, "sigma_w": [0.2], "sigma_r": [1, 3], "seeds": 20},
}
# What its config left to the defaults of that release.
METHOD = {"estimator": {"method": "fast_lpm"}}


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), tmp_path / "old")
    return tmp_path / "old"


def test_format_1_opens_whole(old, client, tmp_path, assert_same_results):
    status = read_status(old, verify=True)
    assert (status.state, status.damaged) == ("complete", [])
    [row] = sweeps.decision_table(old)
    assert (row["seeds"], row["type_ii"]) == (20, "yes")
    sweeps.run(CONFIG | METHOD, out=tmp_path / "new", client=client)
    assert_same_results(old, tmp_path / "new")


def test_format_1_can_be_grown(old, client, tmp_path, assert_same_results):
    larger = CONFIG | {"sweep": CONFIG["sweep"] | {"sigma_w": [0.1, 0.2], "seeds": 24}}
    sweeps.run(larger, out=old, client=client)
    sweeps.run(larger | METHOD, out=tmp_path / "new", client=client)
    assert_same_results(old, tmp_path / "new")


def test_format_1_gets_its_verdicts_from_its_sums_and_is_not_changed(old, snapshot):
    shutil.rmtree(old / "work/contrasts/c")
    before = snapshot(old)
    [row] = sweeps.decision_table(old)
    assert row["type_ii"] == "yes"
    assert (sweeps.open_results(old).settle == 0).all()
    assert snapshot(old) == before


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_format_1_is_protected_from_its_next_run_on(old, run, tmp_path):
    unprotected = shutil.copytree(old, tmp_path / "unprotected")
    zarr.open_group(old).attrs["author"] = "me"
    before = sweeps.open_results(old)
    assert run(CONFIG, old).computed == 0
    assert set(zarr.open_group(old).attrs) == {
        "format",
        "format_version",
        "config",
        "versions",
        "author",
    }
    assert not (old / "work/contrasts").exists()
    for store in (old, unprotected):
        abs(before.G).to_dataset(name="gain").to_zarr(store, mode="a")
    xarray.testing.assert_allclose(sweeps.open_results(old).G, before.G, rtol=1e-12)
    assert read_status(old, verify=True).state == "complete"
    with pytest.raises(sweeps.RunError, match="another program has replaced them"):
        sweeps.open_results(unprotected)
