"""A sweep is run, grown and resumed while each storage call in turn goes wrong.

The quick test takes a seeded sample of the calls. `make test-services` takes them all for a store
of sums, and with BLA_EVERY_FAULT=1 also for a lean and an adaptive one.
"""

import contextlib
import errno
import os
import pickle
import random
import re
import shutil
import time
from functools import partial

import cloudpickle
import pytest

import sweeps
from sweeps.execution import dispatch, workers
from sweeps.execution.api import launch
from sweeps.execution.reporter import Reporter
from sweeps.results.status import read_status
from sweeps.store import lease
from sweeps.store.storage import Folder

OUTPUTS = {
    "sums": {"block": 4, "per_seed": True},
    "lean": {"block": 4, "per_seed": False, "sums": False},
    "adaptive": {"block": 32, "per_seed": False},
}
SEEDS = {"adaptive": [{"start": 4, "max": most, "detectable": 0.01} for most in (8, 16, 16)]}
UNREPEATABLE = re.compile(rb'"(date|revision|checksum)": [^,}]+')


class InlineDispatcher:
    """Runs tasks at once and never retries, so that the calls come in a fixed order."""

    def __init__(self, *_):
        pass

    def run(self, function, job, items, retry=None):
        pickled = cloudpickle.dumps(job)
        for item in items:
            try:
                result = function(sweeps.__version__, pickled, pickle.dumps(item))
            except (OSError, sweeps.RunError) as error:
                result = error
            yield item, result


class Interrupt(Reporter):
    def advance(self, steps):
        raise KeyboardInterrupt


class Faults:
    """Numbers the calls to any folder, and hands one of them to `fault`."""

    def __init__(self, monkeypatch):
        self.calls, self._number, self._fault = [], None, None
        for name in ("get", "put", "delete", "names"):
            monkeypatch.setattr(Folder, name, self._wrap(name, getattr(Folder, name)))

    def _wrap(self, name, method):
        def wrapper(folder, *arguments, **options):
            call = partial(method, folder, *arguments, **options)
            self.calls.append((name, arguments[0] if arguments else ""))
            if len(self.calls) - 1 == self._number:
                self._number = None
                return self._fault(call)
            return call()

        return wrapper

    @contextlib.contextmanager
    def at(self, number, fault=None):
        self.calls, self._number, self._fault = [], number, fault
        try:
            yield
        finally:
            self._number = None


class Story:
    """Three steps, each with the store that it starts from and a clean run of its config."""

    def __init__(self, kind, small_config, client, root, monkeypatch, assert_same):
        self.client, self.root, self._assert_same = client, root, assert_same
        self._found_clean = set()
        self._monkeypatch = monkeypatch
        alphas = [[0.1], [0.1, 0.3], [0.1, 0.2, 0.3]]
        first, grown, self.later = (
            small_config(OUTPUTS[kind], alpha=alpha, seeds=seeds)
            for alpha, seeds in zip(alphas, SEEDS.get(kind, [2, 3, 3]), strict=True)
        )
        self.configs = {"run": first, "grow": grown, "resume": grown}
        for step, config in (self.configs | {"later": self.later}).items():
            self.run(config, root / f"clean-{step}")
        (root / "before-run").mkdir()
        for step in ("grow", "resume"):
            shutil.copytree(root / "clean-run", root / f"before-{step}")
        with pytest.raises(KeyboardInterrupt):
            launch(grown, root / "before-resume", Interrupt(), client=client)
        self.faults = Faults(monkeypatch)
        self.store = root / "store"

    def run(self, config, store):
        return launch(config, store, Reporter(), client=self.client)[1]

    def start(self, step):
        shutil.rmtree(self.store, ignore_errors=True)
        shutil.copytree(self.root / f"before-{step}", self.store)

    def cases(self, faults):
        for step, config in self.configs.items():
            self.start(step)
            with self.faults.at(None):
                self.run(config, self.store)
            for number, (name, key) in enumerate(list(self.faults.calls)):
                for fault in faults:
                    if name in APPLIES_TO[fault]:
                        yield step, number, fault, f"{name} {key}"

    def play(self, step, number, fault, call):
        self.start(step)
        self.step, self.expected = step, (self.configs[step], self.root / f"clean-{step}")
        status = None
        with (
            self.faults.at(number, getattr(self, fault)),
            contextlib.suppress(OSError, sweeps.RunError, sweeps.InputError),
        ):
            status = self.run(self.configs[step], self.store)
        config, clean = self.expected
        try:
            if status and status.state == "complete":
                self.assert_equals(clean)
            assert self.run(config, self.store).state == "complete"
            self.assert_equals(clean)
        except Exception as error:
            error.add_note(f"{step}: {fault} at call {number}, {call}")
            raise

    def assert_equals(self, clean):
        """Most cases end in the same bytes, which need to be compared only once."""
        files = (path for path in self.store.rglob("*") if path.is_file())
        content = hash(
            (clean, frozenset((p, UNREPEATABLE.sub(b"", p.read_bytes())) for p in files))
        )
        if content not in self._found_clean:
            self._assert_same(self.store, clean)
            assert read_status(self.store, verify=True).damaged == []
            self._found_clean.add(content)

    def fails(self, call):
        raise OSError(errno.EIO, "Input/output error")

    def loses_its_reply(self, call):
        call()
        raise OSError(errno.ETIMEDOUT, "Timed out")

    def lists_nothing(self, call):
        return []

    def lists_the_past(self, call):
        past = self.root / f"before-{self.step}" / "".join(call.args[1:])
        return os.listdir(past) if past.is_dir() else []

    def is_late(self, call):
        time.sleep(0.2)
        return call()

    def sleeps_through_a_takeover(self, call):
        with self._monkeypatch.context() as patch:
            patch.setattr("socket.gethostname", lambda: "elsewhere")
            patch.setattr(lease, "STALE_SECONDS", 0)
            owns_the_store = lease.read_holder(call.args[0]) is not None
            if owns_the_store:
                assert self.run(self.later, self.store).state == "complete"
                self.expected = self.later, self.root / "clean-later"
        return call()


