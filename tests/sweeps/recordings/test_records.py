"""What real records have, and what is wrong with them, through `bla analyze`."""

import re

import numpy as np
import pytest

import bla_engine

PLAIN = "a.npz --u u --y y --samples 256"
WITH_R = f"{PLAIN} --r r"


def is_the_device(bench, result, atol=5e-3):
    return np.allclose(result.G, bench.response(result.frequency), atol=atol, rtol=0)


@pytest.mark.parametrize(
    "method", ["robust", "robust_lpm", "robust_lrm", "fast", "fast_lpm", "fast_lrm"]
)
def test_the_columns_are_the_engines_estimate(bench, estimate, method):
    lines = np.arange(1, 101)[np.arange(100) % 5 != 2]
    r, u, y = bench.record(lines=lines, realisations=4, sigma=0.05)
    np.savez("a", r=r, u=u, y=y + 0.1 * u**3)
    result = estimate(f"{WITH_R} --method {method}")
    expected = bla_engine.estimate(r, u, y + 0.1 * u**3, lines=lines, method=method)
    assert ",".join(result.header) == "frequency,G_real,G_imag,var_noise,var_total,var_distortion"
    for name in ("G", "var_noise", "var_total", "var_distortion"):
        np.testing.assert_allclose(getattr(result, name), getattr(expected, name), rtol=1e-9)


def test_one_period_has_no_noise_variance(bench, estimate):
    _, u, y = bench.record(periods=1)
    np.savez("a", u=u, y=y)
    result = estimate(PLAIN)
    assert is_the_device(bench, result, 0.01)
    assert np.isnan(result.var_noise).all()
    assert "closed loop" in result.said


@pytest.mark.parametrize(
    ("realisations", "transient", "method"),
    [(1, 0, "fast_lpm"), (4, 0, "robust"), (4, 1, "robust_lpm")],
)
def test_the_default_method_suits_the_record(bench, estimate, realisations, transient, method):
    r, u, y = bench.record(realisations=realisations)
    np.savez("a", r=r, u=u, y=y + transient * 0.7 ** np.arange(768))
    assert f"the method is {method}\n" in estimate(WITH_R).said


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (2, 1, 0), (1, 0, 2)])
def test_period_and_realisation_axes_are_told_apart(bench, estimate, order):
    r, u, y = bench.record(realisations=3)
    np.savez("a", r=r, u=u, y=y)
    flat = estimate(WITH_R)
    np.savez(
        "a", r=r, **{k: x.reshape(3, 3, 256).transpose(order) for k, x in (("u", u), ("y", y))}
    )
    np.testing.assert_allclose(estimate(WITH_R).var_total, flat.var_total, rtol=1e-9)


def test_other_layouts_give_the_same(bench, estimate, refusal):
    r, u, y = bench.record(realisations=2)
    np.savez("a", r=r, u=u, y=y)
    expected = estimate(WITH_R).G
    np.savez("a", r=r.T, u=u.T, y=y.T)
    assert "--axes sample,realisation" in refusal(WITH_R)
    np.testing.assert_allclose(estimate(f"{WITH_R} --axes sample,realisation").G, expected)
    np.savez("a", r=r.ravel(), u=u.ravel(), y=y.ravel())
    assert "--realisations" in refusal(PLAIN)
    np.testing.assert_allclose(estimate(f"{WITH_R} --realisations 2").G, expected)
    for name, index in ("a", 0), ("b", 1):
        np.savez(name, r=r[index], u=u[index].reshape(3, 256), y=y[index].reshape(3, 256))
    np.testing.assert_allclose(estimate(f"{WITH_R} b.npz").G, expected)


def test_an_output_channel_is_counted_from_zero(bench, estimate, refusal):
    _, u, y = bench.record()
    np.savez("a", u=u, y=np.column_stack([u**2, y]))
    assert is_the_device(bench, estimate("a.npz --u u --y y[1] --samples 256"))
    assert "counted from 0" in refusal("a.npz --u u --y y[2] --samples 256")


@pytest.mark.parametrize("method", ["fast_lpm", "robust"])
def test_an_unknown_delay_of_the_reference_does_no_harm(bench, estimate, method):
    r, u, y = bench.record(lines=range(1, 120, 2), realisations=4, sigma=0.01)
    np.savez("a", r=r, u=u, y=y)
    expected = estimate(f"{WITH_R} --method {method}")
    turn = np.exp(2j * np.pi * np.arange(129) * np.array([[100], [7.5], [-60.25], [128]]) / 256)
    np.savez("a", r=np.fft.irfft(np.fft.rfft(r) * turn), u=u, y=y)
    result = estimate(f"{WITH_R} --method {method}")
    np.testing.assert_allclose(result.G, expected.G, rtol=1e-6)
    np.testing.assert_allclose(result.var_total, expected.var_total, rtol=1e-4)


def test_references_in_the_wrong_order_are_refused(bench, refusal):
    r, u, y = bench.record(realisations=2)
    np.savez("a", r=r[::-1], u=u, y=y)
    assert "not the reference of its recording" in refusal(WITH_R)


