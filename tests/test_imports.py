import ast
import subprocess
import sys
from pathlib import Path

import bla_engine
import sweeps

WORKFLOW = {"sweeps", "dask", "distributed", "zarr", "xarray", "typer", "matplotlib"}

# From the bottom up: a sub-package or module may import only those before it.
LAYERS = {
    bla_engine: "arrays errors lazy compiled excitation periodicity estimators records decisions "
    "fitting systems simulation __init__",
    sweeps: "version errors text examples config store results planning cluster execution fitting "
    "quantities export plots report recordings cli __init__ __main__",
}
# The files that import from a higher layer. None does so while it is itself imported.
UPWARD = {
    # `System.respond` is annotated with `Realisations`.
    ("bla_engine/systems/base.py", "simulation"),
    ("bla_engine/systems/simulator/system.py", "simulation"),
    # Equations respond by being simulated, so that callers treat every kind of system alike.
    ("bla_engine/systems/equations/system.py", "simulation"),
    # The check of a new worker proves that it can import the tasks.
    ("sweeps/cluster/worker.py", "execution"),
}


def imported_by(path):
    """Yield each imported name as its parts, also from functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_the_engine_imports_nothing_of_the_workflow():
    files = list(Path(bla_engine.__file__).parent.rglob("*.py"))
    found = {(path.name, name) for path in files for name, *_ in imported_by(path)}
    assert "numpy" in {name for _, name in found}
    assert {pair for pair in found if pair[1] in WORKFLOW} == set()


def test_imports_run_one_way_through_the_layers():
    upward = set()
    for package, names in LAYERS.items():
        root, layers = Path(package.__file__).parent, names.split()
        layer_of = {path: Path(path.relative_to(root).parts[0]).stem for path in root.rglob("*.py")}
        assert set(layer_of.values()) == set(layers)
        for path, layer in layer_of.items():
            for top, *rest in imported_by(path):
                target = rest[0] if rest and rest[0] in layers else "__init__"
                if top == package.__name__ and layers.index(target) > layers.index(layer):
                    upward.add((path.relative_to(root.parent).as_posix(), target))
    assert upward == UPWARD


def loaded_by(module):
    code = f"import sys, {module}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_the_command_line_starts_without_the_heavy_libraries():
    loaded = loaded_by("sweeps.cli")
    assert "typer" in loaded
    assert {"numpy", "numba", "dask", "pydantic", "zarr"} & loaded == set()


def test_every_public_name_resolves():
    for package in (bla_engine, sweeps):
        assert all(getattr(package, name) for name in package.__all__)
        assert not hasattr(package, "no_such_name")


def test_a_worker_starts_without_the_libraries_of_the_launcher():
    assert {"pydantic", "zarr", "xarray", "typer"} & loaded_by("sweeps.execution.task") == set()


def test_the_launcher_starts_without_the_compiler():
    assert "numba" not in loaded_by("sweeps.execution.api")
