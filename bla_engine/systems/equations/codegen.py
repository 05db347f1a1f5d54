"""Write a model as the source of a kernel that advances several seeds side by side.

All signals live in one flat work array. Each has a region of rows, one row a time step and one
column (lane) a seed, preceded by as many rows of history as its longest lag. Every offset is a
constant, which lets the compiler turn the loop over lanes into SIMD instructions. A differential
equation becomes a difference equation on the fine grid, by one Runge–Kutta step a row.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from bla_engine.systems.equations.expression import FUNCTIONS, Apply, Name, Number
from bla_engine.systems.equations.model import Model, names
from bla_engine.systems.equations.parse import Equation

LANES = 16
ROWS = 512

# The reference in the middle and at the end of a step. No name in an equation can equal these.
R_MIDDLE, R_END = "r middle", "r end"

_TEMPLATES = {
    "unary -": "-{}",
    "and": "1.0 if ({} != 0.0) & ({} != 0.0) else 0.0",
    "or": "1.0 if ({} != 0.0) | ({} != 0.0) else 0.0",
    **{sign: f"{{}} {sign} {{}}" for sign in ("+", "-", "*", "/", "**")},
    **{test: f"1.0 if {{}} {test} {{}} else 0.0" for test in ("<", "<=", ">", ">=", "==", "!=")},
    **{name: f"{name}_({', '.join(['{}'] * arity)})" for name, arity in FUNCTIONS.items()},
}


@dataclass(frozen=True)
class Program:
    """The source of `advance(work, parameters, step, rows, lanes)`, and the layout it assumes."""

    source: str
    starts: dict[str, int]  # index in the work array of each signal's first row
    history: dict[str, int]  # rows kept before it
    size: int
    outputs: tuple[int, int]  # where the first rows of u and y are, at the start of a step


def write_program(model: Model) -> Program:
    """Generate the kernel of `model`. It holds no name or text of the user's."""
    writer = _Writer(model)
    known = {name: writer.assign(f"parameters[{i}]") for i, name in enumerate(model.parameters)}
    for equation in model.constants:
        known[equation.target] = writer.evaluate(equation, lambda name: known[name.name])
    writer.start_loop()
    (_write_runge_kutta if model.continuous else _write_recursion)(writer, model, known)
    return writer.finish()


def _write_recursion(writer: "_Writer", model: Model, known: dict[str, str]) -> None:
    def look_up(name: Name) -> str:
        if name.lag or name.name not in known:
            return writer.load(name.name, name.lag or 0)
        return known[name.name]

    for equation in model.signals:
        known[equation.target] = writer.evaluate(equation, look_up)
    writer.store(known)


def _write_runge_kutta(writer: "_Writer", model: Model, known: dict[str, str]) -> None:
    """The classical fourth-order step. A state's row holds its value at the end of the step."""
    start = {e.target: writer.load(e.target, 1) for e in model.derivatives}
    known |= {noise: writer.load(noise, 0) for noise in model.noises}

    def slopes(reference: str, states: dict[str, str]) -> tuple[dict[str, str], dict[str, str]]:
        values = known | states | {"r": writer.load(reference, 0)}

        def look_up(name: Name) -> str:
            return values[name.name]

        for equation in model.signals:
            values[equation.target] = writer.evaluate(equation, look_up)
        return {e.target: writer.evaluate(e, look_up) for e in model.derivatives}, values

    def moved(fraction: float, slope: dict[str, str]) -> dict[str, str]:
        return {x: writer.assign(f"{start[x]} + {fraction} * step * {slope[x]}") for x in start}

    k1, now = slopes("r", start)
    k2, _ = slopes(R_MIDDLE, moved(0.5, k1))
    k3, _ = slopes(R_MIDDLE, moved(0.5, k2))
    k4, _ = slopes(R_END, moved(1.0, k3))
    total = {x: writer.assign(f"{k1[x]} + 2.0 * ({k2[x]} + {k3[x]}) + {k4[x]}") for x in start}
    writer.store({"u": now["u"], "y": now["y"]} | moved(1 / 6, total))


class _Writer:
    def __init__(self, model: Model) -> None:
        self.history = dict.fromkeys(["r", *model.noises, "u", "y", *model.states], 0)
        if model.continuous:
            self.history |= {R_MIDDLE: 0, R_END: 0} | {e.target: 1 for e in model.derivatives}
        for name, lag in (name for equation in model.signals for name in names(equation)):
            if lag:
                self.history[name] = max(lag, self.history.get(name, 0))
        self.starts, self.size = {}, 0
        for name, rows in self.history.items():
            self.starts[name] = self.size + rows * LANES
            # The spare rows keep the regions from competing for the same cache sets.
            self.size += (rows + ROWS + 3) * LANES
        self._lines = ["def advance(work, parameters, step, rows, lanes):"]
        self._indent = 1
        self._integrated = {equation.target for equation in model.derivatives}
        self._variables: dict[str, str] = {}
        self._offsets: set[int] = set()

    def assign(self, expression: str) -> str:
        if expression not in self._variables:
            self._variables[expression] = f"v{len(self._variables)}"
            self._emit([f"{self._variables[expression]} = {expression}"])
        return self._variables[expression]

    def evaluate(self, equation: Equation, look_up: Callable[[Name], str]) -> str:
        stack: list[str] = []
        power = None  # the previous token, if it was a whole number
        for token in equation.right:
            match token:
                case Number(value):
                    stack.append(f"({value!r})")
                case Name():
                    stack.append(look_up(token))
                case Apply("**", _) if power is not None:
                    stack[-2:] = [self._whole_power(stack[-2], power)]
                case Apply(operation, arity):
                    stack[-arity:] = [self.assign(_TEMPLATES[operation].format(*stack[-arity:]))]
            power = int(token.value) if isinstance(token, Number) and token.value % 1 == 0 else None
        return stack[0]

    def _whole_power(self, base: str, power: int) -> str:
        if power < 0:
            return self.assign(f"1.0 / {self._whole_power(base, -power)}")
        if power < 2:
            return base if power else "1.0"
        root = self._whole_power(base, power // 2)
        return self.assign(f"{root} * {root}" + f" * {base}" * (power % 2))

    def start_loop(self) -> None:
        self._emit(["for row in range(rows):", "    for lane in range(lanes):"])
        self._indent = 3
        self._emit([f"here = uint64(row * {LANES} + lane)"])

    def load(self, name: str, lag: int) -> str:
        return self.assign(self._cell(name, lag))

    def store(self, values: dict[str, str]) -> None:
        stored = [name for name in self.starts if name in values]
        self._emit(f"{self._cell(name, 0)} = {values[name]}" for name in stored)

    def finish(self) -> Program:
        # Unsigned indices spare the check for negative ones, which would block SIMD.
        offsets = [f"at{offset} = np.uint64({offset})" for offset in sorted(self._offsets)]
        source = "\n".join([*offsets, *self._lines, ""])
        u, y = (self.starts[name] - LANES * (name in self._integrated) for name in "uy")
        return Program(source, self.starts, self.history, self.size, (u, y))

    def _cell(self, name: str, lag: int) -> str:
        offset = self.starts[name] - lag * LANES
        self._offsets.add(offset)
        return f"work[here + at{offset}]"

    def _emit(self, lines: Iterable[str]) -> None:
        self._lines += ["    " * self._indent + line for line in lines]
