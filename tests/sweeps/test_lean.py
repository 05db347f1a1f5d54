"""Stores without sums give what stores with sums give."""

import json
import shutil

import numpy as np
import pytest

import sweeps
from bla_engine.simulation import settling
from bla_engine.simulation.engine import Engine
from sweeps.config.load import load_config
from sweeps.planning.cost import make_plan
from sweeps.results.collect import Collector
from sweeps.results.reader import Reader
from sweeps.results.status import read_status

pytestmark = pytest.mark.usefixtures("quick_disk")
LEAN = {"sums": False, "block": 80}


def size_of(store):
    return sum(path.stat().st_size for path in store.rglob("*") if path.is_file())


@pytest.fixture
def assert_as_with_sums(run, tmp_path, assert_same_results):
    def compare(store, config):
        full = tmp_path / "full"
        run(config | {"output": {"per_seed": config["output"].get("per_seed", False)}}, full)
        assert_same_results(store, full)
        for name in ("statistics", "shares"):
            ours, theirs = (Reader(each).read([name])[name] for each in (store, full))
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)
        assert read_status(store, verify=True).state == "complete"
        shutil.rmtree(full)

    return compare


def test_a_lean_store_grows_by_recomputing_only_what_it_must(
    run, small_config, tmp_path, assert_as_with_sums
):
    more = {"alpha": [0.0, 0.1, 0.3]}
    steps = [
        ({}, 80),
        ({}, 0),
        (more, 40),  # one new row
        (more | {"seeds": 10}, 0),
        (more | {"seeds": 24}, 144),  # every row, from its first seed
        (more | {"seeds": 24, "sigma_r": [1, 2, 4]}, 216),
        (more | {"seeds": 24, "sigma_r": [1, 2, 4], "sigma_w": [0.5, 3.0]}, 216),  # some unstable
    ]
    for keys, computed in steps:
        assert run(small_config(LEAN, **keys), tmp_path / "lean").computed == computed
        assert read_status(tmp_path / "lean").realisations["done"] >= 40
    assert_as_with_sums(tmp_path / "lean", small_config(LEAN, **steps[-1][0]))


def test_a_lean_store_can_keep_per_seed_results(
    run, small_config, tmp_path, assert_as_with_sums, monkeypatch
):
    monkeypatch.setattr("sweeps.planning.tiling._PER_SEED_CHUNK_BYTES", 16 * 31 * 6)
    config = small_config(LEAN | {"per_seed": True})
    run(config, tmp_path / "lean")
    assert_as_with_sums(tmp_path / "lean", config)


def test_an_interrupted_lean_store_shows_its_finished_rows_and_resumes(
    run, small_config, tmp_path, interrupt, assert_as_with_sums
):
    config, store = small_config(LEAN | {"block": 40}), tmp_path / "lean"
    run(config, store)
    interrupt(store)
    assert [row["status"] for row in sweeps.decision_table(store)] == ["ok", "pending"]
    assert run(config, store).computed == 40
    assert_as_with_sums(store, config)


def test_damage_to_the_only_copy_is_computed_again(
    run, small_config, tmp_path, assert_as_with_sums, monkeypatch
):
    monkeypatch.setattr("sweeps.store.dense._CHUNK_BYTES", 2 * 16 * 31)  # one row per chunk
    store, output = tmp_path / "lean", LEAN | {"block": 40}
    run(small_config(output, seeds=16), store)
    run(small_config(output, seeds=20), store)
    run(small_config(output, seeds=20, alpha=[0.1, 0.3, 0.4]), store)
    (store / "G/c/0/0/0").unlink()
    assert read_status(store, verify=True).damaged == ["G/c/0/0/0"]
    # The segment with 16 seeds must not pass a copy of the lost results off as its own.
    assert run(small_config(output, seeds=16, alpha=[0.1]), store).computed == 32
    grown = small_config(output, seeds=20, alpha=[0.1, 0.3, 0.4])
    assert run(grown, store).computed == 40
    assert_as_with_sums(store, grown)


@pytest.mark.parametrize("sigma_r", [1.0, [0.1, 0.2, 30.0]])
def test_results_copied_by_the_chunk_equal_those_copied_by_the_point(
    run, tmp_path, monkeypatch, sigma_r
):
    equations = "y[t] = a*y[t-1] + u[t-1] + b*y[t-1]**2 + w[t]\nu[t] = r[t]"
    config = {
        "system": {"equations": equations},
        "excitation": {"samples": 64},
        "sweep": {"a": [0.1, 0.3, 1.5], "b": [0, 0.05], "sigma_w": 0.1},
        "output": LEAN | {"block": 30},
    }
    config["sweep"] |= {"sigma_r": sigma_r, "seeds": 5}
    monkeypatch.setattr("sweeps.store.dense._CHUNK_POINTS", 12)
    with monkeypatch.context() as patch:
        patch.delattr(Collector, "find")
        run(config, tmp_path / "chunks")
    monkeypatch.setattr(Collector, "_only_source", None)
    run(config, tmp_path / "points")
    names = Reader(tmp_path / "points").arrays
    ours, theirs = (Reader(tmp_path / store).read(names) for store in ("chunks", "points"))
    assert {*theirs["status"].flat} == {"ok", "diverged"} and any(theirs["note"].flat)
    np.testing.assert_equal(ours, theirs)


