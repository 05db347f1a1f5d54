"""Reference signals for a generator, and the measurement file that goes with them."""

import itertools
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
from sweeps.config.limits import MAX_RECORD, MAX_SAMPLES
from sweeps.recordings.lines import format_lines, parse_lines

MAX_FILES = 10_000
_WAV_PEAK = 0.99  # of full scale


@dataclass(frozen=True)
class Written:
    """One reference file."""

    path: Path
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
        width = max(len(str(item.path)) for item in self.references)
        rows = [f"{'file':<{width}}  {'rms':>9}  {'peak':>9}  crest factor"]
        rows += [
            f"{item.path!s:<{width}}  {item.level:9.4g}  {item.peak:9.4g}  "
            f"{item.crest_factor:12.2f}"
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
) -> Excitation:
    """Build the excitation from the text of the command line."""
    if samples > MAX_SAMPLES or samples * periods > MAX_RECORD:
        raise InputError(
            f"The limits are {MAX_SAMPLES} samples a period and {MAX_RECORD} a file. "
            "Lower --samples or --periods."
        )
    edges = parse_numbers([re.sub(r"(?<=\d)-", ",", band or "")], "--band")
    if band is not None and len(edges) != 2:
        raise InputError(f"--band: '{band}' is not two frequencies in Hz, such as 1,200.")
    return Excitation(
        samples=samples,
        periods=periods,
        fs=fs,
        harmonics=harmonics,
        band=(edges[0], edges[1]) if edges else None,
        lines=None if lines is None else tuple(parse_lines(lines, samples).tolist()),
        detection_group=detection_group,
    )


def parse_numbers(texts: Sequence[str], flag: str) -> list[float]:
    """Read numbers that are parted by commas, colons or spaces."""
    parts = [part for text in texts for part in text.replace(":", ",").replace(",", " ").split()]
    try:
        return [float(part) for part in parts]
    except ValueError:
        raise InputError(f"{flag}: '{' '.join(texts)}' is not numbers parted by commas.") from None


def multisine(excitation: Excitation, level: float, seed: int, root_seed: int = 0) -> Real:
    """One period of r(t) = Σ A_k·cos(2πkt/N + φ_k), with uniform phases and rms `level`.

    Each level has its own phases, since the tests of Table I take levels as independent.
    """
    rng = np.random.default_rng([root_seed, seed, int(np.float64(level).view(np.uint64))])
    spectrum = np.zeros(excitation.samples // 2 + 1, complex)
    phases = rng.uniform(0, 2 * np.pi, len(excitation.excited))
    spectrum[excitation.excited] = excitation.amplitudes * np.exp(1j * phases)
    r = np.fft.irfft(spectrum, excitation.samples)
    return r * (level / r.std())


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
    _check(levels, seeds, root_seed)
    levels = sorted(levels)
    names = {
        (level, seed): f"level{index + 1}_seed{seed}.{suffix}"
        for (index, level), seed in itertools.product(enumerate(levels), range(seeds))
    }
    toml = folder / "measurement.toml"
    paths = {key: folder / "references" / name for key, name in names.items()}
    taken = [path for path in (toml, *paths.values()) if path.exists() or path.is_symlink()]
    if taken and not force:
        raise InputError(
            f"{taken[0]} already exists, and is left as it is. "
            "Choose another folder (--out), or overwrite it (--force)."
        )

    def signals() -> Iterator[Real]:
        return (multisine(excitation, level, seed, root_seed) for level, seed in paths)

    written = [
        Written(path, level, float(np.abs(r).max()))
        for ((level, _), path), r in zip(paths.items(), signals(), strict=True)
    ]
    full_scale = None
    if suffix == "wav":
        full_scale = float(f"{max(item.peak for item in written) / _WAV_PEAK:.4g}")
        _check_wav_rate(excitation.fs)
    for name in ("references", "recordings"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for item, r in zip(written, signals(), strict=True):
        _save(item.path, np.tile(r / (full_scale or 1), excitation.periods), excitation)
    toml.write_text(_measurement_text(excitation, levels, seeds, suffix, full_scale), "utf-8")
    return Design(written, toml, full_scale)


def _check(levels: Sequence[float], seeds: int, root_seed: int) -> None:
    if not levels or not all(1e-30 <= level <= 1e30 for level in levels):
        raise InputError("--levels must be positive rms values, such as 0.1,0.2.")
    if len(set(levels)) < len(levels):
        raise InputError("--levels has a value twice. For more realisations, raise --seeds.")
    if not 1 <= seeds * len(levels) <= MAX_FILES or root_seed < 0:
        raise InputError(
            f"--seeds times the number of levels must be 1 to {MAX_FILES}, "
            "and --root-seed 0 or more."
        )


def _check_wav_rate(fs: float) -> None:
    if not 0.5 < fs < 2**29:
        raise InputError(f"WAV cannot state a rate of {fs:g} Hz. Choose another --format.")
    if not math.isclose(fs, round(fs)):
        message = f"WAV states whole rates, here {round(fs)} Hz: set the generator to {fs!r} Hz"
        warnings.warn(message, BlaWarning, stacklevel=3)


def _save(path: Path, r: Real, excitation: Excitation) -> None:
    fs = excitation.fs
    if path.suffix == ".csv":
        table = np.column_stack([np.arange(len(r)) / fs, r])
        np.savetxt(path, table, ["%.15g", "%.17g"], ",", header="time,r", comments="")
    elif path.suffix == ".npz":
        np.savez(path, r=r, fs=fs, lines=excitation.excited)
    elif path.suffix == ".mat":
        from scipy.io import savemat

        savemat(path, {"r": r, "fs": fs, "lines": excitation.excited * 1.0}, oned_as="column")
    else:
        from scipy.io import wavfile

        wavfile.write(path, round(fs), r.astype(np.float32))


def _measurement_text(
    excitation: Excitation, levels: list[float], seeds: int, suffix: str, full_scale: float | None
) -> str:
    wav = full_scale is not None
    r, u, y = ("[0]", "[0]", "[1]") if wav else "ruy"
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

r = "{r}"  # its name in the references; it need not be in step with the recordings
u = "{u}"  # the names of input and output in the recordings
y = "{y}"
"""
    for index, level in enumerate(levels, 1):
        text += f"\n[[level]]\nsigma_r = {level!r}\n"
        for key, folder in (("references", "references"), ("files", "recordings")):
            rows = (f'    "{folder}/level{index}_seed{seed}.{suffix}",\n' for seed in range(seeds))
            text += f"{key} = [\n{''.join(rows)}]\n"
    return text
