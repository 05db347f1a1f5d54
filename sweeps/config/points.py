"""Sets of realisations, held as products so that no list of points is ever built."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

LEVEL = "sigma_r"

Point = dict[str, float]
Values = tuple[float, ...]


@dataclass(frozen=True)
class Box:
    """Every combination of the parameters' values, times a range of seeds.

    Points are numbered with the last parameter changing fastest.
    """

    values: Mapping[str, Values]
    seeds: range

    @cached_property
    def points(self) -> int:
        return math.prod(map(len, self.values.values()))

    @property
    def realisations(self) -> int:
        return self.points * len(self.seeds)

    @cached_property
    def _positions(self) -> dict[str, dict[float, int]]:
        return {
            name: {value: i for i, value in enumerate(values)}
            for name, values in self.values.items()
        }

    def point(self, number: int) -> Point:
        """Return the parameters of the point with this number."""
        point = {}
        for name, values in reversed(list(self.values.items())):
            number, position = divmod(number, len(values))
            point[name] = values[position]
        return {name: point[name] for name in self.values}

    def find(self, point: Point) -> int | None:
        """Return the point's number, or None if it lies outside."""
        number = 0
        for name, positions in self._positions.items():
            position = positions.get(point[name])
            if position is None:
                return None
            number = number * len(positions) + position
        return number

    def has_points_of(self, other: "Box") -> bool:
        """Tell whether every point of `other` lies in this box."""
        return all(v in self._positions[n] for n, values in other.values.items() for v in values)

    def minus(self, other: "Box") -> Iterator["Box"]:
        """Yield disjoint boxes that hold the realisations of this box that `other` lacks."""
        shared = {
            name: tuple(value for value in values if value in other._positions[name])
            for name, values in self.values.items()
        }
        first = max(self.seeds.start, other.seeds.start)
        last = min(self.seeds.stop, other.seeds.stop)
        if first >= last or not all(shared.values()):
            yield self
            return
        rest = dict(self.values)
        for name, values in self.values.items():
            outside = tuple(value for value in values if value not in other._positions[name])
            if outside:
                yield Box({**rest, name: outside}, self.seeds)
            rest[name] = shared[name]
        for seeds in (range(self.seeds.start, first), range(last, self.seeds.stop)):
            if seeds:
                yield Box(rest, seeds)

    def to_json(self) -> dict[str, Any]:
        # Pairs, because JSON objects promise no order and the order numbers the points.
        return {
            "values": [[name, list(values)] for name, values in self.values.items()],
            "seeds": [self.seeds.start, self.seeds.stop],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Box":
        values = {name: tuple(map(float, values)) for name, values in data["values"]}
        return cls(values, range(*data["seeds"]))


def level_last(names: list[str]) -> list[str]:
    """Put `sigma_r` last, so that the levels of one Table I row lie side by side."""
    return sorted(names, key=lambda name: name == LEVEL)


def describe_point(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.12g}" for name, value in point.items())
