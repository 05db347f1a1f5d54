"""Verdicts from the records alone, on systems whose type is plain from their equations."""

import pytest
from known_systems import CASES, verdicts

LINEAR = [case for case in CASES.values() if not case.truth]


@pytest.mark.parametrize("name", CASES)
def test_systems_of_known_type_get_their_verdicts_from_100_seeds(name):
    """Two of three, since a false "yes" is allowed once in a hundred."""
    found = verdicts(CASES[name], 100, range(3))
    assert found.count(CASES[name].expected) >= 2, found


@pytest.mark.parametrize(("seeds", "measured"), [(16, False), (1, True)])
def test_linear_systems_seldom_get_a_false_yes(seeds, measured):
    answers = [
        answer
        for case in LINEAR
        for pair in verdicts(case, seeds, range(25), measured)
        for answer in pair
    ]
    assert answers.count("yes") <= 0.02 * len(answers)
    assert answers.count("no") >= (0.85 if measured else 0.95) * len(answers)


def test_distortion_that_scales_with_the_signal_is_never_cleared():
    for seeds in (4, 16):
        found = verdicts(CASES["u + 0.3·abs(u)"], seeds, range(25))
        assert {type_i for type_i, _ in found} == {"yes"}
