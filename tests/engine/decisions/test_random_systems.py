"""A quick part of benchmarks/random_study.py, on other loops than the published ones."""

import pytest
from random_channels import draw_channels
from random_study import assess, measures, simulate, study
from random_systems import draw


def shares(results):
    return {name: total / (count or 1) for name, total, _, _, count in measures(results)}


@pytest.mark.parametrize(
    ("draw_loop", "count"), [(draw, 60), (draw_channels, 12)], ids=["one channel", "channels"]
)
def test_verdicts_and_error_bars_are_right_on_random_loops(draw_loop, count):
    results = []
    for number in range(5000, 5000 + count):
        loop = draw_loop(number)
        [levels] = simulate(loop, (100,))
        results.append(assess(number, loop, levels, "auto"))
    verdicts = [v for r in results for found in r.verdicts.values() for v in found]
    # At the targets of 1 % and 0.5 %, more wrong ones than this come less than once in 20.
    assert sum(v.bound_broken or (v.answer == "yes" and v.truth is False) for v in verdicts) <= 3
    found = shares(results)
    assert found["True effects found"] > 0.5  # the rest are drawn too weak to be seen
    assert found["Undecided at an SNR of 10 dB or more"] < 0.07
    assert 0.93 < found["Coverage of the 95 % circles at the 40 strongest lines"] < 0.97
    assert found["Loops that draw a warning"] <= 0.1


def test_the_study_looks_again_only_while_more_seeds_can_help():
    results = study(5000, most=100)
    assert list(results) == ["16 seeds", "100 seeds", "adaptive"]
    assert len(results["adaptive"].verdicts[True]) == 2
