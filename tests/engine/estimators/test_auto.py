from dataclasses import replace

import numpy as np
import pytest

from bla_engine.errors import Caveat
from bla_engine.estimators.confidence import radius
from bla_engine.estimators.result import to_estimate
from bla_engine.estimators.settings import Settings

AUTO = Settings("auto")
N, LINES = 4096, np.arange(1, 2000)
PLANT = [0.2, 0.1], [1, -0.6]


def records(lab, count, periods, lines=LINES, plant=PLANT, settle=1, amplitude=1.0):
    R, r = lab.reference(count, N, lines, amplitude)
    return R, *lab.drive(r, periods, plant, noise=0.02, settle=settle)


def test_the_sums_are_those_of_robust(lab):
    data = records(lab, 20, 2)
    auto, robust = (lab.reduce(s, N, LINES, *data)[0] for s in (AUTO, Settings("robust")))
    np.testing.assert_array_equal(auto.pack(), robust.pack())


@pytest.mark.parametrize("periods", [1, 2])
@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_circles_cover_from_one_seed_and_one_period_up(lab, count, periods):
    summary, _ = lab.reduce(AUTO, N, LINES, *records(lab, count, periods))
    result = to_estimate(summary, AUTO)
    error = abs(result.G - lab.response(PLANT, N, LINES))
    covered = error < radius(result.var_total, result.dof_total, 0.95)
    assert covered.mean() == pytest.approx(0.95, abs=0.02)
    assert (result.var_noise is None) == (periods == 1)


@pytest.mark.parametrize("amplitude", [1.0, "rayleigh"])
@pytest.mark.parametrize("lines", [LINES[:200], LINES[:5], LINES[:3]], ids=len)
def test_a_seed_gets_the_estimate_that_it_would_get_alone(lab, lines, amplitude):
    R, u, y = records(lab, 3, 2, lines, amplitude=amplitude)
    _, per_seed = lab.reduce(AUTO, N, lines, R, u, y)
    alone = to_estimate(lab.reduce(AUTO, N, lines, R[2:], u[2:], y[2:])[0], AUTO)
    for name, values in per_seed._asdict().items():
        assert np.isfinite(values).all()
        np.testing.assert_allclose(values[2], getattr(alone, name), rtol=1e-7)


def test_the_data_are_searched_for_a_transient_only_if_nothing_was_left_to_settle(lab):
    data = records(lab, 4, 2, plant=lab.resonance(N, 300, 1.0), settle=0)
    summary, _ = lab.reduce(AUTO, N, LINES, *data)
    assert to_estimate(summary, AUTO).caveats == Caveat.TRANSIENT
    assert not to_estimate(replace(summary, settle=1), AUTO).caveats
