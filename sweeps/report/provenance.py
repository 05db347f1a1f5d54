"""Where a store's numbers come from, as HTML."""

import json
from html import escape
from typing import Any

from bla_engine.systems.catalogue import CATALOGUE
from sweeps.results.table.rows import Row
from sweeps.results.view import INPUT, OUTPUT, View
from sweeps.text import counted, printable, shorten

_LONGEST_CONFIG = 200_000
_VALUES_LISTED = 8
_RUNS_LISTED = 5


def text(value: object) -> str:
    """Make anything safe to put in a page."""
    return escape(printable(value))


def subject(view: View) -> str:
    """Name what was studied."""
    if view.manifest.source != "simulation":
        return "Measured records"
    system = view.manifest.config["system"]
    if "simulator" in system:
        return f"Simulator {system['simulator']}"
    return f"System {system['name']}" if "name" in system else "System of equations"


def provenance(view: View, rows: list[Row]) -> str:
    manifest, reader = view.manifest, view.reader
    frequency, settings = manifest.frequency, manifest.settings
    facts = {"Source": text(subject(view))}
    if equations := _equations(view):
        facts["Equations"] = f"<pre>{text(equations.strip())}</pre>"
    facts["Axes"] = "<br>".join(text(_axis(view, name)) for name in reader.axes) or "none"
    if reader.listed:
        facts["Listed"] = "<br>".join(text(_axis(view, name)) for name in reader.listed)
    if reader.fixed:
        fixed = (f"{name} = {view.labels[name][0]}" for name in reader.fixed)
        facts["Fixed"] = text(", ".join(fixed))
    if view.channels:
        inputs, outputs = (", ".join(view.channel_names(side)) for side in (INPUT, OUTPUT))
        facts["Channels"] = text(f"from {inputs} to {outputs}")
    if reader.unit:
        facts["Unit of G"] = text(reader.unit)
    facts["Records"] = text(
        f"{counted(manifest.periods, 'period')} of {manifest.samples:,} samples at "
        f"{manifest.fs:g} Hz; {counted(len(frequency), 'line')} from {frequency[0]:.4g} to "
        f"{frequency[-1]:.4g} Hz"
    )
    windows = f", order {settings.order}, dof {settings.dof}" * settings.local
    facts["Estimator"] = text(reader.method + windows)
    if estimated := [row for row in rows if row.status == "ok"]:
        facts["Realisations"] = f"{_span([row.seeds for row in estimated])} per level"
        if manifest.source == "simulation":
            settle = _span([row.settle for row in estimated])
            facts["Settling"] = f"periods before each record: {settle}"
    if not reader.has_sums:
        facts["Store"] = "lean: it keeps the estimates and the evidence, but not the sums"
    runs = [text(_run(run)) for run in manifest.runs[-_RUNS_LISTED:]]
    facts["Runs"] = "<br>".join(["…"] * (len(manifest.runs) > _RUNS_LISTED) + runs)
    config = shorten(json.dumps(manifest.config, indent=2, ensure_ascii=False), _LONGEST_CONFIG)
    listed = "".join(f"<dt>{name}</dt><dd>{value}</dd>" for name, value in facts.items())
    return (
        f"<dl>{listed}</dl>"
        f"<details><summary>The full config</summary><pre>{text(config)}</pre></details>"
    )


def _equations(view: View) -> str | None:
    if view.manifest.source != "simulation":
        return None
    system = view.manifest.config["system"]
    entry = CATALOGUE.get(system.get("name"))
    return entry.equations if entry else system.get("equations")


def _axis(view: View, name: str) -> str:
    values = sorted(set(view.labels[name]), key=float)
    if len(values) <= _VALUES_LISTED:
        return f"{name} = {', '.join(values)}"
    return f"{name} = {values[0]} … {values[-1]} ({len(values):,} values)"


def _span(counts: list[int]) -> str:
    return " to ".join(dict.fromkeys(f"{end(counts):,}" for end in (min, max)))


def _run(run: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
    return f"{run['date'].replace('T', ' ').replace('+00:00', ' UTC')}: {versions}"
