"""Reading quantities at the selected points of a store."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Real
from bla_engine.decisions import Decision
from bla_engine.errors import InputError
from sweeps.config.points import LEVEL
from sweeps.fitting.models import Models
from sweeps.quantities import intervals
from sweeps.quantities.catalogue import Quantity, Source
from sweeps.results.table.rows import ANSWERS, Criteria, read_rows
from sweeps.results.view import INPUT, OUTPUT, View
from sweeps.store.dense import SHARES, Block
from sweeps.text import counted

_STORED = {
    Source.SHARES: [SHARES],
    Source.PEAK: ["G", "var_total", "dof_total"],
    Source.RUN: ["settle"],
}
_WHY_MISSING = {
    Source.SHARES: "it takes two periods or more, and a linear response above the noise",
    Source.TABLE: "`bla table` gives the reason",
}
_ONE_REALISATION = (
    "At {}, the distortion comes from one realisation, where sharp peaks of G pass for "
    "distortion too. It can be far too high, and has no interval. Use two realisations or more."
)


@dataclass(frozen=True)
class Options:
    """What the quantities depend on besides the store."""

    criteria: Criteria = field(default_factory=Criteria)
    confidence: float = 0.95
    fit: Mapping[str, Any] = field(default_factory=dict)  # keywords of `sweeps.fit`
    mode: int = 0

    def __post_init__(self) -> None:
        intervals.check_confidence(self.confidence)
        if self.mode < 0:
            raise InputError(f"Modes are counted from 0, the lowest; got {self.mode}.")

    def describe_interval(self, quantity: Quantity) -> str:
        if quantity.source is Source.RUN:
            return ""
        if quantity.source is not Source.TABLE:
            return f"{100 * self.confidence:g} % intervals"
        if self.criteria.fdr:
            return f"intervals at {self.criteria.rate}"
        return f"{100 * (1 - self.criteria.significance):g} % intervals"


@dataclass(frozen=True)
class Readings:
    """Quantities over a view.

    Each of `values` has the shape (3, *axes, outputs, inputs): the estimate, then its lower and
    upper bound. A dimension that a quantity does not depend on has length 1.
    """

    values: dict[str, Real]
    status: NDArray[Any]  # (*axes); empty where no run has asked for the point
    doubts: dict[str, list[str]]  # by quantity
    models: Models

    @property
    def notes(self) -> list[str]:
        """What to warn of, besides the view's own notes."""
        return list(dict.fromkeys(itertools.chain(self.models.notes(), *self.doubts.values())))


def read_quantities(
    view: View, quantities: Sequence[Quantity], options: Options, models: Models | None = None
) -> Readings:
    """Read the quantities. `models` may hold fits that were made before."""
    models = models or Models(view, **options.fit)
    sources = {quantity.source for quantity in quantities}
    if len(view.lines) < len(view.reader.frequency):
        for quantity in quantities:
            if quantity.source is Source.FIT:
                raise InputError("A fit takes its lines from --band. Drop --where frequency.")
            if quantity.source in (Source.TABLE, Source.SHARES):
                raise InputError(
                    f"{quantity.name} rests on all frequencies. Drop --where frequency."
                )
    values = {q.name: np.full((3, *_shape(view, q)), np.nan) for q in quantities}

    def keep(found: Iterable[tuple[str, Real]], index: tuple[Any, ...] = ()) -> None:
        for name, array in found:
            if name in values:
                values[name][(slice(None), *index)] = array

    doubts: dict[str, list[str]] = {name: [] for name in values}
    if Source.TABLE in sources:
        _read_effects(view, options.criteria, values)
    if Source.FIT in sources:
        mode, notes = models.mode(options.mode)
        for name in ("frequency", "damping"):
            interval = intervals.student(
                mode[name], mode[f"{name}_std"], np.inf, options.confidence
            )
            keep([(f"mode_{name}", interval[..., None, None])])
            doubts[f"mode_{name}"] = notes
    status = np.full(tuple(map(len, view.positions.values())), "", "U8")
    for part, block in view.blocks([name for s in sources for name in _STORED.get(s, ())]):
        index = view.index_of(part)
        status[index] = np.where(block["seeds"] > 0, block["status"], "")
        keep(_from_block(view, block, options.confidence), index)
    if "distortion" in values:
        value, lower, _ = values["distortion"]
        if single := np.count_nonzero((np.isfinite(value) & np.isnan(lower)).any(axis=(-2, -1))):
            doubts["distortion"].append(_ONE_REALISATION.format(counted(int(single), "point")))
    for name, note in _missing(view, quantities, values, status).items():
        doubts[name].append(note)
    return Readings(values, status, doubts, models)


