"""Real measurements against their known results, which are good to 1 dB and one line."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from sweeps.recordings.api import analyze

SILVERBOX = "--u um --y ym --samples 8192 --skip-periods 5"


def decibels(power):
    return 10 * np.log10(np.mean(power))


def peak(result):
    index = np.argmax(np.abs(result.G))
    return result.frequency[index], decibels(np.abs(result.G[index]) ** 2)


@pytest.mark.parametrize(
    ("level", "flags", "hertz", "height"),
    [
        (5, "", 68.58, 20.5),
        (5, "--lines flines --method fast_lpm", 68.58, 20.5),
        (100, "--lines 1-1007", 76.9, 17.6),
    ],
)
def test_silverbox_peaks(estimate, measured_dir, level, flags, hertz, height):
    result = estimate(f"{SILVERBOX} {flags}", *measured_dir.glob(f"SNJP_*_{level}.mat"))
    np.testing.assert_allclose(result.frequency, np.arange(1, 1008) * 2441.40625 / 8192)
    assert peak(result) == (pytest.approx(hertz, abs=0.3), pytest.approx(height, abs=1))


def test_the_silverbox_is_type_i(bla, measured_dir):
    text = 'samples = 8192\nskip_periods = 5\nu = "um"\ny = "ym"\n'
    for level in (5, 100):
        text += f"[[level]]\nfiles = '{measured_dir}/SNJP_*_{level}.mat'\n"
    Path("m.toml").write_text(text)
    bla("analyze m.toml --out s.zarr")
    (row,) = json.loads(bla("table s.zarr --format json").stdout)
    assert (row["bla_changes"], row["type_i"]) == ("yes", "yes")


def test_the_f16_peak_is_found_and_flagged(estimate, measured_dir):
    flags = "--r Voltage --u Force --y Acceleration2 --samples 8192 --skip-periods 1"
    result = estimate(flags, measured_dir / "F16Data_FullMSine_Level1.csv")
    np.testing.assert_allclose(result.frequency, np.arange(41, 308) * 400 / 8192)
    assert peak(result)[0] == pytest.approx(7.32, abs=0.05)
    band = (result.frequency >= 10.5) & (result.frequency <= 14.5)
    assert decibels(np.abs(result.G[band]) ** 2) == pytest.approx(-37.5, abs=1)
    assert "under-resolved" in result.said


def test_the_lab_sets_three_levels(estimate, measured_dir):
    flags = "--r r --u u --y y --samples 5000 --skip-periods 1"
    result = estimate(flags, measured_dir / "vub_full.npz")
    band = (result.frequency >= 50) & (result.frequency <= 100)
    levels = [decibels(x[band]) for x in (abs(result.G) ** 2, result.var_noise, result.var_total)]
    assert levels == pytest.approx([12.3, -52.5, -13.5], abs=1)
    assert peak(result)[0] == pytest.approx(71, abs=1)


def test_the_lab_sets_distortion_is_odd(bla, estimate, measured_dir):
    path, flags = measured_dir / "vub_odd.npz", "--u u --y y --samples 5000 --skip-periods 1"
    assert estimate(flags, path).frequency.tolist() == np.load(path)["lines"].tolist()
    text = bla(f"analyze {flags} --r r", path).stdout
    odd, even = (re.search(rf"{kind} gaps +(\S+) dB.* (\S+) dB", text) for kind in ("odd", "even"))
    assert float(odd[1]) == pytest.approx(-11, abs=1)
    assert float(even[1]) == pytest.approx(float(even[2]), abs=1)


def test_the_f16_gives_all_its_outputs_at_once(measured_dir):
    with pytest.warns(UserWarning, match="under-resolved|outlier"):
        result = analyze(
            measured_dir / "F16Data_FullMSine_Level1.csv",
            r="Voltage",
            u="Force",
            y=["Acceleration1", "Acceleration2", "Acceleration3"],
            skip_periods=1,
        )
    assert result.G.shape == (3, 1, 267)
    np.testing.assert_allclose(abs(result.G).idxmax("frequency"), 7.32, atol=0.05)
    band = result.G.sel(output="Acceleration2", frequency=slice(10.5, 14.5))
    assert decibels(abs(band.values) ** 2) == pytest.approx(-37.5, abs=1)


@pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")
def test_the_mirror_gives_its_three_by_three_bla(measured_dir, reference_dir):
    expected = np.load(reference_dir / "mimo" / "fsm_100mV_expected.npz")
    result = analyze(measured_dir / "fsm_100mV_train.npz", u="u", y="y")
    for name in ("G", "var_noise", "var_total"):
        np.testing.assert_allclose(result[name][..., expected["lines"] - 1], expected[name], 1e-9)


def test_one_input_of_the_mirror_is_refused(refusal, measured_dir):
    message = refusal("--u u[2] --y y[1] --samples 8192", measured_dir / "fsm_100mV_train.npz")
    assert "multi-input" in message