def test_points_taken_in_bunches_give_the_same_bits_and_fail_alone(
    run, small_config, tmp_path, monkeypatch
):
    def find_settling(experiment, point):
        if (point["alpha"], point["sigma_r"]) == (0.2, 2):
            raise ValueError("no probe here")
        return real(experiment, point)

    real, results = settling.find_settling, []
    monkeypatch.setattr(settling, "find_settling", find_settling)
    config = small_config(LEAN | {"block": 1000}, alpha=[0.1, 0.2, 0.3, 0.4, 2.0])
    for bunch in (1, 7):
        monkeypatch.setattr(Engine, "bunch", bunch)
        run(config, store := tmp_path / str(bunch))
        results.append(Reader(store).read(Reader(store).arrays))
    assert results[1]["status"].tolist() == [
        ["ok", "ok"], ["ok", "failed"], ["ok", "ok"], ["ok", "ok"], ["unstable", "unstable"]
    ]  # fmt: skip
    np.testing.assert_equal(*results)


def test_a_lean_point_takes_under_40_kb_as_planned(run, small_config, tmp_path):
    config = small_config({"sums": False}, alpha=[0, 0.1, 0.2, 0.3], seeds=4) | {"excitation": {}}
    run(config, tmp_path)
    assert 20_440 * 8 < size_of(tmp_path) < 30_000 * 8
    plan = make_plan(load_config(config))
    assert plan.bytes == pytest.approx(size_of(tmp_path), rel=0.15)  # the rest is metadata
    assert plan.files == sum(path.is_file() for path in tmp_path.rglob("*"))


def test_what_needs_the_sums_says_so(run, bla, small_config, tmp_path, monkeypatch):
    config = small_config(LEAN, sigma_r=[1, 2, 4]) | {"estimator": {"method": "fast_lpm"}}
    run(config, tmp_path)
    refused = bla("table", tmp_path, "--where", "sigma_r=1,2")
    assert refused.exit_code == 2 and "sums = false" in refused.stderr
    assert bla("query", tmp_path, "--where", "sigma_r=1").exit_code == 0
    with pytest.raises(sweeps.InputError, match="needs the sums"):
        Reader(tmp_path).unsmoothed([0, 0])

    for module in ("store.dense", "planning.growth", "planning.tiling", "results.collect"):
        monkeypatch.setattr(f"sweeps.{module}.METHOD_VERSION", 99)
    assert np.isfinite(sweeps.open_results(tmp_path).G).all()
    with pytest.raises(sweeps.InputError, match="another release"):
        sweeps.decision_table(tmp_path)
    assert run(config, tmp_path).computed == 120
    assert len(list(tmp_path.glob("work/*/done"))) == 1


def test_the_plan_suggests_it_where_sums_dominate(bla, tmp_path):
    def notes(num, seeds):
        (tmp_path / "map.toml").write_text(
            '[system]\nname = "nfir"\n[sweep]\nsigma_w = 0.5\nsigma_r = [1, 2]\n'
            f"alpha = {{ start = 0, stop = 0.3, num = {num} }}\nseeds = {seeds}\n"
            "[excitation]\nsamples = 64\n"
        )
        return json.loads(bla("plan", tmp_path / "map.toml", "--format", "json").stdout)["notes"]

    assert "sums = false" in notes(5000, 16)[0]
    assert notes(2, 16) == notes(5000, 1000) == []


def test_a_run_that_cannot_fit_does_not_start_unasked(run, small_config, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=100_000))
    with pytest.raises(sweeps.InputError, match=r"needs \d+ kB.*sums = false.*check_space"):
        run(small_config(), tmp_path / "full")
    assert not (tmp_path / "full").exists()
    assert run(small_config({"check_space": False}), tmp_path / "full").computed == 80
    assert run(small_config(), tmp_path / "full").computed == 0
    with pytest.raises(sweeps.InputError, match="nothing was started"):
        run(small_config(seeds=40), tmp_path / "full")
    assert read_status(tmp_path / "full").state == "complete"
    assert run(small_config({"sums": False}), tmp_path / "lean").computed == 80
