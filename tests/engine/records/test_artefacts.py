"""Artefacts are removed or flagged, and the traits of real devices are left alone."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from bla_engine.errors import Caveat
from bla_engine.estimators.result import to_estimate
from bla_engine.records import summarise_levels

pytestmark = pytest.mark.filterwarnings("ignore::bla_engine.errors.BlaWarning")
N, NOISE = 256, 1e-3


class Rig:
    """Two levels of a first-order filter in steady state, as lists [r, u, y]."""

    def __init__(self, rows=1, periods=3, top=100, noise=NOISE):
        self.rng, self.levels = np.random.default_rng(rows + periods), []
        for sigma in (1, 2):
            spectrum = np.zeros((rows, N // 2 + 1), complex)
            spectrum[:, 1 : top + 1] = np.exp(2j * np.pi * self.rng.random((rows, top)))
            r = np.fft.irfft(spectrum)
            r *= sigma / r.std()
            u = np.tile(r, periods)
            self.levels.append([r, u, self.device(u) + noise * self.normal(u)])

    @staticmethod
    def device(u):
        return lfilter([0, 0.7], [1, -0.3], np.hstack([u[:, -N:], u]))[:, N:]

    def normal(self, like):
        return self.rng.standard_normal(like.shape)

    def run(self):
        """The estimates, whether any is flagged, and the notes."""
        summaries, settings, notes, _ = summarise_levels(self.levels)
        flagged = any(Caveat.ARTEFACT in summary.caveats for summary in summaries)
        return [to_estimate(summary, settings) for summary in summaries], flagged, " ".join(notes)


def assert_as_clean(rig, clean, said):
    """The variances are those of the clean record to 0.3 dB, and G is within its noise."""
    estimates, flagged, notes = rig.run()
    assert said in notes
    assert not flagged
    for found, expected in zip(estimates, clean, strict=True):
        assert found.var_noise.mean() == pytest.approx(expected.var_noise.mean(), rel=0.07)
        assert found.var_total.mean() == pytest.approx(expected.var_total.mean(), rel=0.07)
        assert np.mean(np.abs(found.G - expected.G) ** 2) < 0.2 * expected.var_noise.mean()


@pytest.mark.parametrize("periods", [2, 3, 6])
@pytest.mark.parametrize("rows", [1, 4])
def test_a_clean_record_is_left_alone(rows, periods):
    assert Rig(rows, periods).run()[1:] == (False, "")


@pytest.mark.parametrize("periods", [2, 4])
@pytest.mark.parametrize("channel", "uy")
@pytest.mark.parametrize(
    ("at", "size"), [(40, 0.05), (300, -0.5), (-1, 50), (200, -32768), (400, 9.9e37)]
)
def test_a_bad_sample_is_replaced(periods, channel, at, size):
    rig = Rig(periods=periods)
    clean = rig.run()[0]
    rig.levels[1]["ruy".index(channel)][0, at] += size
    kind = "overload code" if size > 1e9 else "outlier"
    place = f"{channel} of level 1 at sample {at % (periods * N)}"
    assert_as_clean(rig, clean, f"Replaced 1 {kind} ({place})")


def test_a_dropout_is_replaced():
    rig = Rig(periods=4)
    clean = rig.run()[0]
    rig.levels[0][2][0, 500:512] = 0
    assert_as_clean(rig, clean, "Replaced 12 outliers")


def test_a_dropout_in_closed_loop_is_blamed_on_its_own_channel():
    rig = Rig()
    for level in rig.levels:
        noise = NOISE * rig.normal(level[1])
        # u = r − 0.5·y, so the noise of u is exactly that of y.
        level[1] = lfilter([1, -0.3], [1, 0.05], np.tile(level[1] - 0.5 * noise, 2))[:, 3 * N :]
        level[2] = rig.device(level[1]) + noise
    clean = rig.run()[0]
    rig.levels[0][2][0, 400:415] = 0
    assert_as_clean(rig, clean, "Replaced 15 outliers (y of level 0 at samples 400")


def test_a_spike_under_coloured_noise_is_found():
    rig = Rig()
    for level in rig.levels:
        level[2] += 0.003 * lfilter([1], [1, -1.8, 0.9], rig.normal(level[2]))
    clean = rig.run()[0]
    rig.levels[1][2][0, 300] += 0.06  # three standard deviations of that noise
    assert_as_clean(rig, clean, "at sample 300")


def test_a_repair_keeps_the_noise_that_input_and_output_share():
    rig = Rig()
    for level in rig.levels:
        level[1] += 0.1 * rig.normal(level[1])
        level[2] = rig.device(level[1]) + NOISE * rig.normal(level[1])
    clean = rig.run()[0]
    rig.levels[1][2][0, 300] += 5
    assert_as_clean(rig, clean, "at sample 300")


@pytest.mark.parametrize(
    ("periods", "shape"),
    [(2, lambda t: 0.01 * t), (2, lambda t: t**2), (4, lambda t: t), (3, lambda t: np.exp(-2 * t))],
)
def test_a_trend_is_removed(periods, shape):
    rig = Rig(rows=4, periods=periods)
    clean = rig.run()[0]
    for level in rig.levels:
        level[2] += shape(np.linspace(0, 1, periods * N))
    assert_as_clean(rig, clean, "Removed a trend")


def test_two_periods_are_too_few_for_a_strongly_curved_trend():
    rig = Rig(periods=2)
    rig.levels[0][2] += np.exp(-3 * np.linspace(0, 1, 2 * N))
    _, flagged, notes = rig.run()
    assert flagged
    assert "record three" in notes


def test_noise_that_wanders_is_no_trend():
    rig = Rig(rows=4, periods=2)
    for level in rig.levels:
        level[2] += NOISE * rig.normal(level[2]).cumsum(axis=1)
    assert rig.run()[1:] == (False, "")


def test_a_transient_is_neither_outlier_nor_trend():
    rig = Rig()
    for level in rig.levels:
        level[2] += 0.8 ** np.arange(3 * N)
    assert rig.run()[1:] == (False, "")


def clip(x):
    return np.clip(x, None, np.quantile(x, 0.99))


def rounded(x, step):
    return np.round(x / step) * step


@pytest.mark.parametrize("periods", [2, 4])
@pytest.mark.parametrize(
    ("channel", "change", "said"),
    [
        (2, clip, "clips"),
        (1, clip, "clips"),
        (2, lambda x: rounded(clip(x), 0.002), "clips"),
        (2, lambda x: np.where(x > np.quantile(x, 0.99), 9.9e37, x), "in every period"),
        (2, lambda x: x + 0.3 * (np.arange(x.size) > 330), "at a step"),
        (2, lambda x: rounded(x, 0.05), "quantis"),
    ],
)
def test_what_cannot_be_removed_is_flagged(periods, channel, change, said):
    rig = Rig(periods=periods)
    rig.levels[1][channel] = change(rig.levels[1][channel])
    _, flagged, notes = rig.run()
    assert flagged
    assert said in notes
    assert f"{'ruy'[channel]} of level 1" in notes


@pytest.mark.parametrize(
    ("steps", "flagged"), [((1, 1), False), ((1, 2), True), ((0.01, 0.02), False)]
)
def test_a_changed_range_is_flagged_where_it_changes_the_noise(steps, flagged):
    rig = Rig(rows=4)
    for level, step in zip(rig.levels, steps, strict=True):
        level[2] = rounded(level[2], 1.5 * NOISE * step)
    assert rig.run()[1] == flagged


def test_one_peak_that_a_coarse_converter_cuts_is_flagged():
    rig = Rig()
    for level in rig.levels:
        level[2] = rounded(level[2], 2 * NOISE)
    y = rig.levels[1][2]
    second_highest = np.sort(y[0, :N])[-2]
    np.minimum(y, rounded((y.max() + second_highest) / 2, 2 * NOISE), out=y)
    assert "clips" in rig.run()[2]


def test_distortion_far_above_the_quantisation_stands():
    rig = Rig(rows=4)
    for level in rig.levels:
        level[2] = rounded(level[2] + 0.1 * level[1] ** 3, 0.05)
    assert not rig.run()[1]


@pytest.mark.parametrize("noise", [0, NOISE])
def test_a_saturating_device_is_no_artefact(noise):
    rig = Rig(noise=0)
    for level in rig.levels:
        level[2] = np.clip(level[2], -2, 2) + noise * rig.normal(level[2])
    assert rig.run()[1:] == (False, "")


def test_a_saturating_actuator_is_no_artefact():
    rig = Rig()
    for level in rig.levels:
        level[1] = np.clip(level[1], -3, 3)
        level[2] = rig.device(level[1]) + NOISE * rig.normal(level[1])
    assert rig.run()[1:] == (False, "")


def test_a_converter_that_clips_behind_a_nonlinear_actuator_is_flagged():
    rig = Rig()
    for level in rig.levels:
        u = level[1] + np.abs(level[1])
        level[1:] = clip(u), rig.device(u) + NOISE * rig.normal(u)
    assert "clips" in rig.run()[2]


@pytest.mark.parametrize("rows", [1, 4])
def test_impulses_that_grow_with_the_signal_are_kept(rows):
    rig = Rig(rows, periods=4)
    for level in rig.levels:
        level[2] *= 1 + rig.normal(level[2]) * (rig.rng.random(level[2].shape) < 0.02)
    estimates, flagged, notes = rig.run()
    assert "device's own impulsive noise" in notes
    assert not flagged
    # Relative to the signal, this noise is the same at both levels.
    assert 0.3 < estimates[1].var_noise.mean() / estimates[0].var_noise.mean() < 3


def test_one_gross_spike_is_replaced_among_a_devices_impulses():
    rig = Rig(rows=4)
    for level in rig.levels:
        level[2] *= 1 + 0.1 * rig.normal(level[2]) * (rig.rng.random(level[2].shape) < 0.01)
    rig.levels[0][2][1, 99] = 9999
    estimates, _, notes = rig.run()
    assert re.search(r"Replaced .* 99\) by .* Kept", notes)
    assert np.abs(estimates[0].G).max() < 1.1


def test_a_slope_that_hides_in_each_realisation_is_found_in_all():
    rig = Rig(rows=16, periods=2)
    for level in rig.levels:
        level[2] += 0.4 * NOISE * np.linspace(0, 1, 2 * N)  # two standard errors
    assert "Removed a trend" in rig.run()[2]


def test_many_spikes_at_one_level_alone_are_flagged():
    rig = Rig()
    rig.levels[1][2][0, 20::37] += 1 + rig.rng.random(21)
    _, flagged, notes = rig.run()
    assert flagged
    assert "21 outliers" in notes


def test_one_period_cannot_be_repaired():
    rig = Rig(periods=1)
    rig.levels[0][2][0, 17] = 9.9e37
    estimates, flagged, notes = rig.run()
    assert flagged
    assert "at sample 17" in notes
    assert np.abs(estimates[0].G).max() < 1.5
