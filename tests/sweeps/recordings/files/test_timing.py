import datetime

import numpy as np
import pytest

from bla_engine.errors import BlaWarning, InputError
from sweeps.recordings.files.units import conversion_factor, ratio_unit

pytestmark = pytest.mark.filterwarnings("error")

N = np.arange(2000)
NOISE = np.random.default_rng(0).normal(size=len(N))


@pytest.fixture
def timed(signal):
    def read(times, spelling="{:.9f}", name="time", fs=None, values=NOISE):
        rows = (f"{spelling.format(t)};{y:.3e}\n" for t, y in zip(times, values, strict=False))
        return signal("a.csv", "y", f"{name};y\n" + "".join(rows), fs)

    return read


@pytest.mark.parametrize("rate", [512, 1000, 1024, 2441.40625, 48000])
@pytest.mark.parametrize("spelling", ["{:.3f}", "{:.6f}", "{:g}", "{:.4e}"])
def test_rounded_times_give_the_rate(timed, rate, spelling):
    assert timed(N / rate - 0.01, spelling).fs == pytest.approx(rate, rel=2e-4)


def test_single_precision_and_seconds_since_1970_are_rounding_too(timed):
    assert timed(np.float32(100 + N / 51200).tolist(), "{!r}").fs == pytest.approx(51200, rel=1e-5)
    assert timed((1.7e9 + N / 1e5).tolist(), "{!r}").fs == pytest.approx(1e5, rel=1e-5)


@pytest.mark.parametrize("given", [None, 1000])
@pytest.mark.parametrize("spelling", ["{:.3f}", "{:.7f}"])
@pytest.mark.parametrize(
    "kept",
    [N != 1, N != 1000, N != 1998, N % 32 != 5, N % 4 != 1, NOISE < 1, abs(N - 700) > 256],
    ids=["second", "middle", "last but one", "per buffer", "a quarter", "at random", "a block"],
)
def test_lost_rows_are_refused(timed, kept, spelling, given):
    with pytest.raises(InputError, match=f"gap at line {np.argmin(kept) + 2}"):
        timed(N[kept] / 1000, spelling, fs=given)


def test_copied_and_swapped_rows_are_refused(timed):
    copied, swapped = np.sort(np.r_[N, N[::50]]), np.r_[N[:9], 10, 9, N[11:]]
    for order in (copied, swapped):
        with pytest.raises(InputError, match=r"repeats or runs back|gap"):
            timed(order / 1000, "{:.3f}", values=NOISE[order])


@pytest.mark.parametrize("name", ["time", "x (ms)", "Index"])
def test_rows_in_reverse_are_refused(timed, name):
    with pytest.raises(InputError, match="backwards"):
        timed(N[::-1], "{}", name)


def test_the_given_rate_settles_whether_rows_are_lost_or_times_rounded(timed):
    with pytest.raises(InputError, match="only rounded"):
        timed(N / 960, "{:.3f}")
    assert timed(N / 960, "{:.3f}", fs=960).fs == 960


@pytest.mark.parametrize(
    "steps", [np.exp(0.5 * NOISE), 1 + 0.02 * (N > 1000), 1 + 0.1 * np.sin(N / 50)]
)
def test_variable_steps_are_refused(timed, steps):
    with pytest.raises(InputError, match="uneven steps"):
        timed(np.cumsum(steps) / 1000)


def test_jitter_draws_a_warning_and_much_of_it_needs_the_rate(timed):
    with pytest.warns(BlaWarning, match="uneven"):
        assert timed((N + 0.03 * NOISE) / 1000).fs == pytest.approx(1000, rel=1e-5)
    late = (N + np.abs(NOISE) % 0.9) / 1000
    with pytest.raises(InputError, match="--fs"):
        timed(late)
    with pytest.warns(BlaWarning, match="uneven"):
        assert timed(late, fs=1000).fs == 1000


def test_sample_numbers_show_lost_rows(timed):
    assert timed(N % 256, "{}", name="Sample").fs is None
    with pytest.raises(InputError, match="gap at line 9"):
        timed(N[N != 7], "{}", name="Sample")
    with pytest.warns(BlaWarning, match="rows are lost"):
        timed(N[N != 7] / 1000, name="x")
    with pytest.warns(BlaWarning, match="taken as seconds"):
        timed(N * 4, "{}")


@pytest.mark.parametrize(
    "spelling",
    [
        "{:%Y-%m-%dT%H:%M:%S.%f}Z",
        "{:%Y-%m-%d %H:%M:%S.%f}+02:00",
        "{:%Y/%m/%d %H:%M:%S,%f}",
        "{:%d.%m.%Y %H:%M:%S,%f}",
        "{:%m/%d/%Y %I:%M:%S.%f %p}",
        "{:%d-%b-%Y %H:%M:%S.%f}",
        "{:%H:%M:%S.%f}",
        "{:%M:%S.%f}",
    ],
)
def test_time_stamps_run_on_past_midnight(timed, spelling):
    first = datetime.datetime(2026, 1, 31, 23, 59, 59, 900_000)
    stamps = [first + datetime.timedelta(microseconds=400 * i) for i in range(500)]
    assert timed(stamps, spelling, name="logged").fs == 2500
    with pytest.raises(InputError, match="gap at line 302"):
        timed(stamps[:300] + stamps[301:], spelling, name="logged")


def test_a_time_zone_counts_towards_the_start(timed):
    starts = [
        timed(range(30), f"1970-01-02T{hour}:00:{{:02}}{zone}").start
        for hour, zone in (("01", "Z"), ("03", "+02:00"))
    ]
    assert starts == pytest.approx([25 * 3600] * 2)


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("mV", "Volts", 1e-3),
        ("(µV)", "uV", 1),
        ("g", "m/s²", 9.80665),
        ("g", "kg", 1e-3),
        ("lbf", "N", 4.4482216),
        ("Nm", "N·mm", 1e3),
        ("°F", "K", 5 / 9),
        ("EU", "EU", 1),
    ],
)
def test_units_are_converted(source, target, factor):
    assert conversion_factor(source, target) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("source", "target"), [("EU", "V"), ("A", "V"), ("MV", "V"), ("dBm", "W"), ("9**9**9", "V")]
)
def test_a_unit_that_cannot_be_converted_is_named(source, target):
    with pytest.raises(InputError) as refusal:
        conversion_factor(source, target)
    assert f"'{source}'" in str(refusal.value)


def test_the_unit_of_g_needs_both_units():
    assert ratio_unit("m/s²", "Volts") == "(m/s²)/V"
    assert ratio_unit("V", "") is ratio_unit("right", "left") is None
