"""Recorders with a clock or a rate of their own, and files with their own units and times."""

from pathlib import Path

import numpy as np
import pytest

import sweeps
from sweeps.recordings.api import analyze

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")
NOISE = 1e-4


class Generator:
    """A multisine and a first-order lag's response to it, at any times in periods."""

    def __init__(self, top):
        self.rng, self.lines = np.random.default_rng(top), np.arange(1, top + 1)
        self.R = np.exp(2j * np.pi * self.rng.random(top)) * np.sqrt(2 / top)
        self.G = 1 / (1 + 2j * self.lines / top)

    def u(self, times, G=1):
        return (np.exp(2j * np.pi * np.outer(times, self.lines)) @ (G * self.R)).real

    def y(self, times):
        return self.u(times, self.G) + NOISE * self.rng.standard_normal(len(times))

    def record(self, period, length):
        times = np.arange(length) / period + 0.3
        return {"u": self.u(times), "y": self.y(times)}


def save_csv(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")


def noise_ratio(result, top, length):
    """The noise variance over that of a synchronous record, in dB: σ²/(length·|U|²)."""
    return 10 * np.log10(float(result.var_noise.mean()) / (NOISE**2 * 2 * top / length))


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(
    ("period", "top", "length", "periods"),
    [
        (1e6 / 97.3, 60, 45000, 4),
        (1024 * (1 + 1e-4), 400, 8192, 8),
        (1024 * (1 - 1e-4), 500, 2048, 2),
        (1024 * (1 + 1e-6), 400, 4096, 4),
        (256.5, 110, 1500, 5),
    ],
)
def test_another_clock_gives_the_noise_of_a_synchronous_record(
    bla, period, top, length, periods, stated
):
    generator = Generator(top)
    np.savez("a", fs=1e6, **generator.record(period, length))
    with pytest.warns(UserWarning, match=f"repeats every {period:.2f} samples"):
        result = analyze(
            "a.npz", u="u", y="y", samples=round(period) if stated else None, method="auto"
        )
    np.testing.assert_allclose(result.frequency, generator.lines * 1e6 / period, rtol=1e-8)
    np.testing.assert_allclose(result.G, generator.G, atol=5 * result.var_noise.mean() ** 0.5)
    assert abs(noise_ratio(result, top, periods * period)) < 1


def test_hum_and_a_spike_do_not_disturb_the_clock(bla):
    generator = Generator(200)
    signals = generator.record(1024.1, 4200)
    hum = 0.3 * np.sin(2 * np.pi * 0.4004 * np.arange(4200))
    signals["y"][2000] += 3
    np.savez("a", u=signals["u"] + hum, y=signals["y"])
    result = analyze("a.npz", u="u", y="y", samples=1024, lines="1-200")
    assert "sample 2000" in result.notes[-1]
    np.testing.assert_allclose(result.G, generator.G, atol=1e-3)


def test_hum_is_not_another_clock(bla):
    signals = Generator(100).record(256, 1024)
    np.savez("a", u=signals["u"] + 0.5 * np.sin(0.7 * np.arange(1024)), y=signals["y"])
    assert "clock" not in bla("analyze a.npz --u u --y y --samples 256").stderr


@pytest.mark.parametrize("flags", ["", "--samples 256", "--samples 640", "--samples 256 --fs 1000"])
@pytest.mark.parametrize("copies", [1, 3])
def test_a_generator_may_have_another_rate(estimate, flags, copies):
    generator = Generator(60)
    ticks = np.arange(256 * copies)
    save_csv("generator.csv", "time,r", ticks / 1000, generator.u(ticks / 256))
    save_csv(
        "scope.csv", "time,u,y", np.arange(2600) / 2500, *generator.record(640.05, 2600).values()
    )
    result = estimate(f"scope.csv generator.csv --u u --y y --r r --method auto {flags}")
    np.testing.assert_allclose(result.frequency, generator.lines * 2500 / 640.05, rtol=1e-7)
    np.testing.assert_allclose(result.G, generator.G, atol=1e-3)
    assert "the rate is 2500 Hz, from 'time' in scope.csv" in result.said


def test_a_generators_file_as_long_as_the_recording_keeps_its_own_clock(bla):
    generator = Generator(100)
    np.savez("a", r=generator.u(np.arange(1024) / 256), **generator.record(256.03, 1024))
    result = analyze("a.npz", u="u", y="y", r="r", samples=256, method="auto")
    assert abs(noise_ratio(result, 100, 1024)) < 1


@pytest.mark.parametrize("late", [5, -300, 0.5, 2.25])
def test_time_columns_that_start_apart_are_aligned(estimate, late):
    generator, ticks = Generator(100), np.arange(1200)
    save_csv("u.csv", "time,u", ticks / 1e4, generator.u(ticks / 256))
    save_csv("y.csv", "time (ms),y", (ticks + late) / 10, generator.y((ticks + late) / 256))
    result = estimate("u.csv y.csv --u u --y y --samples 256")
    np.testing.assert_allclose(result.G, generator.G, atol=1e-3)
    assert "aligned by their times" in result.said


@pytest.mark.parametrize(
    ("times", "message"), [(lambda t: t + 60, "share 0 samples"), (lambda t: 2 * t, "rates differ")]
)
def test_signals_that_were_not_recorded_together_are_refused(refusal, times, message):
    signals, t = Generator(100).record(256, 768), np.arange(768) / 1e4
    save_csv("u.csv", "time,u", t, signals["u"])
    save_csv("y.csv", "time,y", times(t), signals["y"])
    assert message in refusal("u.csv y.csv --u u --y y --samples 256")


@pytest.fixture
def two_levels(bench, bla):
    def write(*units):
        text = 'u = "u"\ny = "y"\nfs = 1\n'
        for level, (unit, factor) in enumerate(units, 1):
            _, u, y = bench.record(sigma=0)
            y = level * y + bench.noise(y, 1e-3)
            save_csv(f"{level}.csv", f"u (N),y{unit}", level * u, factor * y)
            text += f'[[level]]\nfiles = "{level}.csv"\n'
        Path("m.toml").write_text(text)

    return write


def test_levels_in_other_units_are_converted(bench, bla, two_levels):
    two_levels((" (mm)", 1000), (" (m)", 1))
    assert "from mm to m" in bla("analyze m.toml --out s.zarr").stderr
    results = sweeps.open_results("s.zarr")
    assert results.G.attrs["units"] == "m/N"
    np.testing.assert_allclose(results.G, [bench.response(results.frequency.values)] * 2, atol=0.01)


@pytest.mark.parametrize("unit", [" (V)", " (wibble)", ""])
def test_units_that_do_not_convert_are_refused(refusal, two_levels, unit):
    two_levels((" (m)", 1), (unit, 1))
    assert "different units" in refusal("m.toml")
