import errno
import itertools
import os
import time

import numpy as np
import pytest

import sweeps
from sweeps.execution.api import launch
from sweeps.execution.reporter import Reporter
from sweeps.results.status import read_status
from sweeps.store.storage import Folder


def test_a_finished_store_is_left_as_it_is(run, small_config, tmp_path, snapshot):
    assert run(small_config(), tmp_path).computed == 80
    before = snapshot(tmp_path)
    assert run(small_config(alpha=[0.3, 0.1]) | {"cluster": {"workers": 1}}, tmp_path).computed == 0
    assert {key for key, _ in snapshot(tmp_path).items() ^ before.items()} == {"work/zarr.json"}


@pytest.mark.parametrize("per_seed", [True, False])
def test_growing_reuses_all_finished_work_and_equals_a_clean_run(
    run, small_config, tmp_path, assert_same_results, per_seed
):
    output = {"per_seed": per_seed}
    steps = [
        {"seeds": 5},
        {"seeds": 5, "alpha": [0.3, 0.2, 0.1, 0.0]},
        {"seeds": 37, "alpha": [0.0, 0.1, 0.2, 0.3]},
        {"seeds": 40, "alpha": [0.0, 0.1, 0.2, 0.3], "sigma_r": [0.5, 1, 2], "sigma_ny": [0, 0.1]},
    ]
    outcomes = [run(small_config(output, **step), tmp_path / "grown") for step in steps]
    assert [(o.reused, o.computed) for o in outcomes] == [(0, 20), (20, 20), (40, 256), (296, 664)]
    run(small_config(output, **steps[-1]), tmp_path / "clean")
    assert_same_results(tmp_path / "grown", tmp_path / "clean")


@pytest.mark.parametrize("block", [1, 7, 45, 1000])
def test_results_do_not_depend_on_how_work_is_cut(
    run, small_config, tmp_path, assert_same_results, monkeypatch, block
):
    run(small_config(), tmp_path / "default")
    monkeypatch.setattr("sweeps.planning.tiling._PER_SEED_CHUNK_BYTES", 16 * 31 * 6)
    run(small_config({"block": block}), tmp_path / "cut")
    assert_same_results(tmp_path / "cut", tmp_path / "default")


def test_removing_values_or_seeds_deletes_nothing(run, small_config, tmp_path):
    run(small_config(), tmp_path)
    before = sweeps.open_results(tmp_path)
    assert run(small_config(alpha=0.3, seeds=10), tmp_path).computed == 0
    assert sweeps.open_results(tmp_path).equals(before)
    assert run(small_config(), tmp_path).computed == 0


def test_combinations_that_no_run_asked_for_are_not_computed(run, small_config, tmp_path):
    run(small_config(), tmp_path)
    assert run(small_config(alpha=[0.3], sigma_r=[1, 2, 4]), tmp_path).computed == 20
    results = sweeps.open_results(tmp_path)
    assert results.seeds.values.tolist() == [[20, 20, 0], [20, 20, 20]]
    assert results.status.sel(alpha=0.1, sigma_r=4) == "pending"
    assert read_status(tmp_path).state == "complete"


def test_dropped_work_of_an_interrupted_run_is_not_resumed(run, client, small_config, tmp_path):
    class Interrupt(Reporter):
        def begin(self, *_):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        launch(small_config({"block": 10}, seeds=1000), tmp_path, Interrupt(), client=client)
    assert run(small_config(alpha=[0.3]), tmp_path).computed == 40
    assert sweeps.open_results(tmp_path).status.values.tolist() == [["pending"] * 2, ["ok"] * 2]


NFIR = "y[t] = u[t-1] + u[t-2] * w[t]**2\nu[t] = r[t] - alpha * y[t]"


@pytest.mark.parametrize(
    ("table", "keys", "shown"),
    [
        ("excitation", {"samples": 128}, "samples is 64 in the store and 128 in the config"),
        ("estimator", {"dof": 8}, "estimator.dof is 10 in the store and 8"),
        ("sweep", {"root_seed": 1}, "root_seed is 0 in the store and 1"),
        ("sweep", {"sigma_w": 0.6}, "sigma_w is 0.5 in the store and 0.6"),
        ("sweep", {"sigma_ny": 0.1}, "sigma_ny is 0.0 in the store and 0.1"),
        ("output", {"per_seed": False}, "per_seed is true in the store and false"),
        ("system", {"equations": NFIR.replace("t-2", "t-3")}, r"\+ .*u\[t ?- ?3\]"),
    ],
)
def test_another_sweep_is_refused_with_the_difference(
    run, small_config, tmp_path, snapshot, table, keys, shown
):
    config = small_config(system={"equations": NFIR})
    run(config, tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(sweeps.InputError, match=shown):
        run(config | {table: config.get(table, {}) | keys}, tmp_path)
    assert snapshot(tmp_path) == before


def test_comments_and_spacing_in_equations_are_no_difference(run, small_config, tmp_path):
    run(small_config(system={"equations": NFIR}), tmp_path)
    retyped = NFIR.replace(" + ", "+") + "  # feedback"
    assert run(small_config(system={"equations": retyped}), tmp_path).computed == 0


def test_a_run_cut_off_at_any_write_resumes_to_a_clean_result(
    run, client, small_config, tmp_path, assert_same_results, monkeypatch
):
    """Creation, computing, growth and aggregation each stop dead at every one of their writes."""
    output = {"block": 1000, "per_seed": False}
    first, grown = small_config(output, seeds=2), small_config(output, seeds=3)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    run(grown, tmp_path / "clean")
    put = Folder.put
    allowed = [0]

    def dying_put(self, key, *parts, **options):
        allowed[0] -= 1
        if allowed[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        put(self, key, *parts, **options)

    for writes in itertools.count():
        store = tmp_path / str(writes)
        allowed[0] = writes
        with monkeypatch.context() as patch:
            patch.setattr(Folder, "put", dying_put)
            try:
                run(first, store)
                run(grown, store)
                break
            except sweeps.RunError as error:
                assert "is full" in str(error)
        if writes > 1:  # the first two make the place a store
            partial = sweeps.open_results(store)
            assert ((partial.status == "ok") == np.isfinite(partial.G).all("frequency")).all()
        run(grown, store)
        assert_same_results(store, tmp_path / "clean")
    assert writes > 40


def test_an_interrupted_run_keeps_what_it_finished(
    run, client, small_config, tmp_path, assert_same_results
):
    class Interrupt(Reporter):
        def advance(self, steps):
            raise KeyboardInterrupt

    config = small_config({"block": 4})
    with pytest.raises(KeyboardInterrupt):
        launch(config, tmp_path / "resumed", Interrupt(), client=client)
    while any(worker.active_keys for worker in client.cluster.workers.values()):
        time.sleep(0.01)
    done = read_status(tmp_path / "resumed").realisations["done"]
    assert 0 < done < 80
    (tmp_path / "resumed" / f"zarr.json.{'0' * 32}.partial").write_text("{")
    assert run(config, tmp_path / "resumed").computed == 80 - done
    assert not list(tmp_path.rglob("*.partial"))
    run(config, tmp_path / "clean")
    assert_same_results(tmp_path / "resumed", tmp_path / "clean")
