"""Starting values for an unknown delay. The cost has a minimum at every turn of the phase."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bla_engine.arrays import Real
from bla_engine.fitting.lines import Lines
from bla_engine.fitting.residuals import assess
from bla_engine.fitting.search import cheapest, descend, spread_poles
from bla_engine.fitting.solver import Model, project, refine, relocate

_MOST_BINS = 2**16
_FINALISTS = 3
_MOST_MINIMA = 8
_ROUNDS = 4
_QUICK_RELOCATIONS = 4


def first_fit_with_delay(lines: Lines, order: int, degree: int) -> Model:
    """Try every delay that the poles and zeros could make up to the overall slope of the phase."""
    slope, roots = _phase_slope(lines), spread_poles(lines, order)
    # Over the band, each pole and zero turns the phase by a quarter of a turn on average.
    quarter_turns = np.arange(-order - degree - 2, order + 3)
    trials = [
        relocate(project(lines, roots, degree, delay, False), _QUICK_RELOCATIONS)
        for delay in (slope + quarter_turns * _quarter_turn(lines)).tolist()
    ]
    trials.sort(key=lambda model: model.cost)
    return cheapest(
        descend(project(lines, model.roots, degree, model.delay, True))
        for model in trials[:_FINALISTS]
    )


def settle_delay(model: Model, dof: float, *, fewest_zeros: bool) -> Model:
    """Look for a better delay now that the poles are about right.

    A spare zero can stand in for a little delay, which leaves the delay undetermined. With
    `fewest_zeros`, the result has the lowest numerator order that fits as well.
    """
    for _ in range(_ROUNDS):
        moved = cheapest([model, *map(descend, _likely_delays(model, model.degree))])
        model, gain = moved, model.cost - moved.cost
        if gain < max(model.cost / model.lines.count, 1):
            break
    quality = assess(model, dof)
    for degree in range(model.degree if fewest_zeros else 0):
        trial = cheapest(map(refine, islice(_likely_delays(model, degree), _FINALISTS)))
        saved = model.parameters - trial.parameters
        if trial.cost - model.cost < quality.penalty(model.lines, saved):
            return trial
    return model


def _likely_delays(model: Model, degree: int) -> Iterator[Model]:
    """Keep the poles and scan the delay. Yield a model at each minimum, the lowest first."""
    lines, reach = model.lines, 2 * (model.degree + 1)
    delays = model.delay + np.arange(-reach, reach + 0.1, 0.125) * _quarter_turn(lines)
    turns = np.exp(2j * np.pi * np.outer(lines.frequency, delays))
    basis = model.with_poles(model.roots, degree).numerator_basis.view(complex)
    overlap = ((basis.conj() * (lines.weight * lines.G)[:, None]) @ turns).real
    explained = np.nan_to_num((overlap**2).sum(axis=(0, 1)))
    beside = np.pad(explained, 1)
    peaks = np.flatnonzero((explained >= beside[:-2]) & (explained >= beside[2:]))
    for peak in peaks[np.argsort(-explained[peaks])][:_MOST_MINIMA]:
        yield project(lines, model.roots, degree, float(delays[peak]), True)


def _quarter_turn(lines: Lines) -> float:
    """Return the delay that turns the phase by 90° from one end of the band to the other."""
    return 0.25 / float(lines.frequency[-1] - lines.frequency[0])


def _phase_slope(lines: Lines) -> float:
    """Return the time at which the impulse response of G/|G| peaks."""
    offset = lines.frequency - lines.frequency[0]
    gaps = np.diff(offset)
    spacing = max(float(gaps[gaps > 0].min()), offset[-1] / _MOST_BINS)
    # A line counts for its share of the band, and less once its phase is lost in noise.
    weighted = lines.weight * lines.G
    phasors = weighted / np.sqrt(1 + np.abs(weighted) ** 2) * np.gradient(offset)
    bins = np.rint(offset / spacing).astype(int)
    size = 2 ** math.ceil(math.log2(4 * (bins[-1] + 1)))
    power: Real = np.zeros(size)
    for channel in phasors:
        spectrum = np.zeros(size, complex)
        np.add.at(spectrum, bins, channel)
        power += np.abs(np.fft.ifft(spectrum)) ** 2
    # The lines give a delay only modulo 1/spacing. Most are positive, so favour that side.
    return ((int(power.argmax()) / size + 0.25) % 1 - 0.25) / spacing
