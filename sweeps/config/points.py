"""Sets of realisations, held as products so that no list of points is ever built."""

import base64
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bla_engine.arrays import Index, Mask

LEVEL = "sigma_r"
# The axis of a sweep with [points]. Its values number the listed points from 0.
POINT = "point"

Point = dict[str, float]  # every parameter
Address = dict[str, float]  # the same, with POINT in place of the listed parameters
Values = tuple[float, ...]
Listed = Mapping[str, Values]  # each listed parameter, along POINT


@dataclass(frozen=True)
class Box:
    """The combinations of some values, times a range of seeds.

    Points are numbered with the last name changing fastest. A box holds every combination,
    unless `bits` has one bit per combination that says which.
    """

    values: Mapping[str, Values]
    seeds: range
    bits: bytes | None = None

    @cached_property
    def points(self) -> int:
        return self._combinations if self._chosen is None else len(self._chosen)

    @property
    def realisations(self) -> int:
        return self.points * len(self.seeds)

    @property
    def level_values(self) -> Values:
        """The levels that one Table I row compares; none if each listed point has its own."""
        return self.values.get(LEVEL, ())

    @property
    def levels(self) -> int:
        """The points in one Table I row."""
        return len(self.level_values) or 1

    @cached_property
    def _combinations(self) -> int:
        return math.prod(map(len, self.values.values()))

    @cached_property
    def _chosen(self) -> Index | None:
        return None if self.bits is None else np.flatnonzero(self._mask)

    @property
    def _mask(self) -> Mask:
        if self.bits is None:
            return np.ones(self._combinations, bool)
        return np.unpackbits(np.frombuffer(self.bits, np.uint8))[: self._combinations].view(bool)

    @cached_property
    def _positions(self) -> dict[str, dict[float, int]]:
        return {
            name: {value: i for i, value in enumerate(values)}
            for name, values in self.values.items()
        }

    def point(self, number: int) -> Address:
        """Return the point with this number."""
        if self._chosen is not None:
            number = int(self._chosen[number])
        point = {}
        for name, values in reversed(list(self.values.items())):
            number, position = divmod(number, len(values))
            point[name] = values[position]
        return {name: point[name] for name in self.values}

    def find(self, point: Address) -> int | None:
        """Return the point's number, or None if it lies outside."""
        number = 0
        for name, positions in self._positions.items():
            position = positions.get(point[name])
            if position is None:
                return None
            number = number * len(positions) + position
        if self._chosen is None:
            return number
        place = int(self._chosen.searchsorted(number))
        return place if place < self.points and self._chosen[place] == number else None

    def has_points_of(self, other: "Box") -> bool:
        """Tell whether every point of `other` lies in this box."""
        if self.bits is not None or other.bits is not None:
            return bool(other.inside(self).all())
        return all(v in self._positions[n] for n, values in other.values.items() for v in values)

    def inside(self, other: "Box") -> Mask:
        """Tell for each point of this box whether it lies in `other`."""
        strides, stride = {}, 1
        for name, values in reversed(list(other.values.items())):
            strides[name], stride = stride, stride * len(values)
        found, numbers = np.ones(1, bool), np.zeros(1, np.int64)
        for name, values in self.values.items():
            positions = np.array([other._positions[name].get(value, -1) for value in values])
            found = (found[:, None] & (positions >= 0)).ravel()
            if other.bits is not None:
                numbers = (numbers[:, None] + strides[name] * positions.clip(0)).ravel()
        if other.bits is not None:
            found &= other._mask[numbers]
        return found if self._chosen is None else found[self._chosen]

    def keep(self, wanted: Mask) -> "Box":
        """Return the box of those points for which `wanted` is true."""
        if wanted.all():
            return self
        mask = self._mask.copy()
        mask[mask] = wanted
        return replace(self, bits=np.packbits(mask).tobytes())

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
        parts, rest = [], dict(self.values)
        for name, values in self.values.items():
            if outside := tuple(value for value in values if value not in other._positions[name]):
                parts.append(Box({**rest, name: outside}, self.seeds))
            rest[name] = shared[name]
        parts += [
            Box(rest, range(self.seeds.start, first)),
            Box(rest, range(last, self.seeds.stop)),
        ]
        if other.bits is not None:
            overlap = Box(rest, range(first, last))
            parts.append(overlap.keep(~overlap.inside(other)))
        for part in parts:
            own = (
                part if self.bits is None or not part.realisations else part.keep(part.inside(self))
            )
            if own.realisations:
                yield own

    def to_json(self) -> dict[str, Any]:
        # Pairs, because JSON objects promise no order and the order numbers the points.
        data: dict[str, Any] = {
            "values": [[name, list(values)] for name, values in self.values.items()],
            "seeds": [self.seeds.start, self.seeds.stop],
        }
        if self.bits is not None:
            data["bits"] = base64.b64encode(zlib.compress(self.bits)).decode()
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Box":
        values = {name: tuple(map(float, values)) for name, values in data["values"]}
        bits = zlib.decompress(base64.b64decode(data["bits"])) if "bits" in data else None
        return cls(values, range(*data["seeds"]), bits)


def parameters_at(address: Address, listed: Listed) -> Point:
    """Replace the number of a listed point by its parameters."""
    if not listed:
        return address
    number = int(address[POINT])
    rest = {name: value for name, value in address.items() if name != POINT}
    return {name: column[number] for name, column in listed.items()} | rest


def level_last(names: list[str]) -> list[str]:
    """Put `sigma_r` last, so that the levels of one Table I row lie side by side."""
    return sorted(names, key=lambda name: name == LEVEL)


def describe_point(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.12g}" for name, value in point.items())
