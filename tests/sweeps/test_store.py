import json
import os
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import sweeps
from sweeps.errors import DamagedStoreError
from sweeps.execution.reporter import Reporter
from sweeps.results.reader import Reader
from sweeps.results.status import read_status


@pytest.fixture(scope="module")
def config(small_config):
    return small_config(output={"block": 8})


@pytest.fixture(scope="module")
def clean(tmp_path_factory, client, config):
    store = tmp_path_factory.mktemp("store") / "clean.zarr"
    sweeps.run(config, out=store, client=client)
    return store


@pytest.fixture
def store(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "copy.zarr")


def words(status):
    assert status.flag_values == list(range(5))
    return np.array(status.flag_meanings.split())[status.values]


def test_plain_xarray_opens_the_same_aggregates_without_warnings(clean):
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(clean, consolidated=False).load()
    ours = sweeps.open_results(clean)
    assert ours.G.dims == ("alpha", "sigma_r", "frequency")
    np.testing.assert_array_equal(ours.frequency, np.arange(1, 32) / 64)
    assert set(plain.variables) == set(ours.variables)
    for name in ours.variables.keys() - {"status"}:
        assert plain[name].values.tolist() == ours[name].values.tolist()
    assert words(plain.status).tolist() == ours.status.values.tolist()


def test_zarr_reads_every_array_as_format_3_with_checksums(clean):
    with warnings.catch_warnings(action="error"):
        root = zarr.open_group(clean, mode="r")
        arrays = {p: m for p, m in root.members(max_depth=None) if isinstance(m, zarr.Array)}
        values = {path: array[...] for path, array in arrays.items()}
    for array in arrays.values():
        assert array.metadata.to_dict()["codecs"][-1]["name"] == "crc32c"
    [per_seed] = [v for path, v in values.items() if path.startswith("work") and path[-1] == "G"]
    ours = sweeps.open_results(clean, per_seed=True).G
    np.testing.assert_array_equal(per_seed.reshape(ours.shape), ours)
    assert root.attrs["format_version"] == 2
    assert root.attrs["config"]["estimator"]["dof"] == 10
    assert root.attrs["versions"]["numpy"] == np.__version__


def test_unwritten_values_read_as_nan(tmp_path, client, config):
    class Interrupt(Reporter):
        def begin(self, *_):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweeps.execution.api.launch(config, tmp_path / "s", Interrupt(), client=client)
    plain = xr.open_zarr(tmp_path / "s", consolidated=False)
    plain["status"] = plain.status.dims, words(plain.status)
    for results in (plain, sweeps.open_results(tmp_path / "s")):
        assert set(results.status.values.ravel()) == {"pending"}
        assert np.isnan(results.G.real).all() and np.isnan(results.G.imag).all()
        assert np.isnan(results.var_total).all()
    assert np.isnan(sweeps.open_results(tmp_path / "s", per_seed=True).G.imag).all()
    assert read_status(tmp_path / "s").state == "incomplete"


def test_large_aggregates_open_lazily_with_the_same_values(clean, monkeypatch):
    eager = sweeps.open_results(clean)
    monkeypatch.setattr("sweeps.results.dataset._EAGER_BYTES", 0)
    lazy = sweeps.open_results(clean)
    assert lazy.G.chunks is not None and eager.G.chunks is None
    xr.testing.assert_identical(lazy.compute(), eager)


def test_selections_agree_across_chunk_borders(tmp_path, client, small_config, monkeypatch):
    monkeypatch.setattr("sweeps.store.dense._CHUNK_BYTES", 4 * 16 * 31)
    monkeypatch.setattr("sweeps.execution.stages._READ_HERE_BYTES", 0)
    config = small_config(sigma_w=[0.1, 0.2, 0.3, 0.4, 0.5], seeds=3)
    sweeps.run(config, out=tmp_path / "s", client=client)
    reader = Reader(tmp_path / "s")
    assert reader.arrays["G"].grid == (2, 3, 1, 1)
    plain = xr.open_zarr(tmp_path / "s", consolidated=False).G
    where = {"sigma_w": [1, 2, 4], "sigma_r": [1]}
    np.testing.assert_array_equal(reader.read(["G"], where)["G"], plain.isel(where))
    assert np.isfinite(plain).all()


@pytest.mark.parametrize("kind", ["file", "folder", "other zarr", "partial download"])
def test_a_path_that_holds_something_else_is_left_alone(tmp_path, client, config, snapshot, kind):
    place = tmp_path / "place"
    if kind == "file":
        place.write_text("thesis")
    elif kind == "other zarr":
        zarr.open_group(place, mode="w").attrs["format"] = "other"
    else:
        place.mkdir()
        (place / ("notes.txt" if kind == "folder" else "film.partial")).write_text("thesis")
    before = snapshot(tmp_path)
    with pytest.raises(sweeps.InputError, match="not a bla-sweeps store"):
        sweeps.run(config, out=place, client=client)
    assert snapshot(tmp_path) == before


