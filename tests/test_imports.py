import ast
import subprocess
import sys
from pathlib import Path

import bla_engine
import sweeps

WORKFLOW = {"sweeps", "dask", "distributed", "zarr", "xarray", "typer", "matplotlib"}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.split(".")[0]


def test_the_engine_imports_nothing_of_the_workflow():
    files = list(Path(bla_engine.__file__).parent.rglob("*.py"))
    found = {(path.name, name) for path in files for name in imported_by(path)}
    assert "numpy" in {name for _, name in found}
    assert {pair for pair in found if pair[1] in WORKFLOW} == set()


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, sweeps.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert {"numpy", "numba", "dask", "pydantic", "zarr"} & set(loaded.split()) == set()


def test_every_public_name_resolves():
    for package in (bla_engine, sweeps):
        assert all(getattr(package, name) for name in package.__all__)
        assert not hasattr(package, "no_such_name")
