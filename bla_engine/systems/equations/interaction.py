"""What the form of the equations proves, by following what each signal can depend on."""

import functools
from collections.abc import Mapping

from bla_engine.systems.equations.model import Model
from bla_engine.systems.equations.tokens import Name, Number, fold

# What a value may hold, as bits. A value without any is zero.
_CONSTANT = 1
_TIME = 2  # the response to constants and initial states, which differs from moment to moment
_DRIVE = 4  # the signals that are followed: the references, or the inputs
_NOISE = 8
_MIXED = 16  # a nonlinear function of drive and noise together
_NOT_LINEAR = 32  # anything but a linear, time-invariant response to the drive


def can_interact(model: Model, parameters: Mapping[str, float], output: int = 0) -> bool:
    """Return False only if the inputs and this output are each f(references) + g(noise)."""
    known = _follow(model, _zeros(model, parameters), cut_inputs=False)
    measured = (*model.channels.inputs, model.channels.outputs[output])
    return any(known[name] & _MIXED for name in measured)


def plant_is_linear(model: Model, parameters: Mapping[str, float], output: int = 0) -> bool:
    """Return True only if this output is linear and time-invariant in the inputs, plus g(noise)."""
    known = _follow(model, _zeros(model, parameters), cut_inputs=True)
    return not known[model.channels.outputs[output]] & _NOT_LINEAR


def loop_is_linear(model: Model, parameters: Mapping[str, float]) -> bool:
    """Return True only if all that is measured is linear in the references, plus g(noise)."""
    known = _follow(model, _zeros(model, parameters), cut_inputs=False)
    return not any(known[name] & _NOT_LINEAR for name in model.channels.measured)


def _zeros(model: Model, parameters: Mapping[str, float]) -> frozenset[str]:
    silent = [noise for noise in model.noises if not parameters[f"sigma_{noise}"]]
    return frozenset(silent + [name for name in model.parameters if not parameters[name]])


@functools.lru_cache(maxsize=256)
def _follow(model: Model, zeros: frozenset[str], cut_inputs: bool) -> dict[str, int]:
    known = dict.fromkeys(model.parameters, _CONSTANT) | dict.fromkeys(model.noises, _NOISE)
    known |= dict.fromkeys(zeros, 0)
    references, inputs, _ = model.channels
    given = dict.fromkeys(references, _NOT_LINEAR if cut_inputs else _DRIVE)
    given |= dict.fromkeys(inputs if cut_inputs else (), _DRIVE)
    known |= given

    def leaf(token: Number | Name) -> int:
        if isinstance(token, Number):
            return _CONSTANT * bool(token.value)
        bits = known.get(token.name, 0)
        return _remembered(bits) if token.lag else bits

    def include(name: str, bits: int) -> None:
        known[name] = given.get(name, known.get(name, 0) | bits)

    before = None
    while known != before:  # each pass follows the feedback once more
        before = dict(known)
        for equation in model.equations:
            include(equation.target, fold(equation.right, leaf, _apply))
        for initial in model.initials:
            include(initial.target, _remembered(fold(initial.right, leaf, _apply)))
        for state in model.integrated:
            include(state, _remembered(known.get(state + "'", 0)))
    return known


def _remembered(bits: int) -> int:
    return bits | _TIME * bool(bits & _CONSTANT)


def _apply(operation: str, operands: list[int]) -> int:
    if operation in ("delay", "lag"):
        return _remembered(operands[0])
    union = functools.reduce(int.__or__, operands)
    if operation in ("+", "-", "unary -"):
        return union
    if operation == "*" and not all(operands):
        return 0
    factors = {"*": operands, "/": operands[1:]}.get(operation, [])
    if _CONSTANT in factors:
        return operands[0] if operands[1] == _CONSTANT else operands[1]
    mixes = union & _DRIVE and union & _NOISE and _CONSTANT | _TIME not in factors
    return union | _CONSTANT | _MIXED * bool(mixes) | _NOT_LINEAR * bool(union & _DRIVE)
