"""From the structure that a caller asks for to the best model of that structure."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bla_engine.errors import InputError
from bla_engine.fitting.delay import first_fit_with_delay, settle_delay
from bla_engine.fitting.lines import Lines
from bla_engine.fitting.residuals import FEW_DOF, assess, infer_dof, steady_variances
from bla_engine.fitting.search import (
    cheapest,
    descend,
    first_fit,
    has_room,
    improve,
    needed,
    pair_at_misfit,
    spread_poles,
)
from bla_engine.fitting.solver import FINE, Model, project, refine

HIGHEST_CHOSEN = 30
# Orders tried beyond a model that fits: enough for one more mode and one more real pole.
_PATIENCE = 3


class Structure(NamedTuple):
    """What to fit. None stands for what the fit chooses."""

    order: int | None
    numerator_order: int | None
    delay: float | None

    def degree(self, order: int) -> int:
        return order if self.numerator_order is None else self.numerator_order


def best_model(lines: Lines, structure: Structure, dof: float | None) -> tuple[Model, float]:
    """Return the model, and the degrees of freedom of the variances that weighted it."""
    lowest = structure.order or 0
    if not has_room(lines, lowest, structure.degree(lowest)):
        raise InputError(
            f"{len(lines.x)} usable lines are too few for order {lowest} with a numerator of "
            f"order {structure.degree(lowest)}. Lower the order, or use more lines."
        )
    if dof is None:
        model = _search(lines, structure, math.inf)
        dof = infer_dof(model)
        if dof >= FEW_DOF:
            return _finish(model, structure, dof), dof
    lines, dof = steady_variances(lines, dof)
    return _finish(_search(lines, structure, dof), structure, dof), dof


def _search(lines: Lines, structure: Structure, dof: float) -> Model:
    if structure.order is None:
        model = _choose_order(lines, structure, dof)
    else:
        model = improve(refine(_from_scratch(lines, structure, structure.order), FINE), dof)
    if not math.isfinite(model.cost):
        raise InputError(
            "The numbers overflow at this order. Lower the order, or fit a narrower band."
        )
    return model


def _finish(model: Model, structure: Structure, dof: float) -> Model:
    if structure.delay is None:
        model = settle_delay(model, dof, fewest_zeros=structure.numerator_order is None)
    return refine(model, FINE)


def _from_scratch(lines: Lines, structure: Structure, order: int) -> Model:
    if structure.delay is None:
        return first_fit_with_delay(lines, order, structure.degree(order))
    return first_fit(lines, order, structure.degree(order), structure.delay)


def _choose_order(lines: Lines, structure: Structure, dof: float) -> Model:
    """Raise the order until the model fits, and more poles gain less than they cost."""
    models = [_from_scratch(lines, structure, 0)]
    best = models[0]
    for order in range(1, HIGHEST_CHOSEN + 1):
        degree = structure.degree(order)
        # With under one line per parameter, the residuals cannot tell signal from noise.
        if not has_room(lines, 2 * order, 2 * degree + 1):
            break
        starts = map(descend, _grown(models, degree))
        models = [models[-1], cheapest([*starts, _from_scratch(lines, structure, order)])]
        if is_better(models[-1], best, dof):
            best = models[-1]
        quality = assess(best, dof)
        if order >= best.order + _PATIENCE and (not quality.poor or quality.span == 1):
            break
    return _trim(improve(best, dof), structure, dof)


def is_better(larger: Model, smaller: Model, dof: float) -> bool:
    """Tell whether the larger model gains enough to justify its further parameters."""
    if not math.isfinite(larger.cost):
        return False
    more = larger.parameters - smaller.parameters, larger.order - smaller.order
    return smaller.cost - larger.cost > assess(larger, dof).penalty(larger.lines, *more)


def _grown(models: list[Model], degree: int) -> Iterator[Model]:
    """Yield starts of the next order: the last model plus a pole, the one before plus a pair."""
    last = models[-1]
    yield last.with_poles(np.append(last.roots, spread_poles(last.lines, 1)), degree)
    if len(models) > 1 and math.isfinite(models[-2].cost):
        yield models[-2].with_poles(np.append(models[-2].roots, pair_at_misfit(models[-2])), degree)


def _trim(model: Model, structure: Structure, dof: float) -> Model:
    """Drop poles that are not needed. A local minimum at a lower order lets them in."""
    keep = needed(model, dof)
    if keep.all():
        return model
    roots = model.roots[keep]
    start = project(model.lines, roots, structure.degree(len(roots)), model.delay, model.free_delay)
    smaller = descend(start)
    return model if is_better(model, smaller, dof) else smaller
