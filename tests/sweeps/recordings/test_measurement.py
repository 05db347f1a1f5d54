import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import sweeps
from sweeps.recordings import lookup

ROOT = Path(__file__).resolve().parents[3]
SHARED = 'samples = 256\nu = "u"\ny = "y"\n'
LEVELS = '[[level]]\nfiles = "low*.npz"\n[[level]]\nfiles = ["high.npz"]\n'


def verdicts(bla, store):
    (row,) = json.loads(bla(f"table {store} --format json").stdout)
    return row["type_i"], row["type_ii"]


@pytest.mark.parametrize(
    ("device", "truth"),
    [("saturating", ("yes", "no")), ("noisy_gain", ("no", "yes")), ("linear", ("no", "no"))],
)
def test_the_documented_round_trip_gives_the_known_verdicts(bla, device, truth):
    page = (ROOT / "docs" / "measurements.md").read_text("utf-8")
    for line in re.search(r"```sh\n(bla multisine.*?)```", page, re.DOTALL)[1].splitlines():
        program, *words = shlex.split(line.replace("saturating", device))
        if program == "python":
            runpy.run_path(str(ROOT / words[0]))["main"](*words[1:])
        else:
            bla("", *words)
    assert verdicts(bla, "bench.zarr") == truth


@pytest.mark.parametrize("suffix", ["csv", "mat", "npz", "wav"])
def test_references_have_the_levels_lines_and_crest_factors_stated(bla, suffix):
    flags = "--samples 256 --fs 512 --band 10,100 --harmonics odd --levels 3,0.5 --seeds 2"
    printed = bla(f"multisine --out m {flags} --format {suffix}").stdout
    scale = float(re.search(r"stands for ([\d.]+)", printed)[1]) if suffix == "wav" else 1
    rows = [line.split() for line in printed.splitlines()[1:5]]
    shapes = set()
    for (path, _, _, crest), level in zip(rows, [0.5, 0.5, 3, 3], strict=True):
        variables = lookup.read_files([Path(path)], [])
        stored = lookup.find(variables, "[0]" if suffix == "wav" else "r")[
            0
        ].variable.values.ravel()
        r = stored * scale
        assert suffix != "wav" or np.abs(stored).max() < 1
        assert r.std() == pytest.approx(level, rel=1e-6)
        assert np.abs(r).max() / level == pytest.approx(float(crest), abs=0.006)
        assert np.flatnonzero(np.abs(np.fft.rfft(r)) > 1e-3).tolist() == list(range(5, 51, 2))
        shapes.add(round(r[0] / level, 3))
    assert len(shapes) == 4


def test_a_wav_design_is_ready_for_stereo_recordings(bench, bla, estimate):
    from scipy.io import wavfile

    bla("multisine --out m --samples 256 --fs 8000 --seeds 1 --format wav")
    for path in Path("m/references").iterdir():
        u = np.tile(np.roll(wavfile.read(path)[1], 40), 3)
        y = bench.device(u) + bench.noise(u, 1e-4)
        wavfile.write(f"m/recordings/{path.name}", 8000, np.column_stack([u, y]))
    result = estimate("m/measurement.toml")
    assert set(result.sigma_r) == {1, 2}
    np.testing.assert_allclose(result.G, bench.response(result.frequency / 8000), atol=5e-3)


def test_a_design_is_reproducible_and_never_overwritten_unasked(bla):
    bla("multisine --out m --seeds 1")
    reference = Path("m/references/level1_seed0.csv")
    before = reference.read_bytes()
    Path("m/measurement.toml").write_text("mine")
    assert "--force" in bla("multisine --out m --seeds 2 --root-seed 1", code=2).stderr
    assert Path("m/measurement.toml").read_text() == "mine"
    assert len(list(reference.parent.iterdir())) == 2
    bla("multisine --out m --seeds 2 --force")
    assert reference.read_bytes() == before


