"""What makes a config a different sweep from the one in a store."""

import difflib
from collections.abc import Iterator
from typing import Any

from bla_engine.errors import InputError
from sweeps.config.identity import changed_keys
from sweeps.config.load import Config
from sweeps.config.rounding import is_same
from sweeps.store.manifest import Manifest
from sweeps.text import shorten

_CODE = "system.code"
_CODE_SHOWN = 12


def differences(stored: Manifest, config: Config) -> list[str]:
    """Return a line for each difference that forbids adding the config's work to the store."""
    if stored.source != "simulation":
        return ["it holds measured records"]
    found: list[str] = []
    for key, (old, new) in changed_keys(stored.identity, config.identity).items():
        if key != _CODE or not (old and new):
            found += _describe(key, old, new)
        elif config.file.system.same_results_as != old[:_CODE_SHOWN]:
            found.append("the simulator's code has changed")
    for key in ("sums", "per_seed"):
        if getattr(stored, key) != getattr(config, key):
            found += _describe(f"output.{key}", getattr(stored, key), getattr(config, key))
    return [*found, *_parameters(stored, config)]


def refusal(stored: Manifest, config: Config, url: str) -> InputError:
    found = differences(stored, config)
    advice = "Undo the change, or give a new path with --out."
    if stored.source == "simulation" and len(found) == 1:
        old, new = changed_keys(stored.identity, config.identity).get(_CODE, (None, None))
        if old and new and config.file.system.same_results_as != old[:_CODE_SHOWN]:
            advice = (
                "If the edit cannot alter the results that are stored, keep them: add "
                f'`same_results_as = "{old[:_CODE_SHOWN]}"` to [system]. Otherwise give a new '
                "path with --out, or delete the store."
            )
    return InputError(
        f"{url} holds a different sweep, and is left as it is:\n  "
        + "\n  ".join(found)
        + f"\n{advice}"
    )


def _parameters(stored: Manifest, config: Config) -> Iterator[str]:
    if stored.listed.keys() != config.listed.keys():
        old, new = (", ".join(each.listed) or "nothing" for each in (stored, config))
        yield f"[points] lists {shorten(old)} in the store and {shorten(new)} in the config"
        return
    values = config.request.values
    for name in stored.values | dict(values):
        if name not in stored.values or name not in values:
            yield f"sweep.{name} is set only in the {'config' if name in values else 'store'}"
        elif name not in stored.axes:
            # A fixed parameter may become an axis, but not quietly another number.
            fixed, given = stored.fixed[name], values[name]
            if not any(is_same(fixed, value) for value in given):
                shown = list(given) if name in config.axes else given[0]
                yield from _describe(f"sweep.{name}", fixed, shown)
                yield f"  (to add a value, list both: {name} = [{fixed}, {given[0]}])"


def _describe(key: str, old: Any, new: Any) -> Iterator[str]:
    before, after = _lines(old), _lines(new)
    if max(len(before), len(after)) > 1:
        yield f"{key} (- store, + config):"
        changed = (line for line in difflib.ndiff(before, after) if line[0] in "+-")
        yield from (f"  {shorten(line)}" for line in changed)
    else:
        old, new = (shorten(_as_typed(value), 60) for value in (old, new))
        yield f"{key} is {old} in the store and {new} in the config"


def _lines(value: Any) -> list[str]:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return value
    return value.splitlines() if isinstance(value, str) else []


def _as_typed(value: Any) -> str:
    if value is None:
        return "not set"
    return str(value).lower() if isinstance(value, bool) else repr(value)
