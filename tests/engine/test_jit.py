import importlib
import os
import subprocess
import sys

import pytest

from bla_engine.compiled.cache import cache_directory, generated_kernel, kernel_from_source
from bla_engine.systems.equations import functions

CALLER = """
from bla_engine.compiled.cache import kernel
from jit_callee import OFFSET
from jit_callee import gain

@kernel
def f(x):
    return gain(x) + OFFSET
"""
CALLEE = """
from bla_engine.compiled.cache import inlined

OFFSET = 1.0

@inlined
def gain(x):
    return {} * x
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BLA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def load(tmp_path, monkeypatch, cache):
    """Import the kernel afresh; return its value at 1, and whether it came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "jit_caller.py").write_text(CALLER)

    def load(gain=2.0):
        (tmp_path / "jit_callee.py").write_text(CALLEE.format(gain))
        importlib.invalidate_caches()
        try:
            f = importlib.import_module("jit_caller").f
            return f(1.0), bool(f.stats.cache_hits)
        finally:
            del sys.modules["jit_caller"], sys.modules["jit_callee"]

    return load


def test_a_kernel_is_kept_until_something_it_calls_changes(load):
    assert load() == (3.0, False)
    assert load() == (3.0, True)
    assert load(gain=5.0) == (6.0, False)


@pytest.mark.parametrize(
    ("definition", "use"),
    [
        ("Names = enum.IntEnum('Names', {!r})", "Names.a.value"),
        ("Names = collections.namedtuple('Names', {!r})", "Names(1, 2).a"),
        ("Row = collections.namedtuple('Row', {!r}); Names = Row(1, 2)", "Names.a"),
    ],
)
def test_a_kernel_is_not_kept_when_names_from_elsewhere_change_places(cache, definition, use):
    def value(names):
        scope = {"__name__": __name__}
        exec("import collections, enum\n" + definition.format(names), scope)
        return kernel_from_source(f"def f():\n    return {use}\n", "f", scope)()

    assert (value("a b"), value("b a")) == (1, 2)


def test_a_damaged_file_costs_one_compile(load, cache):
    load()
    (file,) = cache.iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert load() == (3.0, False)
    assert load() == (3.0, True)


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions")
def test_a_file_that_others_could_write_is_not_loaded(load, cache):
    load()
    (file,) = cache.iterdir()
    assert file.stat().st_mode & 0o077 == 0
    file.chmod(0o666)
    assert load() == (3.0, False)


def test_an_unwritable_cache_only_costs_a_compile(load, cache):
    cache.write_text("a file where the folder should be")
    assert load() == (3.0, False)


def test_generated_code_is_shared_between_processes(cache):
    source = "def f(x):\n    return max_(x, 7.5)\n"
    assert generated_kernel(source, "f", functions)(1.0) == 7.5
    assert generated_kernel(source.replace("7.5", "8.5"), "f", functions)(1.0) == 8.5
    script = (
        "from bla_engine.compiled.cache import generated_kernel;"
        "from bla_engine.systems.equations import functions;"
        f"f = generated_kernel({source!r}, 'f', functions); print(f(1.0), len(f.stats.cache_hits))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"7.5", b"1"]


def test_the_cache_is_the_users_own_by_default(monkeypatch, tmp_path):
    monkeypatch.delenv("BLA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_directory() == tmp_path / "bla-sweeps"


def test_a_second_process_compiles_nothing_to_simulate_and_decide():
    script = """
import logging, sys, bla_engine as bla
log = logging.getLogger("bla_engine.compiled.cache")
log.setLevel(logging.DEBUG), log.addHandler(logging.StreamHandler(sys.stdout))
from bla_engine.decisions import compare_levels
from bla_engine.estimators.settings import Settings
from bla_engine.simulation.engine import Engine, PointSums
design = bla.Excitation(samples=256, settle=1)
engine = Engine(bla.build_system("nfir"), design, Settings("auto"), 0, find_settling=True)
levels = [PointSums(engine, {"alpha": 0.3, "sigma_w": 0.5, "sigma_r": r}) for r in (1, 2)]
[level.add(range(16), {}) for level in levels]
compare_levels([level.summary() for level in levels], [1, 2], design.excited)
"""
    _, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert second == b""
