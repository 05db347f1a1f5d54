"""A set of equations as a whole, in the order in which to compute them."""

import graphlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from bla_engine.errors import InputError
from bla_engine.systems.channels import Channels
from bla_engine.systems.equations.blocks import Expansion
from bla_engine.systems.equations.left_side import undifferentiated
from bla_engine.systems.equations.names import Names, is_noise, reachable
from bla_engine.systems.equations.parse import Equation, Initial, read_equations
from bla_engine.systems.equations.tokens import Apply, Number, Postfix, names_in


@dataclass(frozen=True)
class Model:
    """Checked equations. All follows from `text` and `channels`, so only those are compared."""

    text: str
    channels: Channels
    continuous: bool = field(compare=False)
    understood: tuple[str, ...] = field(compare=False)  # the lines of `text`, in standard form
    # With blocks expanded. Each needs only earlier ones at the same instant.
    equations: tuple[Equation, ...] = field(compare=False)
    initials: tuple[Initial, ...] = field(compare=False)
    parameters: tuple[str, ...] = field(compare=False)  # those that the equations name
    noises: tuple[str, ...] = field(compare=False)
    integrated: tuple[str, ...] = field(compare=False)  # the slope of x is the signal x'
    states: tuple[str, ...] = field(compare=False)  # depend on their own past, so can run away
    # The delays and lags that must be above zero, since zero would close an algebraic loop.
    never_instant: frozenset[str] = field(compare=False)

    @property
    def sampled_data(self) -> bool:
        """Whether some signals are sampled and held beside differential equations."""
        return any(equation.index == "k" for equation in self.equations)

    def normalised(self) -> list[str]:
        """Return the equations in a form that ignores order, spacing, spelling and comments."""
        return sorted(self.understood)


def read_model(text: str, channels: Channels = Channels()) -> Model:  # noqa: B008
    """Read and check difference or differential equations, or raise `InputError`."""
    parsed = read_equations(text, lambda name: name in channels.references or is_noise(name))
    names = Names(parsed, channels)
    expansion = Expansion(names, parsed.continuous)
    defined = {equation.target: equation for equation in expansion.equations}
    integrated = [
        undifferentiated(target) + "'" * order
        for target in sorted(defined)
        for order in range(target.count("'"))
    ]
    uses = {target: {name.name for name in names_in(e.right)} for target, e in defined.items()}
    uses |= {state: {state + "'"} for state in integrated}
    _check_excited(names, channels, uses)
    ordered, never_instant = _in_order(defined, parsed.continuous)

    written = [*names.initials, *names.equations]
    free = {name.name for equation in written for name in names_in(equation.right)} - uses.keys()
    observed = reachable(channels.measured, uses)
    remembered = observed & defined.keys()
    if parsed.continuous:
        buffers = filter(None, map(buffer_of, ordered))
        remembered &= {source for kind, source, _ in buffers if kind == "lag"}
    recursive = {name for name in remembered if name in reachable(uses[name], uses)}
    integrated = [state for state in integrated if state in observed]
    return Model(
        text=text,
        channels=channels,
        continuous=parsed.continuous,
        understood=tuple(map(str, written)),
        equations=tuple(e for e in ordered if e.target in observed or _is_constant(e, names)),
        initials=tuple(names.initials),
        parameters=tuple(sorted(name for name in free if not names.is_input(name))),
        noises=tuple(sorted(filter(is_noise, free))),
        integrated=tuple(integrated),
        states=tuple(sorted(recursive | set(integrated) - expansion.inner_states)),
        never_instant=never_instant,
    )


def buffer_of(equation: Equation) -> tuple[str, str, Postfix] | None:
    """If this is a "delay" or a "lag", return that word, its signal and its length."""
    last = equation.right[-1]
    if isinstance(last, Apply) and last.operation in ("delay", "lag"):
        return last.operation, next(names_in(equation.right)).name, equation.right[1:-1]
    return None


def _is_constant(equation: Equation, names: Names) -> bool:
    return " " not in equation.target and not names.is_signal(equation.target)


def _check_excited(names: Names, channels: Channels, uses: Mapping[str, set[str]]) -> None:
    for equation in names.equations:
        name = undifferentiated(equation.target)
        if name in channels.inputs and reachable([name], uses).isdisjoint(channels.references):
            raise equation.error(
                f"{name} does not depend on the reference {' or '.join(channels.references)}, so "
                "nothing is excited."
            )
    if unused := sorted(set(channels.references) - reachable(channels.inputs, uses)):
        raise InputError(
            f"No input depends on the reference {unused[0]}, so the inputs cannot be told apart. "
            "Use it in the equation of an input."
        )


def _in_order(
    defined: Mapping[str, Equation], continuous: bool
) -> tuple[list[Equation], frozenset[str]]:
    needs: dict[str, set[str]] = {}
    sources = {}  # of the delays and lags that could be zero, and then need their signal at once
    for target, equation in sorted(defined.items()):
        right = equation.right
        if buffer := buffer_of(equation):
            kind, source, right = buffer
            if kind == "delay" or not isinstance(right[-1], Number):
                sources[target] = source
        needs[target] = {n.name for n in names_in(right) if not n.lag and n.name in defined}
    never_instant = {target for target, e in defined.items() if buffer_of(e)}
    for target, source in sources.items():
        if target not in reachable([source], needs):
            never_instant.remove(target)
            needs[target] |= {source} & defined.keys()
    try:
        order = graphlib.TopologicalSorter({k: sorted(v) for k, v in needs.items()}).static_order()
        return [defined[name] for name in order], frozenset(never_instant)
    except graphlib.CycleError as error:
        loop = [name for name in error.args[1][1:] if " " not in name]
        sampled = [name for name in loop if defined[name].index or not continuous]
        fix = "a state, dx/dt = ..., or a tf whose numerator has the lower degree"
        if sampled:
            fix = f"a delay, such as {sampled[-1]}[{'k' if continuous else 't'}-1]"
        raise defined[loop[-1]].error(
            f"There is an algebraic loop, {' -> '.join([loop[-1], *loop])}: each needs the one "
            f"before at the same instant. Break it with {fix}."
        ) from None
