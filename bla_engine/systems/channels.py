"""The names of a system's references, inputs and outputs."""

from collections.abc import Sequence
from typing import NamedTuple

from bla_engine.errors import InputError


class Channels(NamedTuple):
    """The signals that excite a system, and those that are measured."""

    references: tuple[str, ...] = ("r",)
    inputs: tuple[str, ...] = ("u",)
    outputs: tuple[str, ...] = ("y",)

    @property
    def measured(self) -> tuple[str, ...]:
        """The inputs, then the outputs."""
        return self.inputs + self.outputs


def read_channels(
    references: Sequence[str] | None,
    inputs: Sequence[str] | None,
    outputs: Sequence[str] | None,
    defaults: Channels,
) -> Channels:
    """Check the names given in [system], and fill in the defaults."""
    given = {"references": references, "inputs": inputs, "outputs": outputs}
    channels = defaults._replace(
        **{key: _names(key, names) for key, names in given.items() if names is not None}
    )
    if len(channels.references) != len(channels.inputs):
        raise InputError(
            f"`references` names {len(channels.references)} and `inputs` {len(channels.inputs)}. "
            "Each input needs a reference of its own: give as many of one as of the other."
        )
    names = channels.references + channels.measured
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"`{repeated[0]}` stands twice in `references`, `inputs` and `outputs`: give each "
            "channel its own name."
        )
    return channels


def _names(key: str, names: object) -> tuple[str, ...]:
    if not (isinstance(names, list | tuple) and names):
        first = Channels._field_defaults[key][0]
        raise InputError(f'`{key}` takes a list of names, such as ["{first}1", "{first}2"].')
    for name in names:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(
                f"`{key}` holds {name!r}. A name is made of letters, digits and _, and does not "
                "start with a digit."
            )
    return tuple(names)
