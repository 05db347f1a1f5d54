"""Separate `dask scheduler` and `dask worker` processes, with TLS."""

import json
import shlex
import socket
import sys

import pytest

pytestmark = pytest.mark.services

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
ABSENT = "raise ModuleNotFoundError(\"No module named 'sweeps'\", name='sweeps')"


def tls_table(folder, authority=None):
    return (
        f'[cluster.tls]\nca_file = "{authority or folder}/ca.pem"\n'
        f'cert = "{folder}/cert.pem"\nkey = "{folder}/key.pem"'
    )


class Cluster:
    def __init__(self, lab, tls):
        self.lab, self.tls, self.file = lab, tls, lab.root / "scheduler.json"
        self._options = [*LOOPBACK, "--protocol", "tls", "--scheduler-file", self.file]
        for name in ("ca-file", "cert", "key"):
            self._options += [f"--tls-{name}", tls / f"{name.removesuffix('-file')}.pem"]
        # The scheduler only passes tasks on, so it must do without the package.
        self.scheduler = self._dask([], "scheduler", "--port", 0, **self.shadow(ABSENT))
        self.scheduler.until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        self.profile = lab.profile(f'scheduler_file = "{self.file}"\n{tls_table(tls)}')

    def _dask(self, prefix, *arguments, **environment):
        command = [sys.executable, "-P", "-m", "dask", *arguments, *self._options]
        return self.lab.start(*prefix, *command, **environment)

    def worker(self, *options, prefix=(), **environment):
        return self._dask(prefix, "worker", "--nthreads", 1, *options, **environment)

    def shadow(self, code):
        """Return an environment in which the package is replaced by `code`."""
        package = self.lab.root / f"shadow{len(code)}" / "sweeps"
        package.mkdir(parents=True, exist_ok=True)
        (package / "__init__.py").touch()
        (package / "version.py").write_text(code)
        return {"PYTHONPATH": str(package.parent)}


@pytest.fixture
def cluster(lab, certificates):
    return Cluster(lab, certificates())


def test_unfit_workers_that_join_late_get_no_work(lab, cluster, require, assert_clean):
    require("mount", namespaces=True)
    lab.hold(1)
    fit = cluster.worker("--no-nanny")
    run = lab.run(*cluster.profile)
    run.until(lab.callers)
    hide = f'mount -t tmpfs none {shlex.quote(str(lab.store))} && exec "$@"'
    unfit = {
        "it has bla-sweeps 0.0.0": cluster.worker(
            "--no-nanny", **cluster.shadow("__version__ = '0.0.0'")
        ),
        "it has Python 3.9 and": cluster.worker(
            "--no-nanny", "--preload", "import sys; sys.hexversion = 0x030900F0"
        ),
        "not installed": cluster.worker("--no-nanny", **cluster.shadow(ABSENT)),
        "does not see this run's store": cluster.worker(
            "--no-nanny", prefix=["unshare", "--mount", "sh", "-c", hide, "sh"]
        ),
    }
    run.until(lambda: all(fault in run.stderr for fault in unfit))
    lab.release(1)
    assert len(run.finish().messages) == len(unfit)
    assert lab.callers() == {fit.pid}
    assert_clean(lab.store)
    # They are someone else's processes, and stay.
    assert all(each.popen.poll() is None for each in [cluster.scheduler, fit, *unfit.values()])


def test_a_lost_scheduler_ends_the_run_which_a_laptop_then_finishes(lab, cluster, assert_clean):
    lab.hold(3)
    cluster.worker("--no-nanny")
    run = lab.run(*cluster.profile)
    run.until(lambda: lab.callers(3))
    cluster.scheduler.kill()
    [message] = run.finish(1).messages
    assert "connection to the scheduler was lost" in message
    # The worker is still in its task, and goes on with it during the next run.
    with socket.socket() as reserved:  # so that no other program takes the port
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", int(cluster.address.rpartition(":")[2])))
        again = lab.run(*cluster.profile, "--scheduler", cluster.address).finish(1)
    assert "nothing listens there" in again.stderr
    lab.release(3)
    assert " 0 reused" not in lab.run("--workers", 1).finish().stdout
    assert_clean(lab.store)


def test_wrong_certificates_and_absent_workers_are_explained(lab, cluster, certificates):
    other, address = certificates(), f'scheduler = "{cluster.address}"\n'
    cases = {
        "not signed by cluster.tls.ca_file": address + tls_table(other),
        "same authority": address + tls_table(other, authority=cluster.tls),
        "both ends use TLS": address.replace("tls://", "tcp://"),
    }
    for reason, profile in cases.items():
        [message] = lab.run(*lab.profile(profile)).finish(1).messages
        assert reason in message
        assert not lab.store.exists()
    profile = f'scheduler = "{cluster.address}"\nwait = 8\n{tls_table(cluster.tls)}'
    assert "No worker has come" in lab.run(*lab.profile(profile)).finish(1).stderr
