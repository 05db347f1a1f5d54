"""The project's configs/ and deploy/ folders, which `bla init` copies from.

A wheel holds them inside this package, and a checkout at its root. They are written to the same
relative paths, so that the commands in the docs work as they stand.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from bla_engine.errors import InputError, suggestion
from sweeps.text import shorten

EXAMPLES, PROFILES = "configs", "deploy"
ALL = "all"

# What use of a checkout leaves in these folders. tls/ holds private keys.
_NOT_SHIPPED = re.compile(r"__pycache__|tls|.*\.zarr|.*\.pem|\.DS_Store")


@dataclass(frozen=True)
class Copied:
    """What became of each file, by its path in the user's folder."""

    config: Path | None  # the example's config or the cluster's profile, if there is one
    written: list[Path]
    kept: list[Path]  # they existed already


def _root() -> Path:
    package = Path(__file__).resolve().parent
    return package if (package / EXAMPLES).is_dir() else package.parents[1]


def entries(folder: str) -> dict[str, list[Path]]:
    """Group a folder's files by name: a subfolder's, or a file's up to the first dot."""
    found: dict[str, list[Path]] = {}
    for path in sorted((_root() / folder).rglob("*")):
        file = path.relative_to(_root())
        if path.is_file() and not any(map(_NOT_SHIPPED.fullmatch, file.parts)):
            found.setdefault(file.parts[1].partition(".")[0], []).append(file)
    return found


def _text(file: Path) -> str:
    return (_root() / file).read_text(encoding="utf-8", errors="replace")


def summary(files: list[Path]) -> str:
    """Return the first sentence of a single file's opening comment, or the names of several."""
    if len(files) > 1:
        return ", ".join(file.name for file in files if not file.name.startswith("."))
    opening = re.match(r'(?:#!.*\n)?((?:#.*\n)+|""".*)?', _text(files[0]))
    words = re.sub(r'(?m)^#|"""', " ", opening[1] or "" if opening else "").split()
    return re.split(r"(?<=\.) ", " ".join(words))[0]


def copy(folder: str, name: str, target: Path | None) -> Copied:
    """Write an entry with the files that it needs. No existing file is replaced.

    `target` is the folder to write below, or a TOML file to take the place of the entry's config.
    """
    known = entries(folder)
    name = name.removeprefix(f"{folder}/").removesuffix(".toml").removesuffix(".py").rstrip("/")
    if name != ALL and name not in known:
        what = "example" if folder == EXAMPLES else "cluster profile"
        hint = suggestion(name, known) or " `bla init --list` shows them."
        raise InputError(f"There is no {what} '{shorten(name, 64)}'.{hint}")
    own = [file for files in known.values() for file in files] if name == ALL else known[name]
    config = next((file for file in own if file.name in (f"{name}.toml", "profile.toml")), None)
    config = None if name == ALL else config
    places = _places([*own, *_needed_by(own, known)], config, target)

    for file in own:
        place = places[file]
        if name != ALL and place.exists() and not _is_copy(place, file):
            raise InputError(
                f"{place} exists already, and is left as it is. Give another name or folder."
            )
    kept = [place for place in places.values() if place.exists()]
    for file, place in places.items():
        if place not in kept:
            _write(file, place)
    written = [place for place in places.values() if place not in kept]
    return Copied(config and places[config], written, kept)


def _needed_by(own: list[Path], known: dict[str, list[Path]]) -> list[Path]:
    """Return the other entries that these files mention, such as a simulator. Not other configs."""
    text = "\n".join(map(_text, own))
    needed = []
    for name, files in known.items():
        loose = [file for file in files if len(file.parts) == 2 and file.suffix != ".toml"]
        if any(file.name in text or f"{file.parts[0]}.{name}:" in text for file in loose):
            needed += [file for file in loose if file not in own]
    return needed


def _places(files: list[Path], config: Path | None, target: Path | None) -> dict[Path, Path]:
    if target is None or target.suffix != ".toml" or target.is_dir():
        return {file: (target or Path()) / file for file in files}
    if config is None:
        raise InputError(f"This is more or other than one config. Give a folder, not {target}.")
    # A config finds its data beside itself, and its simulator from the current folder.
    beside = {file for file in files if f'"{file.name}"' in _text(config)}
    places = {file: target.with_name(file.name) if file in beside else file for file in files}
    return places | {config: target}


def _is_copy(place: Path, file: Path) -> bool:
    return place.is_file() and place.read_bytes() == (_root() / file).read_bytes()


def _write(file: Path, place: Path) -> None:
    content = (_root() / file).read_bytes()
    place.parent.mkdir(parents=True, exist_ok=True)
    with place.open("xb") as out:
        out.write(content)
    if content.startswith(b"#!"):
        place.chmod(place.stat().st_mode | 0o111)
