"""Find signals by name across the files of a record."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bla_engine.errors import InputError, suggestion
from sweeps.recordings.files.formats import read_file
from sweeps.recordings.files.variable import Variable

_CHANNEL = re.compile(r"(.*?)\s*\[\s*(-?\d{1,9})\s*\]")
_LISTED = 12


@dataclass(frozen=True)
class Pick:
    """A variable and, where its name ended in [k], one of its channels."""

    variable: Variable
    channel: int | None = None

    @property
    def label(self) -> str:
        """How messages name it."""
        prefix = "" if self.channel is None else f"channel {self.channel} of "
        return prefix + self.variable.label


def read_files(paths: Sequence[Path], notes: list[str]) -> list[Variable]:
    """Return the variables of all files, in the files' order."""
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice.")
        seen.add(path.resolve())
    return [variable for path in paths for variable in read_file(path, notes)]


def find(variables: Sequence[Variable], name: str) -> list[Pick]:
    """Return what `name` means in each file that has it.

    A name is `NAME`, `NAME[channel]` or `FILE:NAME`. A file that holds one unnamed array goes by
    its own name, and `[channel]` alone picks from every such file.
    """
    if picks := _search(variables, name.strip()):
        return picks
    known = list(dict.fromkeys(v.name for v in variables if v.name))
    listed = ", ".join(known[:_LISTED]) + ", …" * (len(known) > _LISTED)
    files = list(dict.fromkeys(v.path.name for v in variables))
    where = ", ".join(files) if len(files) <= 3 else f"the {len(files)} files"
    unnamed = [v for v in variables if v.unnamed and v.values.squeeze().ndim > 1]
    hint = f" Pick a channel as '{unnamed[0].name}[0]'." if unnamed else ""
    raise InputError(
        f"There is no '{name}' in {where}.{suggestion(name, known)} "
        f"Found: {listed or 'nothing'}.{hint}"
    )


def split_names(names: str | Sequence[str], variables: Sequence[Variable]) -> list[str]:
    """Split lists such as "a,b" at their commas, unless the whole text is a name."""
    found = []
    for name in [names] if isinstance(names, str) else names:
        whole = "," not in name or _search(variables, name.strip())
        found += [part.strip() for part in ([name] if whole else name.split(","))]
    return found


def _search(variables: Sequence[Variable], name: str) -> list[Pick]:
    if found := _matches(variables, name):
        return [Pick(variable) for variable in found]
    file, colon, inner = name.rpartition(":")
    if colon and (in_file := [v for v in variables if _is_file(v.path, file)]):
        return _search(in_file, inner)
    if match := _CHANNEL.fullmatch(name):
        found = _matches(variables, match[1]) if match[1] else [v for v in variables if v.unnamed]
        return [Pick(variable, int(match[2])) for variable in found]
    return []


def _is_file(path: Path, name: str) -> bool:
    return path == Path(name) or _folded(name) in (_folded(path.name), _folded(path.stem))


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _matches(variables: Sequence[Variable], name: str) -> list[Variable]:
    """Each file's best match. In arrays `U` may be the spectrum of `u`; in tables it is `u`."""
    rules: list[Callable[[Variable], bool]] = [
        lambda v: v.name == name,
        lambda v: _folded(v.name) == _folded(name),
        lambda v: name in v.aliases or (v.unnamed and _is_file(v.path, name)),
        lambda v: _folded(name) in map(_folded, v.aliases),
    ]
    by_file: dict[Path, list[Variable]] = {}
    for variable in variables if name else ():
        by_file.setdefault(variable.path, []).append(variable)
    exact_somewhere = any(map(rules[0], variables))
    found = []
    for path, own in by_file.items():
        usable = rules[:1] if exact_somewhere and own[0].line_numbers is None else rules
        matches = next(filter(None, ([v for v in own if rule(v)] for rule in usable)), [])
        if len(matches) > 1:
            raise InputError(
                f"'{name}' fits {len(matches)} signals in {path.name}: "
                f"{', '.join(v.name for v in matches)}. Give the full name or, in a table, "
                f"the column counted from 0, as in '{path.stem}[1]'."
            )
        found += matches
    return found
