import hashlib
from pathlib import Path

import pytest
from typer.testing import CliRunner


@pytest.fixture
def bla():
    """Run the command in this process."""
    from sweeps.cli import app

    def invoke(*arguments):
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)

    return invoke


@pytest.fixture(scope="session")
def small_config():
    """Make a quick NFIR config; keywords go into [sweep]."""

    def make(output=None, system=None, **sweep):
        return {
            "system": system or {"name": "nfir"},
            "excitation": {"samples": 64},
            "sweep": {"alpha": [0.1, 0.3], "sigma_w": 0.5, "sigma_r": [1, 2], "seeds": 20} | sweep,
            "output": output or {},
        }

    return make


@pytest.fixture(scope="session")
def snapshot():
    """Map each file below a folder to its digest and time of writing."""

    def take(folder):
        return {
            str(path.relative_to(folder)): (
                hashlib.sha1(path.read_bytes()).hexdigest(),
                path.stat().st_mtime_ns,
            )
            for path in Path(folder).rglob("*")
            if path.is_file()
        }

    return take


@pytest.fixture(scope="session")
def assert_same_results():
    """Compare two stores to 1e-12, per-seed results included where they are kept."""
    import numpy as np

    import sweeps
    from sweeps.results.reader import Reader

    def compare(store, other):
        for per_seed in {False, Reader(store).manifest.per_seed}:
            left, right = (sweeps.open_results(s, per_seed=per_seed) for s in (store, other))
            assert dict(left.sizes) == dict(right.sizes)
            for name in right.variables:
                a, b = left[name].transpose(*right[name].dims).values, right[name].values
                if a.dtype.kind in "UO":
                    assert a.tolist() == b.tolist()
                elif name == "var_distortion":  # a difference, so it has its terms' rounding
                    scale = (right.var_total * right.seeds).values + 1e-16
                    np.testing.assert_allclose(a / scale, b / scale, rtol=0, atol=1e-12)
                else:  # without noise, a variance is all rounding
                    np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-28, err_msg=name)

    return compare


@pytest.fixture(scope="session")
def interrupt():
    """Turn a finished store into one whose run was stopped before its last task."""
    from sweeps.store import aggregates, lean
    from sweeps.store.commit import read_manifest
    from sweeps.store.progress import read_progress
    from sweeps.store.storage import open_storage

    def stop(store):
        storage = open_storage(store)
        manifest = read_manifest(storage)
        progress = read_progress(storage, manifest)
        lean.restore_entries(storage, manifest, progress)
        aggregates.reset(storage, manifest, manifest)
        progress[-1].forget(storage, progress[-1].segment.tasks - 1)

    return stop


@pytest.fixture
def run(client):
    """Run a config into a store; return the realisations computed and reused."""
    from sweeps.execution.api import launch
    from sweeps.execution.reporter import Reporter

    return lambda config, store: launch(config, store, Reporter(), client=client)[0]


@pytest.fixture
def quick_disk(monkeypatch):
    """Skip the waits for the disk, which take most of a small sweep's time."""
    monkeypatch.setattr("os.fsync", lambda _: None)