def test_repeats_of_one_reference_are_one_realisation(bench, bla, refusal):
    r, u, _ = bench.record()
    u = np.array([u] * 4)
    np.savez("a", r=r, u=u, y=bench.device(u) + bench.noise(u, 0.01))
    line = f"{WITH_R} --axes realisation,sample"
    assert "1 realisation," in bla(f"analyze {line}").stdout
    assert "at least 2 realisations" in refusal(f"{line} --method robust")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda x: x[56:], "dropped the last 200 samples"),
        (lambda x: np.r_[np.zeros(300), x], "300 samples of silence before"),
        (lambda x: np.r_[np.zeros(100), x[:-100]], "silence before"),
        (lambda x: np.r_[x, np.zeros(400)], "400 samples of silence after"),
    ],
)
def test_a_start_offset_is_cut_off_and_reported(bench, estimate, change, said):
    r, u, y = bench.record(periods=4)
    np.savez("a", r=r, u=change(u), y=change(y))
    result = estimate(WITH_R)
    assert is_the_device(bench, result)
    assert said in result.said


def test_a_transient_first_period_is_pointed_out_and_can_be_skipped(bench, estimate):
    r, u, y = bench.record(periods=4)
    y[:256] += np.hanning(256) * np.sin(np.arange(256))
    np.savez("a", r=r, u=u, y=y)
    assert "--skip-periods 1" in estimate(WITH_R).said
    result = estimate(f"{WITH_R} --skip-periods 1")
    assert is_the_device(bench, result)
    assert "transient" not in result.said


@pytest.mark.parametrize("lines", [range(1, 101), range(1, 40, 2), range(20, 50)])
@pytest.mark.parametrize("wrong", [100, 128, 250, 255, 257, 300, 512, 768, 5000])
def test_a_wrong_period_is_refused_with_the_right_one(bench, refusal, lines, wrong):
    _, u, y = bench.record(lines=lines, periods=4)
    np.savez("a", u=u + bench.noise(u, 0.03), y=y)
    assert "use --samples 256." in refusal(f"a.npz --u u --y y --samples {wrong}")


@pytest.mark.parametrize("sigma_w", [0.75, 1.2])
@pytest.mark.parametrize("periods", [2, 8])
def test_process_noise_is_not_a_wrong_period(bench, estimate, sigma_w, periods):
    for _ in range(5):
        r = bench.multisine(256, np.arange(1, 128))
        u, y = bench.noisy_loop(np.tile(r, periods), sigma_w)
        np.savez("a", r=r, u=u, y=y)
        for line in (WITH_R, f"{PLAIN} --lines 1-127"):
            assert not re.search("repeat|dropped", estimate(line).said)


@pytest.mark.parametrize("at", [100, 400, 900])
@pytest.mark.parametrize("lost", [1, 30])
def test_lost_samples_are_a_gap(bench, refusal, at, lost):
    _, u, y = bench.record(periods=4)
    np.savez("a", **{k: np.delete(x, slice(at, at + lost)) for k, x in (("u", u), ("y", y))})
    found = re.search(rf"gap near sample (\d+): {lost} sample", refusal(PLAIN))
    assert abs(int(found[1]) - at) <= 64


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda y: np.where(np.arange(768) == 17, np.nan, y), "", "a NaN at sample 17"),
        (lambda y: y[:-256], "", "Unequal lengths"),
        (lambda y: 0 * y, "", "is constant"),
        (lambda y: y + 0j, "", "is complex"),
        (lambda y: y, "--skip-periods 3", "too few to skip 3"),
        (lambda y: y, "--lines 2-101", "no power at 101"),
        (lambda y: y, "--r R_", "Found: u, y"),
        (lambda y: y, "--method robst", "Did you mean 'robust'"),
        (lambda y: y, "--method robust", "at least 2 realisations"),
        (lambda y: y, "--fs 0", "fs"),
        (lambda y: y, "--out store", "measurement TOML"),
    ],
)
def test_a_fault_is_named(bench, refusal, change, flags, message):
    _, u, y = bench.record()
    np.savez("a", u=u, y=change(y))
    assert message in refusal(f"{PLAIN} {flags}")


def test_two_levels_are_not_realisations(bench, refusal):
    _, u, y = bench.record(realisations=2)
    np.savez("a", u=u[0], y=y[0])
    np.savez("b", u=3 * u[1], y=3 * y[1])
    assert "3 times as strong" in refusal(f"{PLAIN} b.npz")


def test_a_noisy_input_as_reference_states_its_bias(bench, estimate):
    r, u, y = bench.record(samples=2048, lines=range(1, 1024), periods=2)
    np.savez("a", r=r, u=u + bench.noise(u, 0.5), y=y)
    result = estimate("a.npz --u u --y y --samples 2048 --lines 1-1023")
    bias = 1 - np.mean(result.G / bench.response(result.frequency)).real
    assert bias == pytest.approx(0.125 / 1.125, abs=0.02)
    assert bias <= int(re.search(r"up to (\d+)%", result.said)[1]) / 100 < 1.5 * bias


@pytest.mark.parametrize("second", [range(1, 101), range(2, 101, 2)], ids=["same", "interleaved"])
def test_an_input_that_is_not_named_is_refused(bench, refusal, estimate, second):
    first = range(1, 101, second.step)
    _, u, y = bench.record(lines=first)
    _, other, response = bench.record(lines=second)
    for signals, name in [
        ({"u": np.column_stack([u, other])}, "u[0]"),
        ({"left": u, "right": other}, "left"),
    ]:
        np.savez("a", y=y + 0.3 * response, **signals)
        assert "driven at once" in refusal(f"a.npz --u {name} --y y --samples 256")
    np.savez("a", u=u, unrelated=other, y=y)
    assert is_the_device(bench, estimate(PLAIN), 0.02)


def test_other_outputs_are_not_inputs(bench, estimate):
    r, u, y = bench.record()
    np.savez("a", r=r, u=u, y=y + u**2 + u**3, y2=u**2, y3=u**3)
    assert len(estimate(PLAIN).G) == 100
