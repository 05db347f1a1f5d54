"""The quantities that `--value` can name."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass

from bla_engine.errors import InputError, suggestion
from sweeps.results.table.rows import ANSWERS
from sweeps.text import shorten

ALL = "all"
RATIO, HERTZ, GAIN = "%", "Hz", "gain"


class Source(enum.Enum):
    """What a quantity is read from. One pass over the store serves all of one source."""

    TABLE = enum.auto()
    SHARES = enum.auto()
    PEAK = enum.auto()
    FIT = enum.auto()
    RUN = enum.auto()


@dataclass(frozen=True)
class Quantity:
    """A `unit` of RATIO is exported as a ratio and drawn in percent; GAIN is the unit of G."""

    name: str
    label: str
    unit: str
    source: Source

    @property
    def per_level(self) -> bool:
        return self.source is not Source.TABLE

    @property
    def per_output(self) -> bool:
        return self.source in (Source.TABLE, Source.SHARES, Source.PEAK)

    @property
    def may_be_absent(self) -> bool:
        """Whether chance gives the estimate a size even where the true value is zero."""
        return self.source in (Source.TABLE, Source.SHARES)

    @property
    def per_input(self) -> bool:
        return self.source is Source.PEAK


QUANTITIES = {
    quantity.name: quantity
    for quantity in (
        Quantity("distortion", "Distortion over linear output", RATIO, Source.SHARES),
        Quantity("noise", "Noise over linear output", RATIO, Source.SHARES),
        Quantity("peak_gain", "Peak gain", GAIN, Source.PEAK),
        Quantity("peak_frequency", "Frequency of the peak", HERTZ, Source.PEAK),
        Quantity("mode_frequency", "Natural frequency", HERTZ, Source.FIT),
        Quantity("mode_damping", "Damping", RATIO, Source.FIT),
        *(
            Quantity(f"{answer}_effect", f"Effect: {heading}", RATIO, Source.TABLE)
            for answer, heading in ANSWERS.items()
        ),
        Quantity("seeds", "Realisations", "", Source.RUN),
        Quantity("settle", "Settling periods", "", Source.RUN),
    )
}
# The keys of `bla table` and `bla fit` name their quantities too.
_SHORT_NAMES = {answer: f"{answer}_effect" for answer in ANSWERS} | {
    "frequency": "mode_frequency",
    "damping": "mode_damping",
}


def find_quantity(name: str) -> Quantity:
    if quantity := QUANTITIES.get(_SHORT_NAMES.get(name, name)):
        return quantity
    raise InputError(
        f"There is no quantity '{shorten(name, 64)}'.{suggestion(name, QUANTITIES)} "
        f"Choose from {', '.join(QUANTITIES)}."
    )


def find_quantities(names: Iterable[str], *, with_fit: bool = False) -> list[Quantity]:
    """Look up names, or lists of them with commas. "all" includes the modes only `with_fit`."""
    found: list[Quantity] = []
    for name in (item.strip() for text in names for item in text.split(",")):
        if name == ALL:
            found += [q for q in QUANTITIES.values() if with_fit or q.source is not Source.FIT]
        else:
            found.append(find_quantity(name))
    return list(dict.fromkeys(found))
