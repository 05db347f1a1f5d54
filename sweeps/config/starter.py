"""The catalogue as text, and as a config to start from."""

import json
import textwrap
from pathlib import Path

from bla_engine.errors import InputError, suggestion
from bla_engine.systems.catalogue import CATALOGUE, Entry
from bla_engine.systems.channels import Channels

_WIDTH = 79

_TEMPLATE = '''\
{summary}

[system]
name = "{name}"
# For a system of your own, put its equations in place of `name`. This one's are:
# equations = """
{equations}
# """
{other_keys}
[excitation]
samples = 1024       # N, the samples per period
periods = 2          # P

[estimator]
method = "auto"      # or robust, robust_lpm, robust_lrm, fast, fast_lpm, fast_lrm

# A number is a fixed parameter. A list, or {{ start = 0.1, stop = 1, num = 10 }},
# is an axis. Table I needs two or more values of sigma_r.
[sweep]
{parameters}

[output]
per_seed = true      # false keeps only the aggregates and what Table I needs
'''


def _entry(name: str) -> Entry:
    if name not in CATALOGUE:
        hint = suggestion(name, CATALOGUE) or f" The systems are {', '.join(CATALOGUE)}."
        raise InputError(f"There is no system '{name}'.{hint}")
    return CATALOGUE[name]


def write_starter(path: Path, system: str) -> Path:
    """Write a runnable config for a catalogue system. An existing file is never replaced."""
    entry = _entry(system)
    values = {"sigma_r": [1.0, 2.0], **entry.example}
    values["sigma_r"] = values.pop("sigma_r")
    values.setdefault("seeds", 100)
    text = _TEMPLATE.format(
        summary=textwrap.fill(entry.summary, _WIDTH, initial_indent="# ", subsequent_indent="# "),
        name=system,
        equations=textwrap.indent(entry.equations.strip(), "# "),
        other_keys="".join(f"# {line}\n" for line in _other_keys(entry)),
        parameters="\n".join(f"{name} = {json.dumps(value)}" for name, value in values.items()),
    )
    if path.is_dir():
        path /= "sweep.toml"
    if path.exists():
        raise InputError(f"{path} exists already, and is left as it is. Give another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
    return path


def _other_keys(entry: Entry) -> list[str]:
    """Return the lines of [system] that the entry's equations need when they are typed in."""
    keys = {} if entry.channels == Channels() else entry.channels._asdict()
    keys |= {} if entry.hold == Entry.hold else {"hold": entry.hold}
    return [f"{key} = {json.dumps(value)}" for key, value in keys.items()]


def describe_systems(only: str | None = None) -> str:
    """Return the equations and parameters of every catalogue system, or of one."""
    blocks = [_describe(name, _entry(name)) for name in (CATALOGUE if only is None else [only])]
    common = (
        "Every system also takes sigma_r (the reference's standard deviation), r_dc (its "
        "set-point), sigma_nu and sigma_ny (measurement noise) and rho_n (their correlation)."
    )
    return "\n\n".join([*blocks, textwrap.fill(common, _WIDTH)])


def _describe(name: str, entry: Entry) -> str:
    labels = {
        key: key if default is None else f"{key} = {default:g}"
        for key, (default, _) in entry.parameters.items()
    }
    width = max(map(len, labels.values()), default=0) + 2
    parameters = [
        textwrap.fill(
            meaning + " (required)" * (default is None),
            _WIDTH,
            initial_indent=f"  {labels[key]:{width}}",
            subsequent_indent=" " * (width + 2),
        )
        for key, (default, meaning) in entry.parameters.items()
    ]
    heading = textwrap.fill(f"{name}: {entry.summary}", _WIDTH, subsequent_indent="  ")
    equations = textwrap.indent(entry.equations.strip(), "    ")
    return "\n".join([heading, equations, *(f"  {key}" for key in _other_keys(entry)), *parameters])
