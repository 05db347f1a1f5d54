"""What is asked of both release 1 and today's code, so that the answers can be compared."""

import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from typer import Context
from typer.main import get_command
from typer.testing import CliRunner

import bla_engine
import sweeps
from sweeps.cli import app

PUBLIC_MODULES = ("bla_engine", "sweeps", "sweeps.plots")
METHODS = ("fast_lpm", "robust_lpm", "fast_lrm", "robust_lrm", "fast", "robust", "spectral")


def bla(*arguments):
    """Run a command in this process, and return its standard output."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def public_names():
    """Return each public name's arguments as [name, kind, default], or its base classes."""
    found = {}
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            entry = found[f"{module.__name__}.{name}"] = {"bases": [], "arguments": []}
            if isinstance(value, type) and issubclass(value, Exception):
                entry["bases"] = [base.__name__ for base in value.__mro__]
            elif callable(value):
                entry["arguments"] = [
                    [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
                    for p in inspect.signature(value).parameters.values()
                ]
    return found


def commands():
    """Return what each flag and positional argument accepts, by "command --flag"."""
    root, found = get_command(app), {}
    for name, command in {"bla": root, **root.commands}.items():
        positional = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            for flag in [f"argument {positional.index(p)}"] if p in positional else p.opts:
                found[f"{name} {flag}"] = {
                    "required": p.required,
                    "switch": getattr(p, "is_flag", False),
                    "repeats": p.multiple or p.nargs < 0,
                    "default": None if p.default is None else str(p.default),
                    "choices": [] if p in positional else _choices(p, command),
                }
    return found


def _choices(option, command):
    """Read the choices from the help, which differs least between versions of Typer."""
    listed = re.search(r"[\[<](\w+(\|\w+)+)[\]>]", option.get_help_record(Context(command))[0])
    return listed[1].split("|") if listed else []


def output_keys(store, config):
    """Return the keys, columns and files that the commands give, in their order."""
    keys = {
        "table json": _paths(json.loads(bla("table", store, "--format", "json"))[0]),
        "table csv": _columns(bla("table", store, "--format", "csv")),
        "status json": _paths(json.loads(bla("status", store, "--json"))),
        "plan json": _paths(json.loads(bla("plan", config, "--format", "json"))),
    }
    for flags in ([], ["--per-seed"]):
        query = " ".join(["query", *flags])
        keys[f"{query} csv"] = _columns(bla("query", store, *flags))
        keys[f"{query} json"] = list(json.loads(bla("query", store, *flags, "--format", "json"))[0])
        for form, load in (("npz", np.load), ("mat", loadmat)):
            bla("query", store, *flags, "--out", f"query.{form}")
            arrays = dict(load(f"query.{form}"))
            keys[f"{query} {form}"] = [
                f"{name} {array.shape}" for name, array in arrays.items() if name[:2] != "__"
            ]
        results = sweeps.open_results(store, per_seed=bool(flags))
        keys[f"open_results {bool(flags)}"] = [
            *(f"{name} {variable.dims}" for name, variable in results.variables.items()),
            *results.attrs,
        ]
    bla("multisine", "--out", "design", "--samples", 16, "--seeds", 2, "--force")
    keys["multisine"] = sorted(path.as_posix() for path in Path("design").rglob("*"))
    keys["analyze csv"] = _columns(bla("analyze", "bench/named.toml", "--format", "csv"))
    return keys


def _columns(csv):
    return csv.splitlines()[0].split(",")


def _paths(record, prefix=""):
    paths = []
    for key, value in record.items():
        paths.append(prefix + key)
        if isinstance(value, dict):
            paths += _paths(value, f"{prefix}{key}.")
    return paths


def store_numbers(store):
    """Return every variable and coordinate of a store, the per-seed ones included."""
    results = sweeps.open_results(store)
    numbers = {name: variable.values for name, variable in results.variables.items()}
    numbers["status"] = np.array(numbers["status"].tolist())
    if json.loads(results.attrs["config"]).get("output", {}).get("per_seed"):
        per_seed = sweeps.open_results(store, per_seed=True).compute()
        numbers |= {f"per_seed {name}": array.values for name, array in per_seed.items()}
    return numbers


def estimate_numbers(records, method):
    """Return the arrays that `estimate` gives for the records r, u and y."""
    keywords = {} if method is None else {"method": method}
    r, u, y = (records[name] for name in "ruy")
    if method == "spectral":  # takes one period
        u, y = u[:, : r.shape[1]], y[:, : r.shape[1]]
    return arrays_of(bla_engine.estimate(r, u, y, **keywords))


def split_numbers():
    split = bla_engine.split_response(
        bla_engine.build_system("nfir"),
        bla_engine.Excitation(16),
        {"alpha": 0.3, "sigma_w": 0.5},
        references=3,
        repeats=2,
    )
    return arrays_of(split)


def arrays_of(record):
    fields = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return {name: np.asarray(value) for name, value in fields.items() if value is not None}
