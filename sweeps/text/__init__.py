"""Text as people save it, and as it is safe to show."""

import codecs
import os
import re
import tomllib
import traceback
from pathlib import Path
from typing import Any

from bla_engine.errors import InputError

MAX_TOML_BYTES = 16 * 2**20

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def decode(data: bytes, name: str) -> str:
    """Decode a text file's bytes, with every kind of line end turned into a newline."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\x00" not in text:
            return re.sub("\r+\n?", "\n", text.lstrip("\ufeff"))
    raise InputError(f"{name} is not a text file, or is cut short. Save it as UTF-8.")


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return (encoding,)
    # Without a mark, mostly-ASCII text betrays a wide encoding by where its zero bytes fall.
    head = data[:4096]
    zeros = tuple(head[i::4].count(0) > len(head) / 8 for i in range(4))
    wide = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return (wide[zeros],) if zeros in wide else ("utf-8", "cp1252", "latin-1")


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a TOML file in any usual encoding."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_TOML_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a TOML file.") from None
    if len(data) > MAX_TOML_BYTES:
        raise InputError(f"{path} is over the limit of 16 MiB for a TOML file.")
    text = decode(data, str(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its brackets too deeply to be read.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quote_line(text, error)}") from None


def _quote_line(text: str, error: ValueError) -> str:
    position = re.search(r"at line (\d+)", str(error))
    if not position:
        return ""
    line = text.split("\n")[int(position[1]) - 1].strip()
    return f"\n  {shorten(line)}"


def shorten(text: str, width: int = 100) -> str:
    """Cut `text` to `width` characters."""
    return text if len(text) <= width else text[: width - 1] + "…"


def printable(text: object) -> str:
    """Spell out control characters, so that users' text cannot drive the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def size_text(size: float) -> str:
    """Write a number of bytes as people read it."""
    units = ["B", "kB", "MB", "GB", "TB", "PB"]
    while size >= 999.5 and len(units) > 1:
        size /= 1000
        units.pop(0)
    return f"{size:.3g} {units[0]}"


def duration_text(seconds: float) -> str:
    """Write a time as people read it."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def counted(number: int, noun: str) -> str:
    """Write "1 point" or "1,200 points"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_error(error: BaseException) -> str:
    """Say what was raised and where, in one line."""
    text = shorten(" ".join(f"{type(error).__name__}: {error}".split()), 500)
    frames = traceback.extract_tb(error.__traceback__)
    if not frames:
        return text
    return f"{text} ({os.path.basename(frames[-1].filename)}, line {frames[-1].lineno})"
