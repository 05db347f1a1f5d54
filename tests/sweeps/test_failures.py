"""The ways out after a simulator has failed."""

import json
import re
import sys
from pathlib import Path

import pytest

import sweeps
from sweeps.execution.api import launch
from sweeps.execution.reporter import Reporter
from sweeps.results.status import read_status

pytestmark = pytest.mark.usefixtures("quick_disk")


@pytest.fixture
def device(tmp_path, monkeypatch):
    """Write a simulator's body to its file, as a user would, and return its config."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    name = f"device_{re.sub(r'[^a-z0-9]', '', tmp_path.name)}"

    def write(body, system=None, output=None, **sweep):
        Path(f"{name}.py").write_text(
            "def device(r, parameters, rng):\n    gain = parameters['gain']\n"
            f"    {body}\n    return r, gain * r + rng.normal(size=len(r))\n"
        )
        sys.modules.pop(name, None)
        return {
            "system": {"simulator": f"{name}:device"} | (system or {}),
            "excitation": {"samples": 32, "settle": 0},
            "sweep": {"gain": [1, 2, 3], "seeds": 4} | sweep,
            "output": {"block": 100} | (output or {}),
        }

    return write


def test_a_fixed_typo_runs_again_in_a_store_without_results(device, client):
    with pytest.raises(sweeps.RunError, match="NameError"):
        sweeps.run(device("gain = gian"), out="store", client=client)
    assert (sweeps.run(device("pass"), out="store", client=client).status == "ok").all()
    assert len(list(Path("store").glob("work/*/done"))) == 1


def test_results_are_kept_over_an_edit_only_on_the_users_word(device, run, client):
    with pytest.raises(sweeps.RunError, match="gain=2"):
        sweeps.run(device("gain = gian if gain == 2 else gain"), out="store", client=client)
    run(device("gain = gian if gain == 2 else gain", gain=[4]), "store")
    with pytest.raises(sweeps.InputError, match="code has changed") as refusal:
        run(device("pass"), "store")
    word = {"same_results_as": re.search(r'same_results_as = "(\w+)"', str(refusal.value))[1]}
    assert run(device("pass", word), "store").computed == 12  # the failed task
    assert sweeps.open_results("store").status.values.tolist() == ["ok"] * 4
    assert run(device("pass"), "store").computed == 0
    # The word was given for one edit, and does not cover the next.
    with pytest.raises(sweeps.InputError, match="code has changed"):
        run(device("gain *= 2", word), "store")


@pytest.mark.parametrize("sums", [True, False])
def test_a_dropped_point_is_not_run_with_its_neighbours(device, run, client, sums):
    class Interrupt(Reporter):
        def begin(self, *_):
            raise KeyboardInterrupt

    def config(*gains):
        body = "open(f'ran{gain:.0f}', 'w').close()"
        return device(body, output={"sums": sums}, gain=list(gains))

    with pytest.raises(KeyboardInterrupt):
        launch(config(1, 2, 3), "store", Interrupt(), client=client)
    assert run(config(1, 3), "store").computed == 8
    assert not Path("ran2").exists()
    assert read_status("store", verify=True).state == "complete"
    assert sweeps.open_results("store").status.values.tolist() == ["ok", "pending", "ok"]
    run(config(2), "store")
    assert sweeps.open_results("store").status.values.tolist() == ["ok"] * 3


def test_a_lean_point_that_fails_with_more_seeds_keeps_its_earlier_results(device, run):
    def config(seeds):
        body = "assert gain != 2 or not __import__('os').path.exists('broken')"
        return device(body, output={"sums": False}, seeds=seeds)

    run(config(4), "store")
    before = sweeps.open_results("store")
    Path("broken").touch()
    run(config(6), "store")
    assert sweeps.open_results("store").status.values.tolist() == ["ok", "failed", "ok"]
    assert run(config(4), "store").computed == 0
    after = sweeps.open_results("store")
    assert after.seeds.values.tolist() == [6, 4, 6]
    assert after.G.sel(gain=2).equals(before.G.sel(gain=2))


def test_a_key_that_is_never_read_reaches_the_user(device, client, bla):
    with pytest.warns(UserWarning, match=r"At 3 points.*never reads `gian`.*'gain'"):
        sweeps.run(device("pass", gian=2), out="store", client=client)
    assert "never reads `gian`" in bla("status", "store").stdout


def test_a_timeout_is_no_part_of_the_identity_but_options_are(device, run):
    run(device("parameters['rig']", {"options": {"rig": "a.fmu"}}), "store")
    same = device("parameters['rig']", {"options": {"rig": "a.fmu"}, "timeout": 30})
    assert run(same, "store").computed == 0
    with pytest.raises(sweeps.InputError, match=r"system\.options"):
        run(device("parameters['rig']", {"options": {"rig": "b.fmu"}}), "store")


def test_status_shows_the_slow_points_of_a_running_launcher(device, run, bla):
    from sweeps.store import lease
    from sweeps.store.storage import open_storage

    run(device("pass"), "store")
    storage = open_storage("store")
    with lease.hold(storage) as token:
        lease.publish_slow_points(token, ["gain=2 has run for 3 h."])
        lease._write(storage, lease.read_holder(storage))
        assert "gain=2 has run for 3 h." in bla("status", "store").stdout
    assert json.loads(bla("status", "store", "--json").stdout)["slow"] == []


def test_a_simulator_that_exits_is_not_tried_three_times(device, run):
    run(device("open('calls', 'a').write('x'); raise SystemExit", gain=2), "store")
    once = Path("calls").read_text()
    run(device("open('calls', 'a').write('y'); raise KeyError", gain=2), "store")
    assert Path("calls").read_text() == once + "y" * 3 * len(once)


def test_a_lean_row_has_a_verdict_whichever_runs_its_levels_come_from(device, run):
    def config(levels, seeds):
        body = "assert parameters['sigma_r'] != 2 or not __import__('os').path.exists('broken')"
        return device(body, output={"sums": False}, gain=1, sigma_r=levels, seeds=seeds)

    run(config([1, 2], 16), "store")
    Path("broken").touch()
    run(config([1, 2, 4], 8), "store")  # level 2 fails, but its 16 seeds are still there
    [row] = sweeps.decision_table("store")
    assert (row["status"], row["seeds"]) == ("ok", 8)
    assert row["evidence"]["bla_changes"]["p_value"] is not None
