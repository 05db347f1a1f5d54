"""What a run shows while it works: progress, and points that take far longer than the rest."""

import os
import subprocess
import sys
import threading
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

import sweeps
from sweeps.execution import slow, watch
from sweeps.execution.flights import Flight
from sweeps.execution.progress import library_reporter
from sweeps.execution.tile import Tile
from sweeps.execution.watch import Activity, Report


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (True, False, False), (False, None, False), (False, True, True)],
)
def test_progress_is_shown_in_a_terminal_or_on_request(
    client, small_config, tmp_path, capsys, monkeypatch, terminal, progress, shown
):
    monkeypatch.setattr("rich.console.Console.is_terminal", terminal)
    sweeps.run(small_config(seeds=2), out=tmp_path, client=client, progress=progress)
    out, err = capsys.readouterr()
    assert (out, "8 of 8" in err, bool(err)) == ("", shown, shown)


def test_a_notebook_gets_one_output_that_is_redrawn(monkeypatch):
    drawn = []

    def display(data, **_):
        drawn.append([data])
        return SimpleNamespace(update=lambda data, raw: drawn[-1].append(data))

    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    reporter = library_reporter(None)
    reporter.begin("realisations", 10, 4)
    reporter.advance(6)
    reporter.end()
    [(first, *_, last)] = drawn
    assert first["text/plain"] == "realisations: 4 of 10"
    assert last["text/html"].startswith('<progress value="10" max="10">')


def test_a_worker_reports_its_point_and_its_pace_to_that_run_only():
    def task():
        with watch.working_on({"gain": 1.0}, 4):
            pass
        with watch.working_on({"gain": 2.0}, 8):
            return watch.report("run"), watch.report("another run")

    report, other = watch.run_watched("run", None, task)
    assert [(each.point, each.seeds) for each in report.activities] == [({"gain": 2.0}, 8)]
    assert report.seconds_per_seed > 0
    assert other == Report([], None) and not watch.report("run").activities


def test_a_simulator_that_the_queue_ends_before_its_worker_is_not_blamed(monkeypatch):
    ending = threading.Event()
    monkeypatch.setattr(watch, "job_ending", ending)
    with pytest.raises(RuntimeError), watch.working_on({}, 1):
        raise RuntimeError("crashed (SIGSEGV)")
    with pytest.raises(watch.JobEnded), watch.working_on({}, 1):
        threading.Timer(0.05, ending.set).start()
        raise RuntimeError("crashed: Terminated (SIGTERM)")


@pytest.fixture
def watch_for(monkeypatch):
    """Watch worker "a" at gain 3 for some seconds. Worker "b" has finished points at `pace`."""
    clock, published = SimpleNamespace(now=0.0), []
    monkeypatch.setattr(slow, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(slow, "publish_slow_points", lambda _, reports: published.append(reports))
    point = {"gain": 3.0, "fixed": 1.0}
    tile = Tile(None, 0, [0, 1], 1, {"fixed": 1.0}, {"gain": [3.0, 4.0]})

    def run(seconds, pace, answers=True):
        def ask(name):
            answer = Future()
            if name == "b":
                answer.set_result(Report([], pace))
            elif answers:
                answer.set_result(Report([Activity(point, 10, clock.now)], None))
            return answer

        warnings = []
        workers = SimpleNamespace(fit={"a": 1, "b": 1}, ask_for_report=ask)
        points = slow.SlowPoints(workers, "token", ["gain"], warnings.append)
        for clock.now in range(seconds):
            points.look({"a": [Flight(tile)]})
        return warnings, published[-1]

    return run


def test_a_point_is_named_once_it_is_ten_times_slower_than_the_rest(watch_for):
    assert watch_for(29, pace=0.001) == ([], [])
    assert watch_for(199, pace=2.0) == ([], [])
    [warning], [status] = watch_for(250, pace=2.0)
    assert (
        warning.startswith("The simulation at gain=3 has run for 3.4 min") and "timeout" in warning
    )
    assert status.endswith("4.1 min, far longer than the rest, which take 20 s.")
    assert len(watch_for(3600, pace=0.001)[0]) == 3


def test_a_hang_is_named_with_nothing_to_compare_and_with_the_gil_held(watch_for):
    [first_point], _ = watch_for(60, pace=None)
    assert "gain=3" in first_point and "no other has finished yet" in first_point
    [whole_task], _ = watch_for(60, pace=0.001, answers=False)
    assert whole_task.startswith("The task with gain=3 and 1 more point has run for")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_is_told_once_of_compiling(tmp_path):
    script = (
        "import sweeps.cli; from bla_engine.compiled.cache import kernel_from_source as make;"
        "sweeps.cli.app(['systems'], standalone_mode=False);"
        "[make(f'def f(): return {n}', 'f', {'__name__': 'sweeps.cli'})() for n in (1, 2)]"
    )

    def notes():
        terminal, stderr = os.openpty()
        environment = os.environ | {"BLA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-c", script], stderr=stderr, env=environment, check=True)
        os.write(stderr, b"end")
        shown = b""
        while not shown.endswith(b"end"):
            shown += os.read(terminal, 4096)
        os.close(terminal), os.close(stderr)
        return shown.count(b"Compiling")

    assert [notes(), notes()] == [1, 0]
