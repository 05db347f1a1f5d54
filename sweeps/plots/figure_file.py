"""Writing a figure to a file, which may replace an earlier figure and nothing else."""

from pathlib import Path

from matplotlib.figure import Figure

from bla_engine.errors import InputError
from sweeps.results.outfile import check_target, replacing

_MARK = "bla-sweeps figure"
_MARK_KEYS = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}


def check_figure_file(path: Path) -> None:
    """Refuse a file of an unknown format, or one that holds something else."""
    if path.suffix.lower() not in _MARK_KEYS:
        raise InputError(f"Cannot tell the format of {path}. End it in .png, .svg or .pdf.")
    check_target(path, _MARK.encode())


def save_figure(figure: Figure, path: Path, dpi: int) -> None:
    """Write `figure` to a path that has passed `check_figure_file`."""
    suffix = path.suffix.lower()
    with replacing(path, _MARK.encode()) as file:
        figure.savefig(file, format=suffix[1:], dpi=dpi, metadata={_MARK_KEYS[suffix]: _MARK})
