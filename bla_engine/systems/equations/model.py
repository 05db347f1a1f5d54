"""A set of equations as a whole: what each name is, and the order in which to compute them."""

import graphlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from bla_engine.errors import InputError, suggestion
from bla_engine.systems.base import COMMON_PARAMETERS
from bla_engine.systems.equations.expression import FUNCTIONS, Name
from bla_engine.systems.equations.parse import Equation, read_equations

_RESERVED = {
    "t": "Time may only index a signal, as in u[t-1]: the system must be time-invariant.",
    "pi": "`pi` is the constant 3.14159...: choose another name.",
    "seeds": "`seeds` is the number of realisations: choose another name.",
    "root_seed": "`root_seed` chooses the random numbers: choose another name.",
} | {
    name: f"`{name}` is a function: write {name}(...), or choose another name."
    for name in FUNCTIONS
}


@dataclass(frozen=True)
class Model:
    """Checked equations. Each group is in an order in which it can be computed."""

    constants: tuple[Equation, ...]  # depend on parameters alone
    signals: tuple[Equation, ...]
    derivatives: tuple[Equation, ...]  # none in discrete time
    parameters: tuple[str, ...]  # those that the equations name
    noises: tuple[str, ...]
    states: tuple[str, ...]  # signals that depend on their own past, and so can run away

    @property
    def continuous(self) -> bool:
        """Whether these are differential equations."""
        return bool(self.derivatives)

    @property
    def equations(self) -> tuple[Equation, ...]:
        """All the equations."""
        return self.constants + self.signals + self.derivatives

    def normalised(self) -> list[str]:
        """Return the equations in a form that ignores order, spacing and comments."""
        return sorted(map(str, self.equations))


def read_model(text: str) -> Model:
    """Read and check difference or differential equations, or raise `InputError`."""
    equations = read_equations(text)
    continuous = any(equation.derivative for equation in equations)
    defined = _by_target(equations)
    for measured, role in (("u", "input"), ("y", "output")):
        if measured not in defined:
            example = {"u": "u[t] = r[t]", "y": "y[t] = u[t-1]"}[measured]
            example = {"u": "u = r", "y": "y = x"}[measured] if continuous else example
            raise InputError(
                f"The equations must define {measured}, the measured {role}, as in `{example}`."
            )
    for equation in equations:
        _check_names(equation, defined, continuous)
    if continuous:
        defined = {name: _without_time(equation) for name, equation in defined.items()}

    uses = {name: {used.name for used in names(equation)} for name, equation in defined.items()}
    reach = {name: _reachable(name, uses) for name in defined}
    if "r" not in reach["u"]:
        raise defined["u"].error("u does not depend on the reference r, so nothing is excited.")

    derivatives = [defined[name] for name in sorted(defined) if defined[name].derivative]
    varying = {name for name, e in defined.items() if e.derivative or e.timed or name in ("u", "y")}
    free = set().union(*uses.values()) - defined.keys()
    varying |= set(filter(_is_input, free))
    ordered = _in_order({name: e for name, e in defined.items() if not e.derivative})
    constants = [e for e in ordered if not (reach[e.target] | {e.target}) & varying]
    observed = reach["u"] | reach["y"] | {"u", "y"}
    return Model(
        constants=tuple(constants),
        signals=tuple(e for e in ordered if e not in constants),
        derivatives=tuple(derivatives),
        parameters=tuple(sorted(free - varying)),
        noises=tuple(sorted((free & varying) - {"r"})),
        states=tuple(
            name
            for name in sorted(observed & defined.keys())
            if (defined[name].derivative if continuous else name in reach[name])
        ),
    )


def names(equation: Equation) -> Iterator[Name]:
    """Yield the names on the right side."""
    return (token for token in equation.right if isinstance(token, Name))


def _is_input(name: str) -> bool:
    return name in ("r", "w") or name.startswith("w_")


def _by_target(equations: Iterable[Equation]) -> dict[str, Equation]:
    defined: dict[str, Equation] = {}
    for equation in equations:
        name = equation.target
        if name in _RESERVED:
            raise equation.error(_RESERVED[name])
        if _is_input(name):
            role = "the reference" if name == "r" else "white noise, like any w or w_NAME"
            raise equation.error(f"`{name}` is {role}, and cannot be defined: choose another name.")
        if name in COMMON_PARAMETERS or (name.startswith("sigma_") and _is_input(name[6:])):
            raise equation.error(f"`{name}` is set in [sweep], and cannot be defined here.")
        if name in defined:
            raise equation.error(f"`{name}` is already defined by another equation.")
        defined[name] = equation
    return defined


def _check_names(equation: Equation, defined: Mapping[str, Equation], continuous: bool) -> None:
    untimed = not (continuous or equation.timed)
    if untimed and (
        equation.target in ("u", "y") or any(n.lag is not None for n in names(equation))
    ):
        raise equation.error(f"`{equation.target}` is a signal: write {equation.target}[t].")
    for name, lag in names(equation):
        known = _is_input(name) or name in defined
        is_signal = _is_input(name) or (known and (continuous or defined[name].timed))
        if name in _RESERVED:
            raise equation.error(_RESERVED[name])
        if lag is not None and not known:
            hint = suggestion(name, [*defined, "r", "w"])
            raise equation.error(
                f"No equation defines the signal `{name}`.{hint} A parameter takes no [t], and "
                "noise is named w or w_NAME."
            )
        if continuous and lag:
            raise equation.error(
                f"Differential equations cannot hold a delay such as {name}[t-{lag}]: model it "
                "with more states."
            )
        if not continuous and is_signal and lag is None:
            raise equation.error(f"`{name}` is a signal: write {name}[t] or {name}[t-1].")
        if lag is not None and not is_signal:
            raise defined[name].error(f"`{name}` is used as a signal: write {name}[t] on the left.")


def _without_time(equation: Equation) -> Equation:
    right = tuple(Name(t.name, None) if isinstance(t, Name) else t for t in equation.right)
    return replace(equation, right=right, timed=False)


def _reachable(start: str, uses: Mapping[str, set[str]]) -> set[str]:
    found: set[str] = set()
    frontier = set(uses[start])
    while frontier:
        found |= frontier
        frontier = set().union(*(uses.get(name, ()) for name in frontier)) - found
    return found


def _in_order(equations: Mapping[str, Equation]) -> list[Equation]:
    needs = {
        target: sorted({n.name for n in names(equation) if not n.lag and n.name in equations})
        for target, equation in sorted(equations.items())
    }
    try:
        return [equations[name] for name in graphlib.TopologicalSorter(needs).static_order()]
    except graphlib.CycleError as error:
        loop = error.args[1]
        first = equations[loop[0]]
        fix = f"a delay, such as {loop[-2]}[t-1]" if first.timed else "a state, dx/dt = ..."
        raise first.error(
            f"There is an algebraic loop, {' -> '.join(loop)}: each needs the one before at the "
            f"same instant. Break it with {fix}."
        ) from None