def edit(path, change):
    group = json.loads(path.read_text())
    change(group["attributes"])
    path.write_text(json.dumps(group))


@pytest.mark.parametrize("key", ["zarr.json", "work/manifest/zarr.json"])
def test_a_newer_format_is_refused_with_advice(store, key):
    edit(store / key, lambda attributes: attributes.update(format_version=3))
    with pytest.raises(sweeps.InputError, match="Upgrade"):
        sweeps.open_results(store)


def test_a_changed_or_lost_manifest_is_noticed(store, client, config):
    manifest = store / "work/manifest/zarr.json"
    edit(manifest, lambda attributes: attributes["manifest"].update(fs=2.0))
    with pytest.raises(DamagedStoreError, match=r"manifest/zarr\.json"):
        sweeps.open_results(store)
    manifest.unlink()
    with pytest.raises(DamagedStoreError, match=r"manifest/zarr\.json"):
        sweeps.run(config, out=store, client=client)


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


HARM = {"flipped": flip, "emptied": lambda path: path.write_bytes(b""), "lost": os.remove}


@pytest.mark.parametrize("harm", HARM)
@pytest.mark.parametrize(
    "pattern",
    ["G/c/0/0/0", "alpha/c/0", "G/zarr.json", "work/*/summaries/c/4", "work/*/var_total/c/1/2/0"],
)
def test_verify_finds_damage_and_the_next_run_mends_it(
    bla, store, clean, client, config, assert_same_results, pattern, harm
):
    [path] = store.glob(pattern)
    HARM[harm](path)
    result = bla("status", store, "--verify", "--format", "json")
    assert result.exit_code == 1
    assert json.loads(result.stdout)["damaged"] == [path.relative_to(store).as_posix()]
    assert read_status(store).tasks["pending"] == pattern.startswith("work")
    sweeps.run(config, out=store, client=client)
    assert bla("status", store, "--verify").exit_code == 0
    assert_same_results(store, clean)


@pytest.mark.parametrize("harm", HARM)
def test_damage_is_never_read_silently(store, harm):
    HARM[harm](store / "G/c/0/0/0")
    HARM[harm](next(store.glob("work/*/G/c/0/0/0")))
    with pytest.raises(DamagedStoreError, match="--verify"):
        sweeps.open_results(store)
    with pytest.raises(DamagedStoreError, match="--verify"):
        sweeps.open_results(store, per_seed=True).G.compute()


@pytest.mark.parametrize("sums", [True, False])
@pytest.mark.parametrize("sigma_r", [1, [1, 2]])
def test_a_store_of_one_point_or_row_is_not_taken_for_damaged(
    tmp_path, run, small_config, sigma_r, sums
):
    run(small_config({"sums": sums}, alpha=0.1, sigma_r=sigma_r), tmp_path)
    assert read_status(tmp_path, verify=True).damaged == []
    (tmp_path / "status/zarr.json").write_text("[]")
    assert read_status(tmp_path, verify=True).damaged == ["status/zarr.json"]


def test_damage_met_while_aggregating_is_computed_again(
    store, tmp_path, client, small_config, assert_same_results, monkeypatch
):
    monkeypatch.setattr("sweeps.execution.run._VERIFY_BYTES", 0)
    flip(next(store.glob("work/*/summaries/c/0")))
    with pytest.warns(UserWarning, match="damaged"):
        sweeps.run(small_config(seeds=24), out=store, client=client)
    sweeps.run(small_config(seeds=24), out=tmp_path / "fresh", client=client)
    assert_same_results(store, tmp_path / "fresh")


def test_a_task_is_marked_done_only_after_its_chunks_are_synced(
    tmp_path, client, small_config, monkeypatch
):
    synced, early = set(), []
    fsync, replace = os.fsync, os.replace

    def record(descriptor):
        fsync(descriptor)
        synced.add(os.fstat(descriptor).st_ino)

    def watch(source, target):
        if target.match("done/c/*"):
            segment = target.parents[2]
            chunks = [p for p in segment.glob("*/c/**/*") if p.is_file() and "done" not in p.parts]
            assert len(chunks) == 4
            early.append(
                [p for c in chunks for p in (c, c.parent) if p.stat().st_ino not in synced]
            )
        replace(source, target)

    monkeypatch.setattr(os, "fsync", record)
    monkeypatch.setattr(os, "replace", watch)
    sweeps.run(small_config(output={"block": 1000}), out=tmp_path / "s", client=client)
    assert early == [[]]
