"""Turn the nested content of a file into variables, each with its unit and its clock.

Readers of structured formats describe a file with dicts (structures and groups), lists (cells and
arrays of structures), strings, arrays and `Annotated` arrays. The rules here serve them all.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweeps.recordings.files.quantity import stated_quantity
from sweeps.recordings.files.roles import named_roles, role_and_unit
from sweeps.recordings.files.table.headings import name_and_unit
from sweeps.recordings.files.units import bare_unit
from sweeps.recordings.files.variable import Role, Variable

_UNIT_KEYS = ("unit", "units", "unit_string", "yunit", "yunits", "y_unit")
_TIME_UNIT_KEYS = ("xunit", "xunits", "x_unit", "wf_xunit_string", "timeunit", "timeunits")
_NAME_KEYS = ("name", "label", "blockname", "path")
_DATA_KEYS = ("data", "values", "value")

Clock = tuple[Variable, ...]


@dataclass(frozen=True)
class Annotated:
    """An array with its attributes, or with the reason why it cannot be used."""

    values: NDArray = field(default_factory=lambda: np.empty(0))
    attributes: Mapping[str, Any] = field(default_factory=dict)
    fault: str = ""
    role: Role | None = None


@dataclass(frozen=True)
class _Place:
    """Where a node stands in its file."""

    path: Path
    keys: tuple[str | int, ...] = ()

    def child(self, key: str | int) -> "_Place":
        return _Place(self.path, (*self.keys, key))

    @property
    def words(self) -> list[str]:
        return [key for key in self.keys if isinstance(key, str)]

    @property
    def name(self) -> str:
        """Indices come last, so that they pick an element as they pick a channel."""
        return ".".join(self.words) + "".join(f"[{k}]" for k in self.keys if isinstance(k, int))

    @property
    def aliases(self) -> tuple[str, ...]:
        in_place = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in self.keys)[1:]
        slashed = "/".join(self.words)
        return (self.words[-1], in_place, slashed, f"/{slashed}")


def flatten(content: Mapping[str, Any], path: Path) -> list[Variable]:
    """Return the variables of a file's content."""
    return list(_group(content, _Place(path), ()))


def fields_of(values: NDArray) -> Any:
    """Return an array as it is, or a dict of its columns if it has named fields."""
    if not values.dtype.names:
        return values
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return {name: fields_of(values[name]) for name in values.dtype.names}


def _node(node: Any, place: _Place, clock: Clock) -> Iterator[Variable]:
    if isinstance(node, Mapping):
        yield from _group(node, place, clock)
    elif isinstance(node, list):
        elements = [list(_node(item, place.child(i), clock)) for i, item in enumerate(node)]
        yield from _stacked(elements, place)
        yield from (variable for element in elements for variable in element)
    elif variable := _leaf(node, place, {}):
        yield _timed(variable, clock)


def _group(group: Mapping[str, Any], place: _Place, inherited: Clock) -> Iterator[Variable]:
    leaves = {
        key: _leaf(node, place.child(key), group)
        for key, node in group.items()
        if not isinstance(node, Mapping | list)
    }
    clock = _merged([v for v in leaves.values() if v is not None and v.role], inherited)
    rasters = _rasters(group, place)
    for key, node in group.items():
        if key in leaves:
            if (variable := leaves[key]) is not None:
                yield _timed(variable, clock)
        elif rasters and key == "X":
            yield from rasters
        elif rasters and key == "Y":
            for index, signal in enumerate(_listed(node)):
                raster = rasters[int(np.ravel(signal.get("XIndex", 1))[0]) - 1]
                yield from _group(signal, place.child(key).child(index), (raster,))
        else:
            yield from _node(node, place.child(key), clock)


