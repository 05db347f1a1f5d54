from typing import NamedTuple

import numpy as np

from bla_engine.compiled.cache import inlined
from bla_engine.compiled.elementwise import elementwise, row_of


class Pair(NamedTuple):
    left: float
    right: float


@inlined
def difference(pair):
    return pair.left - pair.right


@elementwise
def formula(pair: Pair, gain: float) -> tuple[float, float]:
    return gain * pair.left, difference(pair) / gain


def test_a_formula_takes_tables_arrays_and_numbers_as_numpy_would():
    left, right, gains = table = np.random.default_rng(0).normal(size=(3, 37))
    for gain in (gains, 3.0):
        expected = [gain * left, (left - right) / gain]
        np.testing.assert_allclose(formula(table[:2], gain), expected, rtol=1e-15)


def test_a_formula_divides_by_zero_without_raising():
    assert formula(np.array([[1.0], [0.0]]), 0.0).tolist() == [[0.0], [np.inf]]


def test_a_field_is_a_view_of_its_row():
    class Holder:
        table = np.zeros((2, 3))
        right = row_of(Pair, "right")

    Holder().right[1] = 5
    assert Holder.table.tolist() == [[0, 0, 0], [0, 5, 0]]
