import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sweeps.config.points import Box

values = st.lists(st.sampled_from([0.0, 0.1, 0.2, 0.3]), min_size=1, unique=True).map(tuple)
seeds = st.tuples(st.integers(0, 3), st.integers(1, 3)).map(lambda s: range(s[0], sum(s)))


@st.composite
def some_boxes(draw):
    box = Box({name: draw(values) for name in draw(st.permutations("abc"))}, draw(seeds))
    wanted = st.lists(st.booleans(), min_size=box.points, max_size=box.points)
    return box.keep(np.array(draw(wanted))) if draw(st.booleans()) else box


boxes = some_boxes()


def members(box):
    points = map(box.point, range(box.points))
    return [(p["a"], p["b"], p["c"], seed) for p in points for seed in box.seeds]


@settings(max_examples=100)
@given(boxes, boxes)
def test_minus_gives_each_missing_realisation_once(box, other):
    rest = [member for part in box.minus(other) for member in members(part)]
    assert sorted(rest) == sorted(set(members(box)) - set(members(other)))
    found = [other.find(box.point(n)) is not None for n in range(box.points)]
    assert box.inside(other).tolist() == found
    assert other.has_points_of(box) == all(found)


@given(boxes)
def test_points_are_found_by_their_number_after_a_round_trip(box):
    copy = Box.from_json(box.to_json())
    assert [copy.find(box.point(n)) for n in range(box.points)] == list(range(box.points))
    assert box.find({"a": 9.0, "b": 0.0, "c": 0.0}) is None