@pytest.mark.parametrize(
    "flags",
    ["--levels 0", "--levels 1,1", "--levels a", "--levels nan", "--seeds 0", "--band 5",
     "--band 1,2", "--samples 1000000000", "--lines 0-3", "--harmonics even", "--fs -1",
     "--periods 0", "--root-seed -1", "--fs 0.1 --format wav"],
)  # fmt: skip
def test_a_bad_design_writes_nothing(bla, flags):
    assert "Error" in bla(f"multisine --out m {flags}", code=2).stderr
    assert not Path("m").exists()


@pytest.fixture
def levels(bench, bla):
    def write(text=SHARED + LEVELS, high=None, input_noise=0.0, realisations=4):
        Path("data").mkdir(exist_ok=True)
        for name, level, changes in ("low", 0.5, {}), ("high", 2, high or {}):
            r, u, y = bench.record(**{"realisations": realisations, "sigma": 0} | changes)
            u, y = level * u + bench.noise(u, input_noise), level * y + bench.noise(y, 0.01)
            np.savez(f"data/{name}", r=r, u=u, y=y, fs=100)
        Path("data/m.toml").write_text(text, "utf-16")
        return "data/m.toml"

    return write


def test_the_store_holds_each_level_as_measured(bench, bla, levels):
    bla(f"analyze {levels()} --out s.zarr")
    results = sweeps.open_results("s.zarr")
    assert results.sigma_r.values.tolist() == [0.5, 2]
    expected = bench.response(results.frequency.values / 100)
    np.testing.assert_allclose(results.G.values, [expected, expected], atol=0.03)
    noise = results.var_noise.mean("frequency").values
    assert noise[0] / noise[1] == pytest.approx(16, rel=0.2)
    assert len(bla("query s.zarr --format csv").stdout.splitlines()) == 201
    bla("report s.zarr --out report.html")
    assert "<html" in Path("report.html").read_text("utf-8")


def test_stated_levels_hold_for_normalised_references(bla, levels, refusal):
    assert "same sigma_r" in refusal(levels(SHARED + 'r = "r"\n' + LEVELS))
    stated = LEVELS.replace('npz"\n', 'npz"\nsigma_r = 0.5\n') + "sigma_r = 2\n"
    path = levels(SHARED + 'r = "r"\n' + stated)
    bla(f"analyze {path} --out s.zarr")
    assert verdicts(bla, "s.zarr") == ("no", "no")


def test_input_noise_without_a_reference_is_not_type_i(bla, levels):
    path = levels(SHARED + 'lines = "1-100"\n' + LEVELS, input_noise=0.25, realisations=16)
    assert "serve only as the reference" in bla(f"analyze {path} --out s.zarr").stderr
    assert verdicts(bla, "s.zarr") == ("no", "no")


def test_levels_with_more_periods_are_cut_to_compare(bla, levels):
    result = bla(f"analyze {levels(high={'periods': 6})}")
    assert "using the last 3" in result.stderr
    assert result.stdout.count("3 periods") == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHARED + "skip_period = 1\n" + LEVELS, "Did you mean 'skip_periods'"),
        (SHARED + LEVELS + "fs = 3\n", "Move it to the top"),
        (SHARED + LEVELS + "sigma_r = 3\n", "for every level"),
        (SHARED + LEVELS.replace("low", "lost"), "No file matches"),
        (SHARED + LEVELS.replace("high", "lost"), "lost.npz is not there"),
        (SHARED + '[level]\nfiles = "low.npz"\n', "double brackets"),
        ("[sweep]\nseeds = 3\n", "bla run"),
    ],
)
def test_a_bad_measurement_makes_no_store(levels, refusal, text, message):
    assert message in refusal(f"{levels(text)} --out s.zarr")
    assert not Path("s.zarr").exists()


def test_levels_must_share_their_lines(levels, refusal):
    assert "different lines" in refusal(levels(high={"lines": range(1, 60)}))
