import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bla_engine.errors import InputError
from sweeps.results.where import labels, select

AXES = {
    "alpha": 0.1 * np.arange(6),
    "beta": np.array([-0.1, 0.1 * 3 - 0.3, 1 / 3]),
    "tiny": np.array([1e-20, 1e-10, 1]),
    "twice": np.array([0.2, 0.3, 0.1 * 3, 0.4]),
    "close": np.array([1, 1 + 1e-11, 1 + 2e-11]),
}


@pytest.mark.parametrize(
    ("where", "name", "positions"),
    [
        ("alpha=0.3", "alpha", [3]),
        (" alpha == .3 ", "alpha", [3]),
        ("alpha=0.3, 0.1,0.3", "alpha", [1, 3]),
        ("alpha=[0.1, 0.3]", "alpha", [1, 3]),
        ("alpha=0.1:0.3", "alpha", [1, 2, 3]),
        ("alpha=0.15..0.3", "alpha", [2, 3]),
        ("alpha=:0.1,0.45:", "alpha", [0, 1, 5]),
        ("alpha<=0.3", "alpha", [0, 1, 2, 3]),
        ("alpha>0.3", "alpha", [4, 5]),
        (["alpha>0.1", "alpha<0.4"], "alpha", [2, 3]),
        (["alpha=0.1", "alpha=0.4"], "alpha", [1, 4]),
        ("alpha!=0,0.3", "alpha", [1, 2, 4, 5]),
        ("alpha=0.1,0.2,beta=0", "beta", [1]),
        ("beta=-0.1 alpha=0.1,0.2", "alpha", [1, 2]),
        ("beta=0.3333", "beta", [2]),
        ("tiny=1e-10", "tiny", [1]),
        ("close=1", "close", [0]),
        ("close=1.00000000001", "close", [1]),
        ("twice=0.3", "twice", [1, 2]),
        ("twice>0.3", "twice", [3]),
        ("twice!=0.30000000000000004", "twice", [0, 3]),
        ("gain=2", "alpha", range(6)),
        ({"alpha": 0.3}, "alpha", [3]),
        ({"alpha": np.array([0.1, 0.3])}, "alpha", [1, 3]),
        ({"alpha": slice(0.3, None)}, "alpha", [3, 4, 5]),
    ],
)
def test_conditions_select(where, name, positions):
    assert select(where, AXES, {"gain": 2.0})[name].tolist() == list(positions)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("alpha=0.33", "nearest values are 0.3 and 0.4"),
        ("alpha=0.3001", "nearest values are 0.3 and 0.4"),
        ("alpha=0.1,9", "nearest values are 0.4 and 0.5"),
        ("alpha=0.31:0.39", "nearest values are 0.3 and 0.4"),
        ("alpha<0", "nearest values are 0 and 0.1"),
        ("beta=0.3", "0.333333"),
        ("tiny=0", "nearest values are 1e-20 and 1e-10"),
        ("gain=3", "only value is 2"),
        ("alhpa=0.3", "Did you mean 'alpha'"),
        ("alpha", "Write it as"),
        ("alpha=", "not a number"),
        ("alpha=nan", "not a number"),
        ("alpha=0:1:0.1", "not a number or a range"),
        ("alpha=0.4:0.1", "backwards"),
        (["alpha=0.1", "alpha>0.2"], "all its conditions"),
    ],
)
def test_bad_conditions_say_what_to_type(where, message):
    with pytest.raises(InputError, match=message):
        select(where, AXES, {"gain": 2.0})


@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=6), st.floats(1e-16, 1e-3))
def test_every_label_finds_its_own_value(values, step):
    values = np.unique([*values, values[0] * (1 + step), 0.1 + 4e-8])
    for position, label in enumerate(labels(values)):
        found = select(f"x={label}", {"x": values})["x"]
        assert position in found
        np.testing.assert_allclose(values[found], values[position], rtol=1e-13)
