"""A store survives what people and their tools ordinarily do to it."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import sweeps
from sweeps.config.load import load_config
from sweeps.results.status import read_status
from sweeps.store.storage import Folder

pytestmark = [
    pytest.mark.usefixtures("quick_disk"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]


def open_plain(store, **options):
    return xr.open_zarr(store, consolidated=False, **options)


@pytest.mark.parametrize("sums", [True, False])
def test_appending_with_xarray_loses_nothing(run, small_config, tmp_path, sums):
    config = small_config({"sums": sums})
    run(config, tmp_path)
    before, verdicts = sweeps.open_results(tmp_path), sweeps.decision_table(tmp_path)
    abs(before.G).to_dataset(name="gain").to_zarr(tmp_path, mode="a")
    # Writing every array again makes Zarr delete the chunks that hold only zeros.
    whole = open_plain(tmp_path).load().assign(phase=lambda data: data.G.imag)
    whole.drop_attrs(deep=False).assign_attrs(author="me").to_zarr(tmp_path, mode="a")
    assert "format" not in zarr.open_group(tmp_path).attrs
    zarr.open_array(tmp_path / "G").attrs["long_name"] = "gain of the rig"

    xr.testing.assert_identical(sweeps.open_results(tmp_path), before)
    assert sweeps.decision_table(tmp_path) == verdicts
    assert read_status(tmp_path, verify=True).damaged == []
    assert run(config, tmp_path).computed == 0
    assert zarr.open_group(tmp_path).attrs["format"] == "bla-sweeps"

    run(small_config({"sums": sums}, seeds=24), tmp_path)
    plain = open_plain(tmp_path)
    assert (plain.author, plain.G.long_name, plain.seeds.min()) == ("me", "gain of the rig", 24)
    np.testing.assert_array_equal(plain.gain, abs(before.G))

    with pytest.warns(UserWarning, match=r"\(gain, phase\) is left as it is"):
        run(small_config({"sums": sums}, alpha=[0.1, 0.2, 0.3], seeds=24), tmp_path)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "gain"), abs(before.G))
    assert "consolidated_metadata" not in json.loads((tmp_path / "zarr.json").read_text())
    assert open_plain(tmp_path, drop_variables=["gain", "phase"]).sizes["alpha"] == 3


def test_a_new_axis_does_not_replace_a_users_variable(run, small_config, tmp_path):
    run(small_config(), tmp_path)
    xr.Dataset({"sigma_w": 7.0}).to_zarr(tmp_path, mode="a")
    with pytest.raises(sweeps.InputError, match="would replace 'sigma_w'"):
        run(small_config(sigma_w=[0.2, 0.5]), tmp_path)
    assert read_status(tmp_path).state == "complete"


def test_a_lost_root_is_rebuilt(run, small_config, tmp_path):
    run(small_config(), tmp_path)
    root = (tmp_path / "zarr.json").read_text()
    (tmp_path / "zarr.json").unlink()
    assert run(small_config(), tmp_path).computed == 0
    assert (tmp_path / "zarr.json").read_text() == root


def cubic(r, parameters, rng):
    return r, parameters["g"] * r + parameters["K"] * r**3 + rng.normal(size=len(r))


@pytest.fixture(scope="module")
def awkward(tmp_path_factory, client):
    """A store whose parameters are called like its own arrays, or like each other."""
    store = tmp_path_factory.mktemp("awkward")
    config = {
        "system": {"simulator": cubic},
        "excitation": {"samples": 32, "settle": 3},
        "points": {"g": [1.0, 2.0], "settle": [5, 6]},
        "sweep": {"K": [0, 0.1], "k": [3], "Work": [1], "note": [2], "seeds": 4},
    }
    with pytest.warns(UserWarning, match="never reads `settle`"):
        sweeps.run(config, out=store, client=client)
    return store


def test_no_two_paths_differ_only_in_case(awkward):
    names = [path.name.lower() for path in awkward.iterdir()]
    assert len(names) == len(set(names))
    results, plain = sweeps.open_results(awkward), open_plain(awkward)
    assert results.g.values.tolist() == plain.g_.values.tolist() == [1, 2]
    assert results.settle.values.tolist() == [5, 6] and (results.settle_ == 3).all()
    np.testing.assert_array_equal(plain.set_xindex("K_").G.sel(K_=0.1), results.G.sel(K=0.1))


def test_every_array_at_the_root_opens_in_tensorstore(awkward):
    tensorstore = pytest.importorskip("tensorstore")
    arrays = dict(zarr.open_group(awkward, mode="r").arrays())
    assert {"G", "status", "point"} < arrays.keys()
    for name, array in arrays.items():
        spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": str(awkward / name)}}
        np.testing.assert_array_equal(tensorstore.open(spec).result().read().result(), array[...])


def test_results_can_be_saved_to_netcdf(awkward, tmp_path):
    pytest.importorskip("h5netcdf")
    results = sweeps.open_results(awkward)
    results.to_netcdf(tmp_path / "results.nc", engine="h5netcdf")
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "results.nc", engine="h5netcdf"), results
    )


def test_a_folder_that_a_file_manager_has_seen_counts_as_empty(run, small_config, tmp_path):
    for name in (".DS_Store", "Thumbs.db", "._store"):
        (tmp_path / name).write_bytes(b"\0")
    assert run(small_config(), tmp_path).computed == 80


def test_values_that_differ_by_rounding_are_one_point(
    run, small_config, tmp_path, assert_same_results
):
    grown, spaced = tmp_path / "grown", np.linspace(0.1, 0.5, 5)
    assert spaced[2] != 0.3
    run(small_config(alpha=[0.1, 0.3], sigma_w=0.3), grown)
    assert run(small_config(alpha=spaced, sigma_w=0.1 + 0.2), grown).computed == 120
    run(small_config(alpha=spaced, sigma_w=0.3), tmp_path / "clean")
    assert_same_results(grown, tmp_path / "clean")
    results = sweeps.open_results(tmp_path / "clean")
    assert results.alpha.values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    # A loop over the values that went in finds them, whichever way they are spelt.
    assert results.sel(alpha=spaced[2]).alpha == results.sel(alpha=0.3).alpha == 0.3
    assert results.sel(alpha=spaced).sizes["alpha"] == 5
    with pytest.raises(KeyError):
        results.sel(alpha=0.3001)
    assert (results.G - sweeps.open_results(grown).G).sizes["alpha"] == 5

    run(small_config(alpha=[1 / 3]), tmp_path / "third")
    thirds = {"start": 0, "stop": 1, "num": 4}
    assert run(small_config(alpha=thirds), tmp_path / "third").computed == 120


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ([0.3, 0.1 + 0.2], (0.3,)),
        (np.arange(-0.3, 0.35, 0.1), (-0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3)),
        ([1e-20, 1 / 3, 1.0000001, 1], (1e-20, 1 / 3, 1.0, 1.0000001)),
        ([1e13, 1e13 + 1], (1e13, 1e13 + 1)),
    ],
)
def test_only_rounding_is_tidied(small_config, typed, values):
    assert load_config(small_config(r_dc=typed)).request.values["r_dc"] == values


@pytest.mark.parametrize("on_workers", [False, True])
def test_an_old_listing_leaves_no_point_out(
    run, small_config, tmp_path, assert_same_results, monkeypatch, on_workers
):
    config = small_config({"block": 20})
    run(config, tmp_path / "clean")
    names = Folder.names
    monkeypatch.setattr(Folder, "names", lambda s, key="": names(s, key)[key.endswith("done/c") :])
    if on_workers:
        monkeypatch.setattr("sweeps.execution.stages._READ_HERE_BYTES", 0)
    run(config, tmp_path / "stale")
    assert read_status(tmp_path / "stale").state == "complete"
    assert_same_results(tmp_path / "stale", tmp_path / "clean")


def test_an_old_listing_never_makes_a_store_look_empty(
    run, small_config, tmp_path, interrupt, monkeypatch
):
    run(small_config({"block": 20}), tmp_path)
    interrupt(tmp_path)
    names = Folder.names
    monkeypatch.setattr(Folder, "names", lambda s, key="": [] if "/" in key else names(s, key))
    with pytest.raises(sweeps.InputError, match="different sweep"):
        run(small_config(root_seed=1), tmp_path)


def test_a_launcher_that_has_lost_its_lease_commits_nothing(client, small_config, tmp_path):
    from sweeps.execution.api import launch
    from sweeps.execution.reporter import Reporter

    class SleepsThroughATakeover(Reporter):
        def advance(self, steps):
            shutil.copy(tmp_path / "work/manifest/zarr.json", tmp_path / "manifest.before")
            held = json.loads((tmp_path / "work/zarr.json").read_text())
            held["attributes"]["launcher"]["token"] = "another"
            (tmp_path / "work/zarr.json").write_text(json.dumps(held))

    with pytest.raises(sweeps.RunError, match="taken over"):
        launch(small_config({"block": 1000}), tmp_path, SleepsThroughATakeover(), client=client)
    before = (tmp_path / "manifest.before").read_text()
    assert (tmp_path / "work/manifest/zarr.json").read_text() == before
    assert not (tmp_path / "G/c").exists()
