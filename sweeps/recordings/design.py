"""Reference signals for a generator, and the measurement file that goes with them."""

import itertools
import json
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bla_engine.arrays import Real
from bla_engine.errors import BlaWarning, InputError
from bla_engine.excitation.design import Excitation
from bla_engine.excitation.synthesis import multisine
from bla_engine.records.lines import format_lines
from sweeps.config.limits import MAX_RECORD, MAX_SAMPLES
from sweeps.recordings.lines import parse_lines

MAX_FILES = 10_000
MAX_INPUTS = 64
_WAV_PEAK = 0.99  # of full scale


@dataclass(frozen=True)
class Written:
    """One signal of a reference file."""

    name: str  # the file's path, and the column if there are several
    level: float
    peak: float

    @property
    def crest_factor(self) -> float:
        """Peak over root mean square."""
        return self.peak / self.level


@dataclass(frozen=True)
class Design:
    """What `write_design` wrote."""

    references: list[Written]
    measurement: Path
    full_scale: float | None  # the value that full scale of the WAV files stands for

    def describe(self) -> str:
        """List the files with their crest factors, and say what to do next."""
        width = max(len(item.name) for item in self.references)
        rows = [f"{'file':<{width}}  {'rms':>9}  {'peak':>9}  crest factor"]
        rows += [
            f"{item.name:<{width}}  {item.level:9.4g}  {item.peak:9.4g}  {item.crest_factor:12.2f}"
            for item in self.references
        ]
        if self.full_scale is not None:
            rows.append(
                f"In every WAV file, full scale stands for {self.full_scale:g}, so the levels keep "
                "their ratio. Play them all at one gain."
            )
        return "\n".join([*rows, f"Next: record as {self.measurement} says."])


def excitation_from(
    samples: int,
    periods: int,
    fs: float,
    band: str | None,
    lines: str | None,
    harmonics: str,
    detection_group: int | None,
    inputs: int | None,
    input_levels: str | None,
) -> Excitation:
    """Build the excitation from the text of the command line."""
    if samples > MAX_SAMPLES or samples * periods > MAX_RECORD:
        raise InputError(
            f"The limits are {MAX_SAMPLES} samples per period and {MAX_RECORD} per file. "
            "Lower --samples or --periods."
        )
    edges = parse_numbers([re.sub(r"(?<=\d)-", ",", band or "")], "--band")
    if band is not None and len(edges) != 2:
        raise InputError(f"--band: '{band}' is not two frequencies in Hz, such as 1,200.")
    relative = parse_numbers([input_levels or ""], "--input-levels")
    if inputs is not None and not 1 <= inputs <= MAX_INPUTS:
        raise InputError(f"--inputs must be 1 to {MAX_INPUTS}.")
    if relative and (len(relative) < 2 or inputs not in (None, len(relative))):
        raise InputError("--input-levels needs one value per input, for two inputs or more.")
    relative = relative or [1.0] * (inputs or 1)
    return Excitation(
        samples=samples,
        periods=periods,
        fs=fs,
        harmonics=harmonics,
        band=(edges[0], edges[1]) if edges else None,
        lines=None if lines is None else tuple(parse_lines(lines, samples).tolist()),
        detection_group=detection_group,
        levels=tuple(relative) if len(relative) > 1 else None,
    )


def parse_numbers(texts: Sequence[str], flag: str) -> list[float]:
    """Read numbers that are separated by commas, colons or spaces."""
    parts = [part for text in texts for part in text.replace(":", ",").replace(",", " ").split()]
    try:
        return [float(part) for part in parts]
    except ValueError:
        raise InputError(
            f"{flag}: '{' '.join(texts)}' is not numbers separated by commas."
        ) from None