EVERY_CALL = {"get", "put", "delete", "names"}
APPLIES_TO = {
    "fails": EVERY_CALL,
    "loses_its_reply": {"put", "delete"},
    "lists_nothing": {"names"},
    "lists_the_past": {"names"},
    "is_late": EVERY_CALL,
    "sleeps_through_a_takeover": {"put", "delete"},
}
INLINE = [fault for fault in APPLIES_TO if fault != "is_late"]


@pytest.fixture
def story(small_config, client, tmp_path, monkeypatch, assert_same_results):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 3600)
    # As on NFS, where each host grants the lock by itself.
    monkeypatch.setattr(lease, "_kernel_lock", lambda _: contextlib.nullcontext(True))

    def make(kind, *, inline):
        if inline:
            monkeypatch.setattr(dispatch, "Dispatcher", InlineDispatcher)
            monkeypatch.setattr("sweeps.execution.aggregate._WRITERS", 1)
        else:
            monkeypatch.setattr(dispatch, "_LEASE_SECONDS", 0.05)
            monkeypatch.setattr(workers, "RECHECK_SECONDS", 0.05)
        return Story(kind, small_config, client, tmp_path, monkeypatch, assert_same_results)

    return make


def sample(cases, per_fault):
    chance = random.Random(0)
    for fault in APPLIES_TO:
        of_fault = [case for case in cases if case[2] == fault]
        yield from chance.sample(of_fault, min(per_fault, len(of_fault)))


def test_a_sample_of_storage_faults_ends_equal_to_a_clean_run(story):
    told = story("sums", inline=True)
    for case in sample(list(told.cases(INLINE)), 3):
        told.play(*case)


@pytest.mark.services
@pytest.mark.parametrize("kind", OUTPUTS)
def test_every_storage_fault_ends_equal_to_a_clean_run(story, kind):
    told = story(kind, inline=True)
    cases = list(told.cases(INLINE))
    assert {fault for _, _, fault, _ in cases} == set(INLINE)
    every = kind == "sums" or os.environ.get("BLA_EVERY_FAULT") == "1"
    for case in cases if every else sample(cases, 20):
        told.play(*case)


@pytest.mark.services
def test_storage_faults_under_dask_end_equal_to_a_clean_run(story):
    told = story("sums", inline=False)
    for case in sample(list(told.cases(["fails", "loses_its_reply", "is_late"])), 15):
        told.play(*case)
