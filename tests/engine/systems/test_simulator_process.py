import os
import pickle
import signal
import subprocess
import sys
import time
import traceback

import numpy as np
import psutil
import pytest

from bla_engine.excitation.design import Excitation
from bla_engine.simulation.experiment import Experiment
from bla_engine.systems import build_system
from bla_engine.systems.simulator import SimulatorError, process

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

SOLVER = """
import ctypes, multiprocessing, os, signal, subprocess, sys, time
import numpy as np

HELD = []

class LicenceError(Exception):
    def __init__(self, server, port):
        super().__init__(f"{server}:{port}")

def stall(folder):
    helper = subprocess.Popen(["sleep", "60"])
    with open(f"{folder}/pids.part", "w") as file:
        file.write(f"{os.getpid()} {helper.pid}")
    os.rename(f"{folder}/pids.part", f"{folder}/pids")
    ctypes.PyDLL(None).sleep(60)  # keeps the GIL

def with_pool():
    with multiprocessing.Pool(1) as pool:
        assert pool.map(abs, [-3]) == [3]

def crash_beside_a_fork():
    if not os.fork():
        time.sleep(60)
    os.abort()

def refuse():
    raise LicenceError("licences", 27000)

def damage():
    HELD.append("damage")

ACTIONS = {
    "nothing": lambda p: print("chatter"),
    "segfault": lambda p: ctypes.string_at(0),
    "exit": lambda p: os._exit(3),
    "sys.exit": lambda p: sys.exit("no mesh"),
    "kill": lambda p: os.kill(os.getpid(), signal.SIGKILL),
    "fork": lambda p: crash_beside_a_fork(),
    "stall": lambda p: stall(p["folder"]),
    "slow": lambda p: time.sleep(0.1),
    "pool": lambda p: with_pool(),
    "raise": lambda p: refuse(),
    "damage": lambda p: damage(),
    "suffer": lambda p: HELD == [] or os.abort(),
    "leak": lambda p: HELD.append(np.ones(100 * 2**17)),
    "leak files": lambda p: (HELD.extend(os.pipe() for _ in range(25)), time.sleep(0.01)),
}

def simulate(r, parameters, rng):
    ACTIONS[parameters["action"]](parameters)
    return np.full(len(r), os.getpid()), 2 * r + rng.normal(size=len(r))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solver")
    (folder / "rough_solver.py").write_text(SOLVER)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder
    process.stop_idle()
    sys.modules.pop("rough_solver", None)


@pytest.fixture
def run(folder, monkeypatch):
    """Simulate in a process of its own, whose id comes back as u."""
    (folder / "pids").unlink(missing_ok=True)

    def simulate(action, seeds=range(1, 3), timeout=30):
        monkeypatch.setenv("PYTEST_CURRENT_TEST", "")  # another environment needs another process
        options = {"action": action, "folder": folder}
        system = build_system(simulator="rough_solver:simulate", timeout=timeout, options=options)
        return Experiment(system, Excitation(16)).simulate({}, seeds)

    return simulate


def assert_all_end(pids):
    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while any(map(alive, pids)):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_one_process_serves_all_calls_and_gives_the_same_numbers(run):
    direct, first, second = run("nothing", timeout=None), run("nothing"), run("pool")
    assert set(direct.u.flat) == {os.getpid()}
    assert len({*first.u.flat, *second.u.flat, os.getpid()}) == 2
    assert np.array_equal(direct.y, first.y)


def test_an_exception_keeps_its_name_text_and_place(run):
    with pytest.raises(Exception, match="licences:27000") as caught:
        run("raise")
    frame = traceback.extract_tb(caught.tb)[-1]
    assert caught.typename == "LicenceError"
    assert "raise LicenceError" in SOLVER.split("\n")[frame.lineno - 1]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("sys.exit", r"called sys.exit\('no mesh'\)"),
        ("segfault", r"crashed: Segmentation fault.* \(SIGSEGV\)"),
        ("exit", "exit code 3"),
        ("kill", "lack of memory"),
        ("fork", "SIGABRT"),
    ],
)
def test_an_end_of_the_process_is_named(run, action, cause):
    with pytest.raises(SimulatorError, match=f"rough_solver:simulate .*{cause}"):
        run(action)


def test_a_point_is_not_blamed_for_the_damage_of_an_earlier_one(run):
    assert run("damage").u[0, 0] != run("suffer").u[0, 0]


def test_the_timeout_counts_each_call_and_ends_all_that_it_started(run, folder):
    run("slow", range(1, 13), timeout=1)
    with pytest.raises(SimulatorError, match="within `timeout` = 1 s") as caught:
        run("stall", timeout=1)
    assert "keeps the GIL" in SOLVER.split("\n")[traceback.extract_tb(caught.tb)[-1].lineno - 1]
    assert_all_end(list(map(int, (folder / "pids").read_text().split())))


@pytest.mark.parametrize("action", ["leak", "leak files"])
def test_a_leaking_process_is_replaced_within_a_batch(run, action):
    records = run(action, range(1, 9))
    assert len(set(records.u[:, 0])) > 1
    assert np.array_equal(records.y, run("nothing", range(1, 9), timeout=None).y)
    assert_all_end([int(records.u[0, 0])])


def test_a_worker_contains_its_simulator_which_never_outlives_it(run, folder):
    options = {"action": "stall", "folder": folder}
    system = build_system(simulator="rough_solver:simulate", options=options)
    program = "import pickle, sys; pickle.load(sys.stdin.buffer).simulate({}, range(1))"
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE) as worker:
        worker.stdin.write(pickle.dumps(Experiment(system, Excitation(16))))
        worker.stdin.close()
        while not (folder / "pids").exists():
            assert worker.poll() is None
            time.sleep(0.05)
        worker.send_signal(signal.SIGKILL)
    pids = list(map(int, (folder / "pids").read_text().split()))
    assert worker.pid not in pids
    assert_all_end(pids)