def write_design(
    folder: Path,
    excitation: Excitation,
    *,
    levels: Sequence[float],
    seeds: int,
    root_seed: int = 0,
    suffix: str = "csv",
    force: bool = False,
) -> Design:
    """Write `excitation.periods` periods of each reference, and measurement.toml, in `folder`."""
    relative = excitation.levels or (1.0,)
    _check(levels, seeds * len(relative), root_seed)
    levels = sorted(levels)
    names = _file_names(len(levels), seeds, len(relative), suffix)
    toml = folder / "measurement.toml"
    paths = [folder / "references" / name for level in names for name in level]
    taken = [path for path in (toml, *paths) if path.exists() or path.is_symlink()]
    if taken and not force:
        raise InputError(
            f"{taken[0]} already exists, and is left as it is. "
            "Choose another folder (--out), or overwrite it (--force)."
        )

    def experiments() -> Iterator[tuple[float, Real]]:
        for level, seed in itertools.product(levels, range(seeds)):
            realisation = multisine(excitation, level, range(seed, seed + 1), root_seed)
            for r in realisation.reshape(len(relative), len(relative), -1):
                yield level, r

    columns = _columns("r", len(relative))
    written = [
        Written(f"{path}:{column}" if len(r) > 1 else str(path), level * share, np.abs(x).max())
        for path, (level, r) in zip(paths, experiments(), strict=True)
        for column, share, x in zip(columns, relative, r, strict=True)
    ]
    full_scale = None
    if suffix == "wav":
        full_scale = float(f"{max(item.peak for item in written) / _WAV_PEAK:.4g}")
        _check_wav_rate(excitation.fs)
    for name in ("references", "recordings"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for path, (_, r) in zip(paths, experiments(), strict=True):
        _save(path, np.tile(r / (full_scale or 1), excitation.periods), excitation)
    toml.write_text(_measurement_text(excitation, levels, names, full_scale), "utf-8")
    return Design(written, toml, full_scale)


def _file_names(levels: int, seeds: int, inputs: int, suffix: str) -> list[list[str]]:
    """The files of each level. With several inputs, a seed has as many experiments."""
    endings = [f"_experiment{e}" for e in range(inputs)] if inputs > 1 else [""]
    return [
        [f"level{level}_seed{seed}{ending}.{suffix}" for seed in range(seeds) for ending in endings]
        for level in range(1, levels + 1)
    ]


def _columns(signal: str, count: int) -> list[str]:
    return [f"{signal}{number}" for number in range(1, count + 1)] if count > 1 else [signal]


def _check(levels: Sequence[float], files: int, root_seed: int) -> None:
    if not levels or not all(1e-30 <= level <= 1e30 for level in levels):
        raise InputError("--levels must be positive rms values, such as 0.1,0.2.")
    if len(set(levels)) < len(levels):
        raise InputError("--levels has a value twice. For more realisations, raise --seeds.")
    if not 1 <= files * len(levels) <= MAX_FILES or root_seed < 0:
        raise InputError(
            f"--seeds times the numbers of levels and inputs must be 1 to {MAX_FILES}, "
            "and --root-seed 0 or more."
        )


def _check_wav_rate(fs: float) -> None:
    if not 0.5 < fs < 2**29:
        raise InputError(f"WAV cannot state a rate of {fs:g} Hz. Choose another --format.")
    if not math.isclose(fs, round(fs)):
        message = f"WAV states whole rates, here {round(fs)} Hz: set the generator to {fs!r} Hz"
        warnings.warn(message, BlaWarning, stacklevel=3)


def _save(path: Path, r: Real, excitation: Excitation) -> None:
    fs, signals = excitation.fs, dict(zip(_columns("r", len(r)), r, strict=True))
    if path.suffix == ".csv":
        table = np.column_stack([np.arange(r.shape[1]) / fs, *r])
        formats, header = ["%.15g"] + ["%.17g"] * len(r), ",".join(["time", *signals])
        np.savetxt(path, table, formats, ",", header=header, comments="")
    elif path.suffix == ".npz":
        np.savez(path, **signals, fs=fs, lines=excitation.excited)  # type: ignore[arg-type]
    elif path.suffix == ".mat":
        from scipy.io import savemat

        savemat(path, {**signals, "fs": fs, "lines": excitation.excited * 1.0}, oned_as="column")
    else:
        from scipy.io import wavfile

        wavfile.write(path, round(fs), r.T.squeeze().astype(np.float32))


def _measurement_text(
    excitation: Excitation, levels: list[float], files: list[list[str]], full_scale: float | None
) -> str:
    wav, inputs = full_scale is not None, len(excitation.levels or [1])
    channels = [f"[{channel}]" for channel in range(2 * inputs)]
    names = [_columns(signal, inputs) for signal in "ruy"]
    if wav:
        names = [channels[:inputs], channels[:inputs], channels[inputs:]]
    r, u, y = (json.dumps(own if inputs > 1 else own[0]) for own in names)
    scale = f"# Full scale of the WAV references stands for {full_scale!r}.\n" * wav
    text = f"""\
# Play each file of references/ in a loop, record 3 or more periods of the input and the output,
# and save them under the same name in recordings/. Then:
#     bla analyze measurement.toml --out results.zarr
{scale}
samples = {excitation.samples}
fs = {float(excitation.fs)!r}
lines = "{format_lines(excitation.excited)}"
skip_periods = 1  # dropped while the device settles

r = {r}  # its name in the references; it need not be in step with the recordings
u = {u}  # the names of input and output in the recordings
y = {y}
"""
    for level, own in zip(levels, files, strict=True):
        text += f"\n[[level]]\nsigma_r = {level!r}\n"
        for key, folder in (("references", "references"), ("files", "recordings")):
            rows = (f'    "{folder}/{name}",\n' for name in own)
            text += f"{key} = [\n{''.join(rows)}]\n"
    return text
