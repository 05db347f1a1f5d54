"""A quick part of benchmarks/measured_rates.py."""

from measured_faults import FAULTS
from measured_rates import study
from scipy import stats


def test_faults_of_the_bench_seldom_give_a_false_yes():
    found = study(range(2 * len(FAULTS)), counts=(1, 4))
    absent = [verdict for verdict in found if not verdict.truth]
    # At the target of 2 %, more than this many would occur once in a hundred draws.
    assert sum(verdict.false_yes for verdict in absent) <= stats.binom.isf(0.01, len(absent), 0.02)
    assert sum(verdict.answer == "no" for verdict in absent) > len(absent) / 2