def _shape(view: View, quantity: Quantity) -> tuple[int, ...]:
    sizes = {name: len(positions) for name, positions in view.positions.items()}
    if LEVEL in sizes and not quantity.per_level:
        sizes[LEVEL] = 1
    outputs, inputs = view.channel_shape
    return (
        *sizes.values(),
        outputs if quantity.per_output else 1,
        inputs if quantity.per_input else 1,
    )


def _from_block(view: View, block: Block, confidence: float) -> Iterator[tuple[str, Real]]:
    if SHARES in block:
        shares = block[SHARES]
        shares = shares[..., view.channels[OUTPUT], :] if view.channels else shares[..., None, :]
        columns = np.moveaxis(shares, -1, 0)[..., None]
        distortion, distortion_error, noise, noise_error, dof = columns
        yield "distortion", intervals.amplitude(distortion, distortion_error, dof, confidence)
        yield "noise", intervals.amplitude(noise, noise_error, dof, confidence)
    if "G" in block:
        G, variance = view.as_matrix(block["G"]), view.as_matrix(block["var_total"])
        dof = np.asarray(block["dof_total"])[..., None, None, None]
        found = intervals.peak(G, variance, dof, view.frequency, confidence)
        yield from zip(("peak_gain", "peak_frequency"), found, strict=True)
    if "settle" in block:
        for name in ("seeds", "settle"):
            count = np.where(block["status"] == "ok", block[name], np.nan)
            yield name, count[..., None, None]


def _read_effects(view: View, criteria: Criteria, values: dict[str, Real]) -> None:
    outputs = view.channel_names(OUTPUT)
    for row in read_rows(view, criteria):
        at = [int(np.searchsorted(view.positions[name], i)) for name, i in row.position.items()]
        at += [0] * (LEVEL in view.positions)
        at += [0 if row.output is None else outputs.index(row.output), 0]
        for answer in ANSWERS:
            if (array := values.get(f"{answer}_effect")) is not None:
                np.moveaxis(array, 0, -1)[tuple(at)] = _effect(row.decision, answer)


def _effect(decision: Decision, answer: str) -> Real:
    """An effect that was ruled out without a test, as by the equations, counts as zero."""
    found = decision.evidence[answer]
    ruled_out = getattr(decision, answer) == ("yes" if answer == "noise_inverse" else "no")
    if found.effect is None and ruled_out:
        return np.array([0, 0, found.detectable or 0], float)
    return np.array([found.effect, *(found.interval or (None, None))], float)


def _missing(
    view: View, quantities: Sequence[Quantity], values: dict[str, Real], status: NDArray[Any]
) -> dict[str, str]:
    """Return a note for each quantity that lacks values at points with estimates."""
    lacking: dict[tuple[Source, str], list[str]] = {}
    for quantity in quantities:
        ok = status == "ok"
        if not quantity.per_level and LEVEL in view.positions:
            ok = (ok | (status == "")).all(axis=-1, keepdims=True) & ok.any(axis=-1, keepdims=True)
        count = np.count_nonzero(ok & np.isnan(values[quantity.name][0]).any(axis=(-2, -1)))
        if count and quantity.source in _WHY_MISSING:
            places = counted(int(count), "point" if quantity.per_level else "row")
            lacking.setdefault((quantity.source, places), []).append(quantity.name)
    return {
        name: f"No value of {', '.join(names)} at {places}: {_WHY_MISSING[source]}."
        for (source, places), names in lacking.items()
        for name in names
    }


def dimensions(view: View, quantities: Sequence[Quantity]) -> list[str]:
    """Return the axes and channels that any of these quantities depends on."""
    per_level = any(quantity.per_level for quantity in quantities)
    names = list(view.positions) if per_level else list(view.row_axes)
    if view.channels:
        names += [OUTPUT] * any(quantity.per_output for quantity in quantities)
        names += [INPUT] * any(quantity.per_input for quantity in quantities)
    return names
