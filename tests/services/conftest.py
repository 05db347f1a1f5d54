import contextlib
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import sweeps

HERE = Path(__file__).parent
PATIENCE = 240  # seconds; only a test that fails waits this long
# What a run says only because time passes, and so depends on the machine's load.
TIMED = re.compile(r"realisations|Waiting for workers|Warning: The .* has run for")

SWEEP = """
[system]
simulator = "gated_device:simulate"
{system}
[excitation]
samples = 64
[sweep]
gain = {gains}
sigma_r = 1
seeds = 8
[output]
block = {block}
"""


def _restore_signals():
    # A test run in the background would pass on that these are ignored.
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


class Process:
    """A command in a process group of its own, with its output in files."""

    def __init__(self, arguments, folder, environment, log):
        self._files = log.with_suffix(".out"), log.with_suffix(".err")
        with self._files[0].open("w") as out, self._files[1].open("w") as err:
            self.popen = psutil.Popen(
                list(map(str, arguments)),
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
                preexec_fn=_restore_signals,
            )
        self.pid = self.popen.pid

    @property
    def stdout(self):
        return self._files[0].read_text()

    @property
    def stderr(self):
        return self._files[1].read_text()

    @property
    def messages(self):
        return [line for line in self.stderr.splitlines() if line and not TIMED.match(line)]

    def finish(self, code=0):
        assert self.popen.wait(PATIENCE) == code, self.stderr
        assert "Traceback" not in self.stderr, self.stderr
        return self

    def until(self, condition):
        """Wait for a condition that this process must live to see."""
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert self.popen.poll() is None or condition(), self.stderr
            assert time.monotonic() < deadline, self.stderr
            time.sleep(0.05)
        return found

    def kill(self):
        with contextlib.suppress(psutil.Error):
            for process in [self.popen, *self.popen.children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    process.kill()
        self.popen.wait()


class Lab:
    """A user's folder with a sweep of six tasks, one per gain, and the processes run in it."""

    def __init__(self, root):
        self.root, self.folder, self.control = root, root / "user", root / "control"
        for folder in (self.folder, self.control, root / "tmp"):
            folder.mkdir()
        self.store = self.folder / "sweep.zarr"
        self.write_sweep()
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "DASK_"))}
        self.environment = inherited | {
            "DEVICE_CONTROL": str(self.control),
            "PYTHONPATH": f"{HERE}:{Path(sweeps.__file__).parents[1]}",
            "PYTHONDONTWRITEBYTECODE": "1",
            "TMPDIR": str(root / "tmp"),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin",
        }
        self.prefix = []  # enters a namespace
        self._processes = []

    def write_sweep(self, gains=(1, 2, 3, 4, 5, 6), system="", block=8):
        (self.folder / "sweep.toml").write_text(
            SWEEP.format(gains=list(gains), system=system, block=block)
        )

    def profile(self, text):
        (self.root / "profile.toml").write_text(f"[cluster]\n{text}")
        return "--cluster", self.root / "profile.toml"

    def start(self, *arguments, **environment):
        log = self.root / f"process{len(self._processes)}"
        command = [*self.prefix, *arguments]
        self._processes.append(Process(command, self.folder, self.environment | environment, log))
        return self._processes[-1]

    def bla(self, *arguments, **environment):
        return self.start(sys.executable, "-P", "-m", "sweeps", *arguments, **environment)

    def run(self, *arguments, **environment):
        return self.bla("run", "sweep.toml", *arguments, **environment)

    def hold(self, gain):
        (self.control / f"hold-{gain}").touch()

    def release(self, gain):
        (self.control / f"hold-{gain}").unlink()

    def callers(self, gain="*"):
        """The workers that have simulated this gain."""
        return {int(path.name.split("-")[2]) for path in self.control.glob(f"call-{gain}-*")}

    def close(self):
        for process in self._processes:
            process.kill()


@pytest.fixture(scope="session")
def eventually():
    """Wait for a condition, however long a loaded machine needs."""

    def wait(condition):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return found

    return wait


@pytest.fixture
def lab(tmp_path):
    with contextlib.closing(Lab(tmp_path)) as made:
        yield made


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory):
    """For servers that a module's tests share."""
    with contextlib.closing(Lab(tmp_path_factory.mktemp("shared"))) as made:
        yield made


@pytest.fixture(scope="session")
def assert_clean(tmp_path_factory):
    """Compare a store with an undisturbed local run."""
    with contextlib.closing(Lab(tmp_path_factory.mktemp("clean"))) as clean:
        clean.run("--workers", 1).finish()

    def compare(store):
        for per_seed in (False, True):
            found, expected = (
                sweeps.open_results(s, per_seed=per_seed) for s in (store, clean.store)
            )
            assert np.isfinite(expected.G).all()
            for name in ("G", "var_noise", "var_total"):
                np.testing.assert_allclose(found[name], expected[name], rtol=1e-12)

    return compare


@pytest.fixture(scope="session")
def require():
    """Skip for want of a program, a package or namespaces, unless CI says that they are there."""

    def check(*programs, packages=(), namespaces=False):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin"
        missing = [name for name in programs if not shutil.which(name, path=path)]
        missing += [name for name in packages if not importlib.util.find_spec(name)]
        trial = "unshare --net --uts --pid --fork --mount-proc true"
        if namespaces and subprocess.run(trial, shell=True, capture_output=True).returncode:
            missing.append("the right to make namespaces")
        if missing:
            give_up = pytest.fail if os.environ.get("BLA_REQUIRE_SERVICES") == "1" else pytest.skip
            give_up(f"needs {', '.join(missing)}: see .ci/install-services")

    return check


@pytest.fixture(scope="module")
def namespace(require, shared_lab):
    """Run a shell script in a network of its own, and return the prefix that enters it."""
    require("ip", "nsenter", namespaces=True)

    def enter(script):
        ready = shared_lab.root / "network-ready"
        # The second address is for getaddrinfo, which takes a host with only 127.0.0.1 as offline.
        setup = "ip link set lo up; ip addr add 127.0.0.2/8 dev lo; hostname localhost"
        # Every process in the new pid namespace ends with its first.
        keeper = shared_lab.start(
            *("unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"),
            *("bash", "-ec", f"{setup}; touch {ready}; {script}"),
        )
        keeper.until(ready.exists)
        return keeper, ["nsenter", "--net", "--uts", "--target", str(keeper.pid)]

    return enter


@pytest.fixture(scope="session")
def certificates(require, tmp_path_factory):
    """Make a new authority with its certificate, as the docs tell users to."""
    require("openssl")

    def make():
        folder = tmp_path_factory.mktemp("tls")
        script = HERE.parents[1] / "deploy" / "make-certificates"
        subprocess.run([script, folder], check=True, capture_output=True)
        return folder

    return make
