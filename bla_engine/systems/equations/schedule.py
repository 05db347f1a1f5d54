"""What a kernel computes and stores at each time step, as nodes of a tape.

Signals are kept in named regions, which a node loads as (region, lag). A differential equation
becomes a difference equation on the fine grid, in which a state's row holds its value at the end
of the step.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from bla_engine.systems.equations import integrators
from bla_engine.systems.equations.integrators import Dynamics, Values, weighted_sum
from bla_engine.systems.equations.model import Model, buffer_of
from bla_engine.systems.equations.parse import Equation
from bla_engine.systems.equations.tape import Node, Tape, needed_for
from bla_engine.systems.equations.tokens import Name

# A signal that moves within a step is known at these fractions of it: a parabola in between.
FRACTIONS = (0.0, 0.5, 1.0)
STEP = "step length"

Stores = dict[tuple[str, int], Node]


class Queue(NamedTuple):
    """A first-in, first-out buffer from one region to another, for the equation of `target`."""

    target: str
    source: str
    tap: str


@dataclass
class Schedule:
    """The work of one row. In discrete time, a step is a sample."""

    each_step: Stores = field(default_factory=dict)
    each_sample: Stores = field(default_factory=dict)  # done first, where a sample starts
    step_queues: list[Queue] = field(default_factory=list)
    sample_queues: list[Queue] = field(default_factory=list)
    dynamics: Dynamics | None = None


def region_at(name: str, fraction: float) -> str:
    """Name the region of a signal at a fraction of the step."""
    return f"{name} at {fraction}" if fraction else name


def weight_name(target: str, for_slopes: bool, fraction: float, term: int) -> str:
    """Name one of the parameters that `simulation.delays.delay_weights` provides."""
    return f"{target} weight {for_slopes} {fraction} {term}"


def make_schedule(model: Model, implicit: bool = False) -> Schedule:
    """Lay out the computation of `model`, with the explicit or the implicit integrator."""
    return _Continuous(model).schedule(implicit) if model.continuous else _discrete(model)


def _discrete(model: Model) -> Schedule:
    signals = _Signals(model)
    values = signals.compute(signals.given(), signals.sample)
    queues = _lag_queues(model, lambda source: source)
    lagged = {t.name for e in model.equations for t in e.right if isinstance(t, Name) and t.lag}
    kept = {*model.channels.measured, *model.states, *lagged, *(q.source for q in queues)}
    stores = {(e.target, 0): values[e.target] for e in model.equations if e.target in kept}
    return Schedule(each_step=stores, step_queues=queues)


def _lag_queues(model: Model, region_of: Callable[[str], str]) -> list[Queue]:
    return [
        Queue(equation.target, region_of(buffer[1]), f"{equation.target} tap")
        for equation in model.equations
        if (buffer := buffer_of(equation)) and buffer[0] == "lag"
    ]


class _Signals:
    """Writes the equations onto a tape, for one instant at a time."""

    def __init__(self, model: Model) -> None:
        self.model, self.tape = model, Tape()
        self._first_values = {i.target: i for i in model.initials if i.index and not i.lag}

    def load(self, region: str, lag: int = 0) -> Node:
        return self.tape.leaf("load", (region, lag))

    def given(self) -> Values:
        """Return the parameters, and the references and noises at the start of the step."""
        values = {name: self.tape.leaf("parameter", name) for name in self.model.parameters}
        inputs = (*self.model.channels.references, *self.model.noises)
        return values | {name: self.load(name) for name in inputs}

    def compute(self, values: Values, rule: Callable[[Equation, Values], Node]) -> Values:
        for equation in self.model.equations:
            values[equation.target] = rule(equation, values)
        return values

    def plain(self, equation: Equation, values: Values) -> Node:
        def look_up(name: Name) -> Node:
            return self.load(name.name, name.lag) if name.lag else values[name.name]

        return self.tape.express(equation.right, look_up, equation.text)

    def sample(self, equation: Equation, values: Values) -> Node:
        if buffer := buffer_of(equation):
            tap = self.load(f"{equation.target} tap")
            if equation.target in self.model.never_instant:
                return tap
            samples = self.tape.leaf("parameter", equation.target)
            return self.tape.apply("where", samples, tap, values[buffer[1]])
        value = self.plain(equation, values)
        if initial := self._first_values.get(equation.target):
            first = self.tape.leaf("first")
            return self.tape.apply("where", first, self.plain(initial, values), value)
        return value


class _Continuous(_Signals):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._start = {x: self.load(x, 1) for x in model.integrated}
        self._delays = {
            equation.target: buffer[1]
            for equation in model.equations
            if (buffer := buffer_of(equation)) and buffer[0] == "delay"
        }
        self._at_start: Values = {}

    def schedule(self, implicit: bool) -> Schedule:
        self._at_start = self._instant(0.0, self._start)
        dynamics = Dynamics(
            self.tape.leaf("parameter", STEP), self._start, self._slopes, self._input_rates()
        )
        middle, end = (integrators.rosenbrock if implicit else integrators.runge_kutta)(dynamics)
        kept = (*self.model.channels.measured, *self.model.states)
        schedule = Schedule({(name, 0): self._at_start[name] for name in kept}, dynamics=dynamics)
        schedule.each_step |= {(x, 0): value for x, value in end.items()}
        for fraction, states in zip(FRACTIONS, (self._start, middle, end), strict=True):
            values = self._instant(fraction, states) if self._delays else {}
            for target, source in self._delays.items():
                queue = Queue(target, region_at(source, fraction), _tap(target, fraction))
                schedule.each_step[queue.source, 0] = values[source]
                schedule.step_queues.append(queue)
        if self.model.sampled_data:
            self._add_sampling(schedule)
        return schedule

    def _add_sampling(self, schedule: Schedule) -> None:
        """Put new samples in the row before, from which every step copies them on."""
        values = self._instant(0.0, self._start, sampling=True)
        loaded = set(needed_for(schedule.each_step.values()))
        for equation in self.model.equations:
            region = f"{equation.target} held"
            if (held := self.load(region, 1)) in loaded:
                schedule.each_sample[region, 1] = values[equation.target]
                schedule.each_step[region, 0] = held
        schedule.sample_queues = _lag_queues(self.model, lambda source: f"{source} sampled")
        for queue in schedule.sample_queues:
            schedule.each_sample[queue.source, 0] = values[queue.source.removesuffix(" sampled")]

    def _slopes(self, fraction: float, states: Values) -> Values:
        values = self._instant(fraction, states, for_slopes=True)
        return {x: values[x + "'"] for x in states}

    def _instant(
        self, fraction: float, states: Values, *, for_slopes: bool = False, sampling: bool = False
    ) -> Values:
        def rule(equation: Equation, values: Values) -> Node:
            target = equation.target
            if equation.index:
                return self.sample(equation, values) if sampling else self.load(f"{target} held", 1)
            if target not in self._delays:
                return self.plain(equation, values)
            at_start = self._at_start if fraction or for_slopes else values
            value = _on_parabola(self._past(target, for_slopes, at_start), fraction)
            if target in self.model.never_instant:
                return value
            return value + self.tape.leaf("parameter", target) * values[self._delays[target]]

        references = self.model.channels.references
        moving = {r: _on_parabola(self._reference(r), fraction) for r in references}
        return self.compute(self.given() | moving | states, rule)

    def _reference(self, name: str) -> list[Node]:
        return [self.load(region_at(name, fraction)) for fraction in FRACTIONS]

    def _past(self, target: str, for_slopes: bool, at_start: Values) -> list[Node]:
        """Return what is known of a delayed signal before the step is taken."""
        terms = [self.load(_tap(target, fraction), lag) for lag in (1, 0) for fraction in FRACTIONS]
        if target not in self.model.never_instant:
            terms.append(at_start[self._delays[target]])
        return [
            weighted_sum(
                (
                    self.tape.leaf("parameter", weight_name(target, for_slopes, fraction, term))
                    for term in range(len(terms))
                ),
                terms,
            )
            for fraction in FRACTIONS
        ]

    def _input_rates(self) -> dict[Node, Node]:
        parabolas = [self._reference(name) for name in self.model.channels.references]
        parabolas += [self._past(target, True, self._at_start) for target in self._delays]
        return {points[0]: weighted_sum((-3.0, 4.0, -1.0), points) for points in parabolas}


def _tap(target: str, fraction: float) -> str:
    return region_at(f"{target} tap", fraction)


def parabola_weights(fraction: float) -> tuple[float, float, float]:
    """Return the weights of a parabola's values at `FRACTIONS` that give its value at another."""
    x = fraction
    return (2 * x - 1) * (x - 1), 4 * x * (1 - x), x * (2 * x - 1)


def _on_parabola(points: list[Node], fraction: float) -> Node:
    if fraction in FRACTIONS:
        return points[FRACTIONS.index(fraction)]
    return weighted_sum(parabola_weights(fraction), points)
