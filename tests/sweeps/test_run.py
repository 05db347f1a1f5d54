import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sweeps
from sweeps.config.load import load_config
from sweeps.planning.cost import make_plan
from sweeps.results.status import read_status

PAPER = Path(__file__).parents[2] / "configs" / "paper.toml"


def command(*arguments, cwd):
    return subprocess.run(
        [sys.executable, "-m", "sweeps", *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
    )


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    result = command("run", PAPER, "--workers", 2, cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder / "paper.zarr", result


def test_a_run_prints_its_progress_and_nothing_stray(paper):
    store, result = paper
    [progress] = result.stderr.strip().splitlines()
    assert "400 of 400" in progress
    assert "4 ok" in result.stdout
    assert os.listdir(store.parent) == ["paper.zarr"]


def test_the_papers_example_matches_its_theory(paper):
    results = sweeps.open_results(paper[0]).sel(alpha=0.3)
    delay = np.exp(-2j * np.pi * results.frequency)
    assert abs(results.G.sel(sigma_w=0) - delay).max() < 1e-4

    noisy = results.sel(sigma_w=0.75)
    bla = delay + 0.75**2 * delay**2
    assert 0.8 < (abs(noisy.G - bla) ** 2 / noisy.var_total).mean() < 1.25
    # 1.1757 is σu²/σr²; the fits and the second period divide the variance by 9.84.
    law = abs(1 + 0.3 * bla) ** 2 * 2 * 1.1757 * 0.75**4 / 9.84 / 100
    for variance in (noisy.var_total, noisy.var_noise):
        assert (variance / law)[:, 10:-10].mean() == pytest.approx(1, abs=0.06)


def test_the_papers_example_gets_its_verdicts(paper, bla):
    rows = json.loads(bla("table", paper[0], "--format", "json").stdout)
    verdicts = {row["sigma_w"]: (row["type_i"], row["type_ii"]) for row in rows}
    assert verdicts == {0: ("no", "no"), 0.75: ("no", "yes")}


def test_results_do_not_depend_on_the_workers(paper, client, tmp_path):
    alone = sweeps.run(PAPER, out=tmp_path, client=client)
    assert alone.equals(sweeps.open_results(paper[0]))


@pytest.mark.parametrize("periods", [2, 4])
def test_reported_variances_match_the_scatter_over_seeds(client, small_config, tmp_path, periods):
    config = small_config(alpha=0.3, sigma_w=0.75, sigma_r=1, seeds=200)
    sweeps.run(config | {"excitation": {"periods": periods}}, out=tmp_path, client=client)
    seeds = sweeps.open_results(tmp_path, per_seed=True).compute()
    scatter = seeds.G.var("seed", ddof=1)
    for variance in (seeds.var_total, seeds.var_noise):
        assert (variance.mean("seed") / scatter).mean() == pytest.approx(1, abs=0.1)


def test_the_plan_tells_what_the_run_then_writes(paper):
    plan = make_plan(load_config(PAPER))
    files = [path for path in paper[0].rglob("*") if path.is_file()]
    assert (plan.points, plan.realisations) == (4, 400)
    assert (plan.tasks, plan.files) == (read_status(paper[0]).tasks["done"], len(files))
    assert plan.bytes == pytest.approx(sum(path.stat().st_size for path in files), rel=0.01)


def test_the_plan_names_unstable_points_and_keeps_huge_sweeps_in_few_tasks(small_config):
    huge = make_plan(load_config(small_config(sigma_w=[0.75, 1.5], seeds=125_000_000)))
    assert (huge.realisations, huge.unstable_points) == (10**9, 2)
    assert huge.unstable_examples[0] == {"alpha": 0.3, "sigma_w": 1.5, "sigma_r": 1.0}
    axis = {"start": 0, "stop": 0.5, "num": 100}
    wide = small_config(alpha=axis, sigma_w=axis, seeds=4) | {"excitation": {}}
    plan = make_plan(load_config(wide))
    assert plan.points == 20_000 and plan.tasks < 200 and plan.files < 2000


def test_unstable_points_get_no_estimate_and_stop_nothing(client, small_config, tmp_path):
    config = small_config(alpha=[-0.3, 0.3], sigma_w=[0.2, 1.5], sigma_r=1)
    results = sweeps.run(config, out=tmp_path, client=client)
    assert results.status.values.tolist() == [["ok", "unstable"]] * 2
    assert np.isnan(results.G.sel(sigma_w=1.5)).all()
    assert np.isfinite(results.G.sel(sigma_w=0.2)).all()


def sometimes_blows_up(r, parameters, rng):
    return r, r * (np.inf if rng.random() < parameters["risk"] else 1) + rng.normal(size=len(r))


def test_one_diverged_seed_marks_its_point_and_enters_no_average(client, tmp_path):
    config = {
        "system": {"simulator": sometimes_blows_up},
        "excitation": {"samples": 64},
        "sweep": {"risk": [0, 0.2], "seeds": 60},
    }
    results = sweeps.run(config, out=tmp_path, client=client)
    assert results.status.values.tolist() == ["ok", "diverged"]
    assert np.isnan(results.G.sel(risk=0.2)).all()
    finite = np.isfinite(sweeps.open_results(tmp_path, per_seed=True).G).all("frequency")
    assert finite.sel(risk=0).all() and 30 < finite.sel(risk=0.2).sum() < 60


def fails_while_told_to(r, parameters, rng):
    flag = Path(os.environ["FAILURE_FLAG"])
    if parameters["gain"] == 2 and flag.exists():
        with flag.open("a") as file:
            file.write("x")
        raise KeyError("no licence")
    return r, parameters["gain"] * r + rng.normal(size=len(r))


def test_a_failing_point_is_retried_recorded_and_mended_by_a_rerun(
    bla, client, tmp_path, monkeypatch
):
    flag, store = tmp_path / "flag", tmp_path / "store"
    flag.touch()
    monkeypatch.setenv("FAILURE_FLAG", str(flag))
    config = {
        "system": {"simulator": fails_while_told_to},
        "excitation": {"samples": 64},
        "sweep": {"gain": [1, 2, 3], "seeds": 4},
        "output": {"block": 100},
    }
    with pytest.raises(sweeps.RunError, match="gain=2, seeds 0-3: KeyError: 'no licence'"):
        sweeps.run(config, out=store, client=client)
    assert flag.read_text() == "xxx"
    assert sweeps.open_results(store).status.values.tolist() == ["ok", "failed", "ok"]
    status = json.loads(bla("status", store, "--json").stdout)
    assert (status["state"], status["failures"][0]["points"]) == ("failed", [{"gain": 2}])

    # Dropping the bad value is one way out, and mending its cause is another.
    sweeps.run(config | {"sweep": {"gain": [1, 3], "seeds": 4}}, out=store, client=client)
    assert flag.read_text() == "xxx"
    flag.unlink()
    assert (sweeps.run(config, out=store, client=client).status == "ok").all()
    assert read_status(store).state == "complete"


def test_opening_a_store_does_not_import_its_simulator(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("marked_device.py").write_text(
        "open('imported', 'w').close()\ndef device(r, parameters, rng):\n    return r, 2 * r\n"
    )
    config = {"system": {"simulator": "marked_device:device"}, "sweep": {"seeds": 2}}
    assert sweeps.run(config, out="store", client=client).G.values == pytest.approx(2)
    Path("imported").unlink()
    assert command("table", "store", cwd=tmp_path).returncode == 0
    assert not Path("imported").exists()


def test_a_nonlinear_response_that_does_not_repeat_is_not_type_ii(client, tmp_path):
    equations = """
    x[t] = 1.6*x[t-1] - 0.99*x[t-2] - 0.002*x[t-1]**3 + 0.1*u[t-1] + inner*w[t]
    y[t] = x[t] + w[t]
    u[t] = r[t]
    """
    sweep = {"inner": [0, 1], "sigma_w": 0.02, "sigma_r": [1, 2]}
    with pytest.warns(UserWarning, match="never settles"):
        sweeps.run({"system": {"equations": equations}, "sweep": sweep}, tmp_path, client)
    outside, inside = sweeps.decision_table(tmp_path)
    assert (outside["type_i"], outside["type_ii"]) == ("yes", "no")
    assert "never settles" in outside["reason"]
    assert (inside["type_i"], inside["type_ii"]) == ("yes", "yes")