def _leaf(node: Any, place: _Place, siblings: Mapping[str, Any]) -> Variable | None:
    """Return an array, or a text that states the sampling, with what is said about it."""
    key = place.words[-1]
    if isinstance(node, str):
        roles, unit = named_roles(key)
        if roles and roles[0] in ("rate", "step") and node.strip():
            return stated_quantity(place.name, place.path, roles[0], node, unit)
        return None
    array = node if isinstance(node, Annotated) else Annotated(np.asarray(node))
    attributes = {name.casefold(): value for name, value in array.attributes.items()}
    around = {name.casefold(): value for name, value in siblings.items()}
    # A structure with a field "Data" describes that field, as attributes describe a dataset.
    is_data = key.casefold() in _DATA_KEYS or [key.removesuffix("Data")] == place.words[-2:-1]
    about = around | attributes if is_data else attributes
    bare, named_unit = name_and_unit(key)
    unit = _text(about, _UNIT_KEYS) or _text(around, (f"{key}_unit", f"{key}_units")) or named_unit
    aliases = [*place.aliases, bare, *place.words[-2:-1] * is_data]
    for name in filter(None, (_text(about, [name_key]) for name_key in _NAME_KEYS)):
        aliases += [name, name.rpartition("/")[2]]
    values = _scaled(array.values, about)
    variable = Variable(key, place.path, values, (), bare_unit(unit), array.fault, role=array.role)
    meaning = place.words[-2] if is_data and len(place.words) > 1 else key  # as in "time.values"
    role, stated_unit = role_and_unit(replace(variable, name=meaning))
    if role and role != "rate":
        stated_unit = stated_unit or _text(around, _TIME_UNIT_KEYS)
    own = [
        _leaf(value, place.child(name), array.attributes)
        for name, value in array.attributes.items()
        if named_roles(name)[0]
    ]
    return replace(
        variable,
        name=place.name,
        aliases=tuple(dict.fromkeys(filter(None, aliases))),
        unit=stated_unit if role else variable.unit,
        role=role,
        clock=() if role else tuple(v for v in own if v is not None and v.role),
    )


def _timed(variable: Variable, clock: Clock) -> Variable:
    return variable if variable.role else replace(variable, clock=_merged(variable.clock, clock))


def _merged(own: Sequence[Variable], inherited: Clock) -> Clock:
    """What a group states replaces what the groups around it state about the same thing."""
    stated = {"rate" if v.role == "step" else v.role for v in own}
    return (*own, *(v for v in inherited if ("rate" if v.role == "step" else v.role) not in stated))


def _rasters(group: Mapping[str, Any], place: _Place) -> list[Variable]:
    """The time axes of a capture whose structures X hold times and whose Y hold signals."""
    axes, signals = _listed(group.get("X")), _listed(group.get("Y"))
    if not all(isinstance(item, Mapping) and "Data" in item for item in (*axes, *signals)):
        return []
    places = (place.child("X").child(index).child("Data") for index in range(len(axes)))
    leaves = (_leaf(axis["Data"], at, axis) for axis, at in zip(axes, places, strict=True))
    return [replace(leaf, role="time", aliases=()) for leaf in leaves if leaf is not None]


def _stacked(elements: list[list[Variable]], place: _Place) -> Iterator[Variable]:
    """Equally long vectors of all elements as one array, whose rows may be realisations."""
    if len(elements) < 2 or len({len(element) for element in elements}) > 1:
        return
    for same in zip(*elements, strict=True):
        first = same[0]
        alike = {(v.values.size, v.unit, v.aliases[:1], len(v.aliases)) for v in same}
        is_signal = not any(v.role or v.fault or v.values.squeeze().ndim != 1 for v in same)
        if is_signal and len(alike) == 1 and first.values.dtype.kind in "fiu":
            name = first.name.removesuffix("[0]")
            values = np.stack([v.values.ravel() for v in same])
            clock = tuple({id(part): part for v in same for part in v.clock}.values())
            yield Variable(name, place.path, values, (), first.unit, clock=clock)


def _scaled(values: NDArray, about: Mapping[str, Any]) -> NDArray:
    """Turn a converter's whole numbers into the stated unit, where their scale is stated."""
    for scale, offset in (("yinc", "yorg"), ("scale_factor", "add_offset")):
        if scale in about and values.dtype.kind in "iu" and values.size > 1:
            return values * float(np.ravel(about[scale])[0]) + np.ravel(about.get(offset, 0.0))[0]
    return values


def _text(mapping: Mapping[str, Any], keys: Sequence[str]) -> str:
    values = (mapping.get(key.casefold()) for key in keys)
    return next((value.strip() for value in values if isinstance(value, str) and value.strip()), "")


def _listed(node: Any) -> list[Any]:
    return node if isinstance(node, list) else [node]
