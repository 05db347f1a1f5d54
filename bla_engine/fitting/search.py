"""Finding the lowest minimum for a given order, without starting values from the caller."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from bla_engine.arrays import Complex, Mask
from bla_engine.fitting.lines import Lines
from bla_engine.fitting.residuals import assess
from bla_engine.fitting.solver import Model, project, refine, relocate

_LIGHT, _HEAVY = 0.02, 0.7  # damping of starting poles
_SPARE_POLES = 4  # fitted beyond the order and pruned again


def cheapest(models: Iterable[Model]) -> Model:
    return min(models, key=lambda model: model.cost)


def descend(model: Model) -> Model:
    return refine(relocate(model))


def spread_poles(
    lines: Lines, order: int, *, geometric: bool = False, damping: float = _LIGHT
) -> Complex:
    """Return starting poles that share out the lines evenly, or else the band's decades."""
    frequency = lines.frequency[lines.frequency > 0]
    share = (np.arange(order // 2) + 0.5) / max(order // 2, 1)
    if geometric:
        natural = frequency[0] * (frequency[-1] / frequency[0]) ** share
    else:
        natural = frequency[(share * len(frequency)).astype(int)]
    upper = 2 * np.pi * natural * complex(-damping, math.sqrt(1 - damping**2))
    real = [-2 * np.pi * math.sqrt(frequency[0] * frequency[-1])] * (order % 2)
    pairs = lines.root_at(upper)
    return np.concatenate([pairs, pairs.conj(), lines.root_at(np.array(real, complex))])


def first_fit(lines: Lines, order: int, degree: int, delay: float) -> Model:
    return descend(project(lines, spread_poles(lines, order), degree, delay, False))


def improve(model: Model, dof: float) -> Model:
    """Try other starts for as long as the model misfits, or has a pole that it does not need.

    A local minimum shows as one of the two: a mode is missed, and its poles are wasted elsewhere.
    """
    if not model.order or _convincing(model, dof):
        return model
    for start in _other_starts(model):
        model = cheapest([model, descend(start)])
        if _convincing(model, dof):
            return model
    for _ in range(model.order if math.isfinite(model.cost) else 0):
        moved = cheapest(map(descend, _exchanges(model)))
        # Gains below the cost of one line are not worth another round.
        worthwhile = moved.cost < model.cost - max(model.cost / model.lines.count, 1)
        model = cheapest([model, moved])
        if not worthwhile or _convincing(model, dof):
            break
    return model


def _convincing(model: Model, dof: float) -> bool:
    fits = math.isfinite(model.cost) and assess(model, dof).adequate
    return fits and bool(needed(model, dof).all())


def _other_starts(model: Model) -> Iterator[Model]:
    lines, order = model.lines, model.order
    yield model.with_poles(spread_poles(lines, order, geometric=True, damping=_HEAVY))
    if has_room(lines, order + _SPARE_POLES, model.degree + _SPARE_POLES):
        for geometric in (False, True):
            roots = spread_poles(lines, order + _SPARE_POLES, geometric=geometric)
            larger = descend(model.with_poles(roots, model.degree + _SPARE_POLES))
            if math.isfinite(larger.cost):
                yield _prune(larger, order, model.degree)


def _exchanges(model: Model) -> Iterator[Model]:
    """Yield starts in which the least useful poles have moved to where the model misfits."""
    order, degree = model.order, model.degree
    if order >= 2:
        fewer = _prune(model, order - 2, max(degree - 2, 0))
        yield model.with_poles(np.append(fewer.roots, pair_at_misfit(model)))
    if has_room(model.lines, order + 2, degree + 2):
        roots = np.append(model.roots, pair_at_misfit(model))
        larger = descend(model.with_poles(roots, degree + 2))
        if math.isfinite(larger.cost):
            yield _prune(larger, order, degree)
    # Noise can leave a pole on the wrong side of the frequency axis, which no small step crosses.
    yield model.with_poles(_mirrored(model))


def _mirrored(model: Model) -> Complex:
    """Return the poles with the unstable ones reflected."""
    roots, scale = model.roots, model.lines.scale
    if model.lines.fs is None:
        return np.where(roots.real > 0, -roots.conj(), roots)
    z = 1 + scale * roots
    return np.where(np.abs(z) > 1, -(roots / z).conj(), roots)


def pair_at_misfit(model: Model) -> Complex:
    """Return a pair of poles at the place and of the width where the residuals add up most."""
    frequency, sums = model.lines.frequency, np.cumsum(model.residual, axis=1)
    sums = np.pad(sums, [(0, 0), (1, 0)])
    best, width = (-1.0, 0, 0), 1
    while width < len(frequency):
        power = (np.abs(sums[:, width:] - sums[:, :-width]) ** 2).sum(axis=0) / width
        best = max(best, (float(power.max()), int(power.argmax()), width))
        width *= 2
    _, first, width = best
    low, high = frequency[max(first - 1, 0)], frequency[min(first + width, len(frequency) - 1)]
    root = model.lines.root_at(np.array([np.pi * complex((low - high) / 2, low + high)]))
    return np.append(root, root.conj())


def has_room(lines: Lines, order: int, degree: int) -> bool:
    """Tell whether the lines hold more real values than such a model, with a delay, could take."""
    distinct = lines.frequency > np.concatenate([[0], lines.frequency[:-1]])
    values = (2 * (lines.used & distinct).sum(axis=1)).tolist()
    enough_in_each = min(values) > degree + 1 and max(values) > order
    return bool(enough_in_each and sum(values) > order + len(values) * (degree + 1) + 1)


def needed(model: Model, dof: float) -> Mask:
    """Mark the poles without which the cost would rise by more than their parameters justify."""
    quality = assess(model, dof)
    each = 1 + len(model.target) * (model.degree == model.order)
    # Model errors would inflate the penalty until no pole of a poor fit seemed to be needed.
    least = quality.penalty(model.lines, each, poles=1) / (quality.span if quality.poor else 1)
    marks = np.ones(model.order, bool)
    for group, hoped in zip(model.factors, model.hoped_without, strict=True):
        limit = model.cost + least * len(group)
        # The linearisation is quick, but lets one of two equal poles stand in for both.
        marks[group] = hoped > limit or refine(model.without(group), enough=limit).cost > limit
    return marks


def _prune(model: Model, order: int, degree: int) -> Model:
    """Drop the poles that matter least, one factor at a time, until `order` are left."""
    roots = model.roots
    while len(roots) > order:
        losses = [model.without(group).cost - model.cost for group in model.factors]
        weakest = model.factors[np.argmin(np.divide(losses, list(map(len, model.factors))))]
        left = np.delete(roots, weakest)
        if len(left) < order:  # a pair went where one pole had to
            size = abs(roots[weakest[0]]) * model.lines.scale
            left = np.append(left, model.lines.root_at(np.array([-size], complex)))
        roots = left
        model = model.with_poles(roots, degree + len(roots) - order)
        if not math.isfinite(model.cost):
            return model
    return model
