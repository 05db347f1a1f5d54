"""Seeds where they are needed."""

import numpy as np
import pytest

import sweeps
from bla_engine.decisions import compare_levels, judge, needs_more_seeds
from bla_engine.simulation.engine import PointSums
from sweeps.config.load import load_config
from sweeps.execution.api import launch
from sweeps.execution.reporter import Reporter
from sweeps.results.status import read_status

pytestmark = pytest.mark.usefixtures("quick_disk")
STEPS = [16, 32, 64, 128, 200]
SIGMA_W = [0.0, 0.1, 0.3, 0.75, 3.0]  # the last is unstable
DETECTABLE = 0.3


@pytest.fixture(scope="module")
def config(small_config):
    seeds = {"start": STEPS[0], "max": STEPS[-1], "detectable": DETECTABLE}
    return small_config({"per_seed": False, "block": 400}, alpha=0.3, sigma_w=SIGMA_W, seeds=seeds)


@pytest.fixture(scope="module")
def clean(tmp_path_factory, client, config):
    store = tmp_path_factory.mktemp("adaptive")
    sweeps.run(config, out=store, client=client)
    return store


def seeds_by_hand(config, sigma_w):
    """Follow the schedule for one row, without a store."""
    loaded = load_config(config)
    engine, system = loaded.engine, loaded.system
    points = [loaded.request.point(0) | {"sigma_w": sigma_w, "sigma_r": s} for s in (1.0, 2.0)]
    for seeds in STEPS:
        levels = [PointSums(engine, point) for point in points]
        for level in levels:
            level.add(range(seeds), {})
        statistics = compare_levels(
            [level.summary() for level in levels],
            [1.0, 2.0],
            engine.excitation.excited / 64,
            can_interact=system.can_interact(points[0]),
            linear_plant=system.plant_is_linear(points[0]),
            looks=len(STEPS),
        )
        if not needs_more_seeds(decision := judge(statistics), DETECTABLE):
            break
    return seeds, decision


def test_each_row_stops_at_the_first_step_that_settles_it(clean, config):
    *rows, unstable = sweeps.decision_table(clean)
    assert (unstable["status"], unstable["seeds"]) == ("unstable", STEPS[0])
    for row in rows:
        seeds, decision = seeds_by_hand(config, row["sigma_w"])
        assert (row["seeds"], row["type_ii"]) == (seeds, decision.type_ii)
        # The p-values allow for every look that the schedule might have taken.
        expected = decision.evidence["type_ii"].p_value
        assert row["evidence"]["type_ii"]["p_value"] == pytest.approx(expected, rel=1e-6)
    assert len({row["seeds"] for row in rows}) > 1
    status = read_status(clean)
    assert status.realisations["total"] == sweeps.open_results(clean).seeds.sum()


def test_a_finished_sweep_takes_no_further_look(run, clean, config, monkeypatch):
    monkeypatch.setattr("sweeps.execution.rounds.look", None)
    outcome = run(config, clean)
    assert (outcome.computed, outcome.reused) == (0, sweeps.open_results(clean).seeds.sum())


@pytest.mark.parametrize("sums", [True, False])
def test_a_sweep_that_is_stopped_in_every_round_ends_the_same(
    client, clean, config, tmp_path, assert_same_results, monkeypatch, sums
):
    class Interrupt(Reporter):
        def note(self, message):
            self.in_later_round = True

        def begin(self, stage, *_):
            if stage == "realisations" and hasattr(self, "in_later_round"):
                raise KeyboardInterrupt

    monkeypatch.setattr("sweeps.execution.stages._READ_HERE_BYTES", 0)
    monkeypatch.setattr("sweeps.execution.rounds._ROWS_PER_TASK", 2)
    config = config | {"output": {"per_seed": False, "sums": sums, "block": 150}}
    for stops in range(len(STEPS)):  # noqa: B007
        try:
            launch(config, tmp_path, Interrupt(), client=client)
            break
        except KeyboardInterrupt:
            assert read_status(tmp_path).state == "incomplete"
    assert stops == STEPS.index(sweeps.open_results(clean).seeds.max())
    assert_same_results(tmp_path, clean)
    assert read_status(tmp_path, verify=True).state == "complete"


def test_the_aggregates_are_written_once(run, config, tmp_path, monkeypatch):
    from sweeps.store.storage import Folder

    keys, put = [], Folder.put
    monkeypatch.setattr(Folder, "put", lambda s, k, *a, **o: keys.append(k) or put(s, k, *a, **o))
    run(config, tmp_path)
    assert keys.count("G/c/0/0/0") == keys.count("G/zarr.json") == 1


def test_an_adaptive_sweep_grows_and_can_become_a_fixed_one(
    run, clean, config, tmp_path, assert_same_results
):
    def with_keys(**keys):
        return config | {"sweep": config["sweep"] | keys}

    store = tmp_path / "grown"
    first = run(with_keys(sigma_w=SIGMA_W[1::2]), store).computed
    assert first + run(config, store).computed == sweeps.open_results(clean).seeds.sum()
    assert_same_results(store, clean)
    lacking = np.maximum(200 - sweeps.open_results(clean).seeds, 0).sum()
    assert run(with_keys(seeds=200), store).computed == lacking
    run(with_keys(seeds=200), tmp_path / "fixed")
    assert_same_results(store, tmp_path / "fixed")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seeds": {"start": 32, "max": 16, "detectable": 0.1}}, "below start"),
        ({"seeds": {"start": 32, "max": 64, "detectable": 10}}, "write 0.1"),
        ({"seeds": {"start": 32, "max": 64}}, "sweep.seeds.detectable' is missing"),
        ({"seeds": {"start": 32, "max": 64, "detectable": 0.1}, "sigma_r": 1}, "compare levels"),
    ],
)
def test_a_faulty_schedule_is_refused(small_config, keys, message):
    with pytest.raises(sweeps.InputError, match=message):
        load_config(small_config(**keys))


def test_a_row_that_fails_in_one_round_catches_up_in_the_next_run(
    run, clean, config, tmp_path, assert_same_results, monkeypatch
):
    add, failures = PointSums.add, [OSError("no licence")] * 3
    busiest = sweeps.open_results(clean).seeds.isel(sigma_r=0).idxmax().item()

    def flaky(self, seeds, per_seed):
        if failures and (self._point["sigma_w"], self._point["sigma_r"]) == (busiest, 1):
            raise failures.pop()
        add(self, seeds, per_seed)

    monkeypatch.setattr(PointSums, "add", flaky)
    run(config, tmp_path)
    assert read_status(tmp_path).state == "failed"
    run(config, tmp_path)
    assert_same_results(tmp_path, clean)
