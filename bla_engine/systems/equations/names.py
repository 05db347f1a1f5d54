"""What each name in a set of equations is, and whether it is used as what it is."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from bla_engine.errors import InputError, suggestion
from bla_engine.systems.base import COMMON_PARAMETERS
from bla_engine.systems.channels import Channels
from bla_engine.systems.equations.expression import RESERVED_FUNCTIONS
from bla_engine.systems.equations.left_side import undifferentiated
from bla_engine.systems.equations.parse import Equation, Initial, Parsed
from bla_engine.systems.equations.tokens import BLOCKS, Name, Postfix, names_in, operations_in

_RESERVED = {
    "t": "Time may only index a signal, as in u[t-1]: the system must be time-invariant.",
    "pi": "`pi` is the constant 3.14159...: choose another name.",
    "seeds": "`seeds` is the number of realisations: choose another name.",
    "root_seed": "`root_seed` chooses the random numbers: choose another name.",
} | {
    name: f"`{name}` is a function: write {name}(...), or choose another name."
    for name in RESERVED_FUNCTIONS
}


def is_noise(name: str) -> bool:
    """Say whether `name` is w or w_NAME."""
    return (name == "w" or name.startswith("w_")) and not name.endswith("'")


def reachable(starts: Iterable[str], uses: Mapping[str, set[str]]) -> set[str]:
    """Return `starts` and all that they use, directly or not."""
    found: set[str] = set()
    frontier = set(starts)
    while frontier:
        found |= frontier
        frontier = set().union(*(uses.get(name, ()) for name in frontier)) - found
    return found


class Names:
    """The names of parsed equations. Making it checks them, and raises `InputError`."""

    def __init__(self, parsed: Parsed, channels: Channels) -> None:
        self._channels, self._continuous = channels, parsed.continuous
        self._check_references()
        self._defined: dict[str, Equation] = {}  # by the name without primes
        for equation in parsed.equations:
            self._define(equation)
        self._check_measured()
        self._signals = self._find_signals()
        # Blocks act on whole signals, so beside them the index may be left out.
        self._needs_index = not parsed.continuous and not any(
            "filter" in operations_in(equation.right) for equation in parsed.equations
        )
        for equation in parsed.equations:
            self._check_equation(equation)
        self.equations = [_without_continuous_time(e, parsed.continuous) for e in parsed.equations]
        self.initials = self._checked_initials(parsed.initials)

    def is_input(self, name: str) -> bool:
        """Say whether `name` is a reference or a noise."""
        return name in self._channels.references or is_noise(name)

    def is_signal(self, name: str) -> bool:
        """Say whether `name` changes over time."""
        return self.is_input(name) or undifferentiated(name) in self._signals

    def first_signal(self, tokens: Postfix) -> str | None:
        """Return a name or block that keeps an expression from being constant, if there is one."""
        moving = [n.name for n in names_in(tokens) if n.lag is not None or self.is_signal(n.name)]
        return next(iter(moving + sorted(operations_in(tokens) & set(BLOCKS))), None)

    def _check_references(self) -> None:
        for name in self._channels.references:
            if (
                name in _RESERVED
                or name in COMMON_PARAMETERS
                or is_noise(name.removeprefix("sigma_"))
            ):
                raise InputError(f"`references` holds `{name}`, which has a meaning: rename it.")

    def _define(self, equation: Equation) -> None:
        name = undifferentiated(equation.target)
        if name in _RESERVED:
            raise equation.error(_RESERVED[name])
        if self.is_input(name):
            role = "white noise, like any w or w_NAME" if is_noise(name) else "the reference"
            raise equation.error(f"`{name}` is {role}, and cannot be defined: choose another name.")
        if name in COMMON_PARAMETERS or (name.startswith("sigma_") and is_noise(name[6:])):
            raise equation.error(f"`{name}` is set in [sweep], and cannot be defined here.")
        if name in self._defined:
            raise equation.error(f"`{name}` is already defined by another equation.")
        self._defined[name] = equation

    def _check_measured(self) -> None:
        references, inputs, outputs = self._channels
        examples = {u: ("input", r, f"{r}[t]") for r, u in zip(references, inputs, strict=True)}
        examples |= dict.fromkeys(outputs, ("output", "x", f"{inputs[0]}[t-1]"))
        for name, (role, continuous, discrete) in examples.items():
            if name not in self._defined:
                example = (
                    f"{name} = {continuous}" if self._continuous else f"{name}[t] = {discrete}"
                )
                raise InputError(
                    f"The equations must define {name}, the measured {role}, as in `{example}`. "
                    f"`{role}s` in [system] can give it another name."
                )

    def _find_signals(self) -> set[str]:
        moving = set(self._channels.measured)
        users: dict[str, set[str]] = {}
        for name, equation in self._defined.items():
            if (
                equation.index
                or name != equation.target
                or operations_in(equation.right) & {*BLOCKS}
            ):
                moving.add(name)
            for used in names_in(equation.right):
                users.setdefault(undifferentiated(used.name), set()).add(name)
        return reachable(moving | set(filter(self.is_input, users)), users)

    def _check_equation(self, equation: Equation) -> None:
        target, used = equation.target, list(names_in(equation.right))
        if (self._needs_index and not equation.index) and (
            target in self._channels.measured or any(name.lag is not None for name in used)
        ):
            raise equation.error(
                f"`{target}` is a signal: write {target}[t]. Without a derivative, tf or delay, "
                "these are difference equations."
            )
        if equation.shifted and operations_in(equation.right) & {"tf", "delay"}:
            raise equation.error("Give tf or delay an equation of its own, and sample that by [k].")
        for name in used:
            self._check_use(equation, name)
            if signal := self.first_signal(name.further_lag):
                raise equation.error(f"A lag is made of parameters, and `{signal}` is a signal.")

    def _check_use(self, equation: Equation, used: Name) -> None:
        name = undifferentiated(used.name)
        definition = self._defined.get(name)
        if name in _RESERVED:
            raise equation.error(_RESERVED[name])
        if name != used.name and not (definition and definition.target.startswith(used.name)):
            raise equation.error(
                f"It uses the derivative {used.name}, which no equation has on its left. To "
                f"differentiate a signal, filter it, as in tf([1, 0], [0.01, 1], {name})."
            )
        if used.lag is None:
            indexed = self.is_input(name) or bool(definition and definition.index)
            if (self._needs_index and indexed) or (equation.shifted and self.is_signal(name)):
                now = equation.index or "t"
                raise equation.error(
                    f"`{name}` is a signal: write {name}[{now}] or {name}[{now}-1]."
                )
        elif not (definition or self.is_input(name)):
            hint = suggestion(name, [*self._defined, *self._channels.references, "w"])
            raise equation.error(
                f"No equation defines the signal `{name}`.{hint} A parameter takes no [t], a "
                "product needs its *, and noise is named w or w_NAME."
            )
        elif equation.shifted and used.letter != equation.index:
            raise equation.error(f"Sample `{name}` as the left side does: write {name}[k].")
        elif definition and not definition.index:
            sampled = not (self._continuous and used.letter == "t")
            if sampled and (self._needs_index or not self.is_signal(name)):
                now = "k" if self._continuous else "t"
                raise definition.error(
                    f"`{name}` is used as a signal: write {name}[{now}] on the left."
                )

    def _checked_initials(self, initials: list[Initial]) -> list[Initial]:
        checked: dict[tuple[str, int], Initial] = {}
        for initial in initials:
            index = self._index_of_state(initial)
            if signal := self.first_signal(initial.right):
                raise initial.error(
                    f"An initial value is made of parameters, and `{signal}` is a signal."
                )
            for name in names_in(initial.right):
                self._check_use(initial, name)
            if (initial.target, initial.lag) in checked:
                raise initial.error("This initial value is already given by another equation.")
            checked[initial.target, initial.lag] = replace(initial, index=index)
        return list(checked.values())

    def _index_of_state(self, initial: Initial) -> str:
        name = initial.target
        definition = self._defined.get(undifferentiated(name))
        if definition is None:
            hint = suggestion(name, self._defined)
            raise initial.error(f"No equation defines `{name}`, so it has no initial value.{hint}")
        if operations_in(definition.right) & {"tf", "filter"} and "'" not in definition.target:
            raise initial.error(
                f"`{name}` comes from tf or filter, which start at rest. Add the starting value "
                "to their output, or write their equations out."
            )
        if definition.index and name == definition.target:
            return definition.index
        if not definition.target.startswith(name + "'"):
            states = [state for state, e in self._defined.items() if state != e.target]
            hint = f" The states are {', '.join(states)}." if states else ""
            raise initial.error(
                f"`{name}` is not a state: its equation fixes it at all times.{hint}"
            )
        if initial.lag:
            raise initial.error(f"A differential equation starts from {name}(0).")
        return ""


def _without_continuous_time(equation: Equation, continuous: bool) -> Equation:
    """Write x for x(t), so that an index always means a sample."""
    right = tuple(
        Name(token.name)
        if continuous and isinstance(token, Name) and token.letter == "t"
        else token
        for token in equation.right
    )
    return replace(equation, right=right)
