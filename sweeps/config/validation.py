"""Strict tables whose errors name the key and suggest the fix."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from bla_engine.errors import InputError, suggestion
from sweeps.text import shorten

_MAX_PROBLEMS = 5


class Table(BaseModel):
    """A TOML table with no unknown keys, no NaN and no silent conversion."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


T = TypeVar("T", bound=Table)


def validate(model: type[T], data: Any, prefix: str = "") -> T:
    """Return `data` as a `model`, or raise InputError. `prefix` is the table's own key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, so it comes first.
        found = sorted(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        problems: dict[str, str] = {}
        for item in found:
            keys, table = _locate(model, item["loc"])
            key = shorten(".".join(filter(None, [prefix, *keys])), 60)
            problems.setdefault(key, _describe(key, keys, table, model, item))
        raise InputError("\n".join(list(problems.values())[:_MAX_PROBLEMS])) from None


def _locate(model: type[Table], location: Sequence[str | int]) -> tuple[list[str], type[Table]]:
    """Return the keys a user typed, without pydantic's union labels, and the table at the end."""
    keys: list[str] = []
    table = model
    inner: type[Table] | None = model
    for part in location:
        if isinstance(part, int):
            keys[-1] += f"[{part}]"
        elif inner is not None and part != inner.__name__ and "[" not in part:
            keys.append(part)
            table = inner
            field = inner.model_fields.get(part)
            inner = _table_in(field.annotation) if field else None
    return keys, table


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def _describe(
    key: str, keys: list[str], table: type[Table], root: type[Table], item: Mapping[str, Any]
) -> str:
    kind = item["type"]
    if kind == "extra_forbidden":
        name = keys[-1] if keys else ""
        hint = (
            home_of(name, root)
            or suggestion(name, table.model_fields)
            or f" The keys here are {', '.join(table.model_fields)}."
        )
        return f"Unknown key '{key}'.{hint}"
    if kind == "missing":
        return f"'{key}' is missing. Add it."
    if kind in ("model_type", "dict_type"):
        return f"'{key}' must be a table, such as [{key}]."
    problem = item["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key} = {shorten(repr(item['input']), 40)}: {problem.rstrip('.')}."


def home_of(name: str, root: type[Table]) -> str:
    """Return " It belongs in [table]." if one of `root`'s tables has the key, or nothing."""
    for title, field in root.model_fields.items():
        table = _table_in(field.annotation)
        if table is not None and name in table.model_fields:
            return f" It belongs in [{title}]."
    return ""
