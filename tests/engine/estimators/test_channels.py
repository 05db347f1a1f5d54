import tracemalloc
import warnings
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.signal import lfilter

from bla_engine import BlaWarning, Excitation, InputError, estimate
from bla_engine.errors import Caveat, Probed
from bla_engine.estimators.api import summarise
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.confidence import radius
from bla_engine.estimators.plan import plan
from bla_engine.estimators.result import to_estimate, unsmoothed
from bla_engine.estimators.settings import Settings
from bla_engine.excitation.synthesis import multisine

N, LINES = 1024, np.arange(1, 401)
METHODS = ["auto", "robust", "robust_lpm", "fast_lpm"]
POLE = 0.5


class Loop:
    """y = A·u/(z − POLE), with u = r − y[:nu]·feedback, in steady state plus measurement noise."""

    def __init__(self, outputs, inputs, feedback=0.2, seed=0):
        self.rng = np.random.default_rng(seed)
        self.A = self.rng.standard_normal((outputs, inputs)) / inputs**0.5
        self.K = feedback * np.eye(inputs, outputs)
        self.channels = outputs, inputs
        self.G = self.response(LINES)

    def response(self, lines):
        return self.A[..., None] / (np.exp(2j * np.pi * lines / N) - POLE)

    def references(self, count, shape=None):
        levels = np.linspace(1, 0.5, self.channels[1])
        return multisine(Excitation(N, lines=LINES, levels=levels, shape=shape), seeds=count)

    def record(self, r, periods=2, noise=0.01):
        G = np.moveaxis(self.response(np.arange(N // 2 + 1)), -1, 0)
        U = np.einsum(
            "fij,mejf->meif", np.linalg.inv(np.eye(len(self.K)) + self.K @ G), np.fft.rfft(r)
        )
        u, y = (np.tile(np.fft.irfft(Z), periods) for Z in (U, np.einsum("fij,mejf->meif", G, U)))
        return [x + noise * self.rng.standard_normal(x.shape) for x in (u, y)]

    def accumulate(self, settings, r, u, y, first_seed=0):
        accumulator = plan(settings, N, u.shape[-1] // N, LINES, self.channels).accumulator()
        per_seed = accumulator.add(
            np.fft.rfft(r, norm="forward")[..., LINES], u, y, first_seed, True
        )
        return accumulator.summary(), per_seed

    def coverage(self, G, variance, dof):
        return np.mean(abs(G - self.G) < radius(variance, dof, 0.95))


def assert_same(a, b, rtol=1e-9):
    for field in fields(a):
        x, y = getattr(a, field.name), getattr(b, field.name)
        if isinstance(x, np.ndarray):
            scale = np.nan_to_num(abs(x)).max(initial=0)
            np.testing.assert_allclose(x, y, rtol, rtol * scale, err_msg=field.name)
        elif field.name != "unpooled":
            np.testing.assert_equal(x, y, err_msg=field.name)


@pytest.mark.parametrize(
    ("method", "count", "periods"),
    [
        *((method, 3, 2) for method in METHODS),
        ("robust", 20, 3),
        ("auto", 1, 2),
        ("auto", 3, 1),
        ("fast_lpm", 1, 1),
    ],
)
def test_the_matrix_form_equals_the_kernels_for_one_channel(method, count, periods):
    loop = Loop(1, 1)
    r = loop.references(count, shape=[(0, 1), (0.5, 0.2)])
    u, y = loop.record(r, periods)
    matrix = estimate(r, u, np.tanh(y), LINES, method=method)
    pair = estimate(r[:, 0, 0], u[:, 0, 0], np.tanh(y[:, 0, 0]), LINES, method=method)
    assert (matrix.dof_noise, matrix.dof_total) == (pair.dof_noise, pair.dof_total)
    for name in ("G", "var_noise", "var_total")[:: 1 if periods > 1 else 2]:
        np.testing.assert_allclose(getattr(matrix, name)[0, 0], getattr(pair, name), rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_each_output_of_one_input_has_the_sums_that_it_has_alone(method):
    loop, settings = Loop(2, 1), Settings(method)
    r = loop.references(18)
    u, y = loop.record(r)
    summary, per_seed = loop.accumulate(settings, r, u, y)
    accumulator = plan(settings, N, 2, LINES).accumulator()
    R = np.fft.rfft(r[:, 0, 0], norm="forward")[:, LINES]
    pair_per_seed = accumulator.add(R, u[:, 0, 0], y[:, 0, 1], 0, True)
    pair = accumulator.summary()
    np.testing.assert_allclose(summary.spectrum[:, 1:, 0], pair.spectrum, rtol=1e-9)
    for name in ("scatter", "noise", "misfit", "gap_power", "gap_noise", "gap_misfit"):
        C, (yy, uu, real, imag) = getattr(summary, name), np.moveaxis(getattr(pair, name), -2, 0)
        for matrix, expected in (
            (C[..., 1, 1, :], yy),
            (C[..., 2, 2, :], uu),
            (C[..., 1, 2, :], real + 1j * imag),
        ):
            np.testing.assert_allclose(matrix, expected, rtol=1e-7, err_msg=name)
    for matrix, expected in zip(per_seed, pair_per_seed, strict=True):
        np.testing.assert_allclose(matrix[:, 1, 0], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "count", "periods"),
    [*((method, 4, 2) for method in METHODS), ("auto", 2, 1), ("auto", 1, 2), ("fast_lpm", 2, 1)],
)
def test_circles_of_a_sweep_cover_and_its_variances_match_the_error(method, count, periods):
    loop, settings = Loop(3, 2), Settings(method)
    r = loop.references(count)
    summary, per_seed = loop.accumulate(settings, r, *loop.record(r, periods))
    result = to_estimate(summary, settings)
    tolerance = 0.03 if settings.smooths else 0.015  # neighbours of a smoothed G err together
    assert not result.caveats
    assert loop.coverage(result.G, result.var_total, result.dof_total) == pytest.approx(
        0.95, abs=tolerance
    )
    if periods > 1:
        assert loop.coverage(*unsmoothed(summary)) == pytest.approx(0.95, abs=0.015)
        error = np.mean(abs(per_seed.G - loop.G) ** 2)
        assert per_seed.var_noise.mean() == pytest.approx(error, rel=0.15)
        assert result.var_noise.mean() == pytest.approx(error / count, rel=0.15)


@pytest.mark.parametrize(("method", "count"), [("fast_lpm", 3), ("auto", 1)])
def test_a_sweep_and_estimate_agree(method, count):
    loop, settings = Loop(3, 2), Settings(method)
    r = loop.references(count, shape=[(0, 1), (0.5, 0.2)])
    u, y = loop.record(r)
    summary, per_seed = loop.accumulate(settings, r, u, y)
    assert_same(to_estimate(summary, settings, True), estimate(r, u, y, LINES, method=method))
    alone = estimate(r[-1:], u[-1:], y[-1:], LINES, method=method)
    for name, values in per_seed._asdict().items():
        np.testing.assert_allclose(values[-1], getattr(alone, name), rtol=1e-7)


@pytest.mark.parametrize("method", ["robust", "robust_lpm", "fast_lpm"])
def test_eight_inputs(method):
    loop = Loop(2, 8, feedback=0.1)
    r = loop.references(3)
    r = r[:1, :1] if method == "fast_lpm" else r
    result = estimate(r, *loop.record(r), method=method)
    assert result.cov_total.shape == (16, 16, 400)
    assert loop.coverage(result.G, result.var_total, result.dof_total) == pytest.approx(
        0.95, abs=0.03
    )


@pytest.mark.parametrize("method", ["robust", "robust_lpm", "auto"])
@pytest.mark.parametrize("design", ["one input at a time", "no phase per experiment"])
def test_variances_hold_for_other_designs_under_distortion(method, design):
    loop = Loop(2, 2, feedback=0)
    first = loop.references(16)[:, :1]
    r = first * np.array([[1, 0], [0, 1]] if "time" in design else [[1, 1], [1, -1]])[..., None]
    u = np.tile(r, 2)
    # Even distortion leaves the BLA as it is. Its products of the two inputs change sign with
    # the second, so they fall on one column of G.
    y = loop.record(r)[1] + 0.3 * u[:, :, :1] * (u[:, :, :1] + 2 * u[:, :, 1:])
    result = estimate(r, u, y, method=method)
    ratio = result.var_total.mean(axis=-1) / np.mean(abs(result.G - loop.G) ** 2, axis=-1)
    np.testing.assert_allclose(ratio, 1, atol=0.2)


def test_the_reference_removes_the_bias_of_feedback():
    rng = np.random.default_rng(0)
    r, disturbance = rng.standard_normal((2, 8192))
    # y[t] = 0.5·u[t−1] + disturbance[t], with u = r − y
    y = lfilter([0, 0.5], [1, 0.5], r) + lfilter([0.5], [1, 0.5], disturbance)
    with pytest.warns(BlaWarning, match="noise cannot be told from distortion"):
        known, unknown = (estimate(x, r - y, y, method="arbitrary_lpm", dof=40) for x in (r, None))
    G = 0.5 * np.exp(-2j * np.pi * known.lines / 8192)
    assert abs(np.mean(known.G - G)) < 0.02 < 0.15 < abs(np.mean(unknown.G - G))
    assert known.var_noise is known.var_distortion is None


@pytest.mark.parametrize("method", METHODS)
def test_summaries_add_in_any_order_and_survive_packing(method):
    loop, settings = Loop(2, 2), Settings(method)
    r = loop.references(20)
    u, y = loop.record(r)
    whole = loop.accumulate(settings, r, u, y)[0]
    head = loop.accumulate(settings, r[:3], u[:3], y[:3])[0]
    tail = loop.accumulate(settings, r[3:], u[3:], y[3:], first_seed=3)[0]
    assert_same(tail + head, whole)
    whole = replace(whole, settle=7, probed=Probed.SETTLED, caveats=Caveat.ALIASING)
    packed = whole.pack()
    assert len(packed) <= ChannelSummary.packed_size(400, len(whole.gap_lines), 20, (2, 2))
    assert_same(ChannelSummary.unpack(np.append(packed, 0), LINES, whole.gap_lines), whole, 1e-14)
    with pytest.raises(InputError, match="cut short"):
        ChannelSummary.unpack(packed[:-1], LINES, whole.gap_lines)


@pytest.mark.parametrize(("method", "experiments"), [("robust", 2), ("fast_lpm", 1)])
def test_a_stored_measurement_gives_what_estimate_gives(method, experiments):
    loop, settings = Loop(2, 2), Settings(method)
    r = loop.references(2)[:, :experiments]
    u, y = loop.record(r)
    summary = summarise(r, u, y, LINES, settings)
    stored = ChannelSummary.unpack(summary.pack(), LINES, summary.gap_lines)
    direct = replace(estimate(r, u, y, method=method), cov_noise=None, cov_total=None)
    assert_same(to_estimate(stored, settings), direct)
    if experiments == 1:
        with pytest.raises(InputError, match="as many experiments as inputs"):
            unsmoothed(stored)


def test_records_that_share_their_references_count_once():
    loop = Loop(2, 2)
    r = loop.references(2)[[0, 1, 0, 1]]
    assert estimate(r, *loop.record(r), method="robust").dof_total == 1


@pytest.mark.parametrize("method", ["robust", "robust_lpm", "fast_lpm"])
@pytest.mark.parametrize("fault", ["equal", "nearly equal", "noisy copy", "shared actuator"])
def test_dependent_inputs_are_refused_by_name(method, fault):
    loop = Loop(2, 3, feedback=0)
    r = loop.references(2)
    played = r.copy()
    played[:, :, 2] = 2 * r[:, :, 0] + (1e-4 if fault == "nearly equal" else 0) * r[:, :, 2]
    u, y = loop.record(played, noise=0.05)
    given, names = {"noisy copy": (None, "u1 and u3"), "shared actuator": (r, "u1 and u3")}.get(
        fault, (played, "r1 and r3")
    )
    with pytest.raises(InputError, match=f"inputs {names} are not independent"):
        estimate(given, u, y, LINES, method=method, samples=N)


def test_an_input_that_misses_some_lines_is_named():
    loop = Loop(2, 2)
    R = np.fft.rfft(loop.references(2))
    R[:, :, 1, 300:] = 0
    r = np.fft.irfft(R).astype(np.float32)
    for method, line in (("robust", 300), ("fast_lpm", r"\d+")):
        with pytest.raises(InputError, match=f"r2 has no independent excitation at line {line}"):
            estimate(r, *loop.record(r), LINES, method=method)


def test_a_sweep_refuses_inputs_that_are_copies():
    loop = Loop(2, 2)
    r = loop.references(2)
    u, y = loop.record(r)
    with pytest.raises(InputError, match="u1 and u2 are not independent"):
        loop.accumulate(Settings("auto"), r, u[:, :, [0, 0]], y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, u, y: (r, u, y[0]), "must have shape"),
        (lambda r, u, y: (r, u, y[:, :1]), "may differ only"),
        (lambda r, u, y: (r[:, :, :1], u, y), "inputs of u"),
        (lambda r, u, y: (r[:, :1], u[:, :1], y[:, :1]), "one experiment per input"),
        (lambda r, u, y: (r[:1], u[:1], y[:1]), "2 realisations"),
        (lambda r, u, y: (r, u * [[1], [0]], y), "u2 is constant"),
        (lambda r, u, y: (None, u[..., :N], y[..., :N]), "arbitrary_lpm"),
    ],
)
def test_bad_records_are_named(change, message):
    loop = Loop(2, 2)
    r = loop.references(2)
    with pytest.raises(InputError, match=message):
        estimate(*change(r, *loop.record(r)), method="robust")


def test_methods_for_one_channel_are_refused():
    with pytest.raises(InputError, match="one input and one output"):
        Settings("fast_lrm").check(N, 2, LINES, 8, channels=(2, 2))


@pytest.mark.parametrize("method", ["robust", "arbitrary_lpm"])
def test_memory_is_linear_in_the_length_of_the_record(method):
    def peak(samples):
        r = multisine(Excitation(samples, levels=(1, 1)), seeds=2)
        r = r if method == "robust" else r[:1, :1]
        u = np.tile(r, 2) if method == "robust" else r
        tracemalloc.start()
        with warnings.catch_warnings(action="ignore", category=BlaWarning):
            estimate(r, u, np.tanh(u), np.arange(1, samples // 2), method=method)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(256)  # loads the kernels
    assert peak(8192) < 4.2 * peak(2048)
