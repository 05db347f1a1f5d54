from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bla_engine.errors import Caveat, InputError
from bla_engine.estimators.plan import plan
from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.settings import METHODS, Settings
from bla_engine.estimators.summary import Summary

N = 128
LINES = np.array([k for k in range(3, 64, 2) if k % 8 != 1])


def records(lab, count, method="fast_lpm", amplitude=1.0, noise=0.01):
    R, r = lab.reference(count, N, LINES, amplitude)
    return R, *lab.drive(r, 1 + Settings(method).periodic, ([0, 1], [1, -0.3]), noise=noise)


def assert_same(a, b, tolerance):
    assert_allclose(a.power_by_group(), b.power_by_group(), rtol=1e-13)
    for name in {field.name for field in fields(Summary)} - {"group_power"}:
        first, second = np.asarray(getattr(a, name)), np.asarray(getattr(b, name))
        scale = np.nan_to_num(abs(second)).max()
        assert_allclose(first, second, rtol=0, atol=tolerance * scale, err_msg=name)


@pytest.mark.parametrize("amplitude", [1.0, "rayleigh"])
@pytest.mark.parametrize("method", METHODS)
def test_batches_and_order_of_adding_do_not_matter(lab, method, amplitude):
    settings, data = Settings(method), records(lab, 36, method, amplitude)
    whole, _ = lab.reduce(settings, N, LINES, *data)
    accumulator = plan(settings, N, data[1].shape[1] // N, LINES).accumulator()
    empty, parts = accumulator.summary(), []
    for start, end in [(20, 36), (0, 1), (1, 20)]:
        batch = [array[start:end] for array in data]
        accumulator.add(*batch, start)
        parts.append(lab.reduce(settings, N, LINES, *batch, start)[0])
    assert_same(accumulator.summary(), whole, 1e-10)
    assert_same(parts[0] + (parts[2] + empty) + parts[1], whole, 1e-10)
    assert_array_equal(whole.counts, [3] * 4 + [2] * 12)


def test_scatter_survives_adding_at_very_high_snr(lab):
    settings = Settings("robust")
    R, r = lab.reference(48, N, LINES)
    data = (R, *lab.drive(r, 2, ([1.0], [1.0]), noise=1e-11))
    first, second = (
        lab.reduce(settings, N, LINES, *(x[start:end] for x in data), start)[0]
        for start, end in [(0, 20), (20, 48)]
    )
    result = to_estimate(first + second, settings)
    assert np.mean(result.var_total) / np.mean(result.var_noise) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("amplitude", [1.0, "rayleigh"])
@pytest.mark.parametrize("count", [1, 4, 19, 40])
@pytest.mark.parametrize("method", ["fast_lpm", "robust", "spectral"])
def test_pack_round_trips_within_its_bound(lab, method, count, amplitude):
    data = records(lab, count, method, amplitude)
    summary, _ = lab.reduce(Settings(method), N, LINES, *data, first_seed=7)
    summary = replace(summary, caveats=Caveat.COARSE_STEP)
    vector = summary.pack()
    room = Summary.packed_size(len(LINES), len(summary.gap_lines), count)
    assert np.isfinite(vector).all()
    unpacked = Summary.unpack(np.pad(vector, (0, room - len(vector))), LINES, summary.gap_lines)
    assert_same(unpacked, summary, 0)
    assert Caveat.COARSE_STEP in to_estimate(unpacked, Settings(method)).caveats


def test_packed_layout_never_changes():
    counts = [1, 0, 2] + [0] * 13
    vector = np.array([1, 1, 1, 7, 11, 10, 14, 13, 4, *counts, *range(100, 164)], dtype=float)
    summary = Summary.unpack(vector, np.array([3]), np.array([6]))
    assert (summary.reference_power[0], summary.response_weight[0]) == (100, 101)
    assert_array_equal(summary.response[:, 0], [102 + 103j, 104 + 105j])
    assert_array_equal(summary.spectrum[:3, 1, 0], [108 + 109j, 0, 112 + 113j])
    assert_array_equal(summary.gap_power[:3, 0, 0], [114, 0, 118])
    assert_array_equal(summary.scatter[:3, 0, 0], [0, 0, 122])
    assert (summary.noise[2, 0, 0], summary.gap_noise[2, 0, 0]) == (130, 138)
    rest = [summary.misfit, summary.gap_misfit, summary.response_noise, summary.response_total]
    assert [array[0, 0] for array in rest] == [142, 146, 150, 154]
    assert_array_equal(summary.group_power[:3, 0], [158, 0, 159])
    assert (summary.dof_noise, summary.response_span, summary.count) == (11, 13, 3)
    assert_array_equal(summary.pack(), vector[:85])


def test_mismatches_are_refused(lab):
    R, u, y = records(lab, 2)
    summary, _ = lab.reduce(Settings(), N, LINES, R, u, y)
    vector, gaps = summary.pack(), summary.gap_lines
    for bad, message in [(vector * np.nan, "unwritten"), (vector[:-1], "cut short")]:
        with pytest.raises(InputError, match=message):
            Summary.unpack(bad, LINES, gaps)
    with pytest.raises(InputError, match="other lines"):
        Summary.unpack(vector, LINES[1:], gaps)
    with pytest.raises(InputError, match="cannot be added"):
        summary + lab.reduce(Settings(dof=6), N, LINES, R, u, y)[0]
    accumulator = plan(Settings(), N, 2, LINES).accumulator()
    with pytest.raises(InputError, match="expected R of shape"):
        accumulator.add(R[:, 1:], u, y, 0)
    with pytest.raises(InputError, match="no realisations"):
        to_estimate(accumulator.summary(), Settings())
