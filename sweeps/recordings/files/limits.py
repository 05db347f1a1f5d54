"""What a reader needs before it starts: its library, and a file that fits in memory."""

import importlib
from pathlib import Path
from typing import Any

from bla_engine.errors import InputError

MAX_BYTES = 2**30  # of one file, on disk and once unpacked


def check_size(path: Path, size: int) -> None:
    """Refuse a file that holds `size` bytes, if that is too many."""
    if size > MAX_BYTES:
        raise InputError(
            f"{path.name} holds {size / 2**30:.1f} GiB; the limit is {MAX_BYTES / 2**30:g} GiB "
            "per file. Save fewer channels, or one realisation per file."
        )


def optional_library(module: str, path: Path) -> Any:
    """Import the library that reads `path`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise InputError(f"Reading {path.name} needs {library}: pip install {library}") from None
