"""Work out which axis of an array is which, and lay it out as (experiment, time)."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bla_engine.arrays import Real
from bla_engine.errors import InputError, suggestion
from sweeps.recordings.lookup import Pick

_ORDER = ("channel", "realisation", "experiment", "period", "sample")
CHANNEL, REALISATION, EXPERIMENT, PERIOD, SAMPLE = _ORDER
_WORDS = {word: word for word in _ORDER} | dict(zip("cmepn", _ORDER, strict=True))
_WORDS |= {"realization": REALISATION, "time": SAMPLE}
_REPEATS, _DIFFERS = 0.4, 0.2  # correlation between neighbours along an axis

Axes = tuple[str, ...]


@dataclass(frozen=True)
class Signal:
    """An array whose axes are known."""

    pick: Pick
    axes: Axes  # of the array without its axes of length 1
    shape: tuple[int, ...]
    channels: NDArray  # (channel, experiment, time), with the experiments of all realisations

    def rows(self) -> Real:
        """Return the picked channel, shape (experiment, time)."""
        count, channel = len(self.channels), self.pick.channel
        if channel is None and count > 1:
            raise InputError(
                f"{self.pick.label} seems to have {count} channels, with axes "
                f"{','.join(self.axes)}, where other files have one. Pick one, or state --axes."
            )
        if not 0 <= (channel or 0) < count:
            raise InputError(
                f"There is no {self.pick.label}: it has {count}, and they are counted from 0."
            )
        rows = self.channels[channel or 0].astype(float, order="C")
        self.pick.variable.require_finite(rows)
        if np.any(np.ptp(rows, axis=1) == 0):
            raise InputError(f"{self.pick.label} is constant: there is no signal in it.")
        if not 1e-100 < np.abs(rows).max() < 1e100:
            raise InputError(f"{self.pick.label} reaches {np.abs(rows).max():.3g}. Rescale it.")
        return rows


def parse_axes(text: str) -> Axes:
    """Read "realisation,period,sample" or "M,P,N"."""
    axes = []
    for word in re.findall(r"[^\s,()]+", text.lower()):
        if (axis := _WORDS.get(word.removesuffix("s"))) is None:
            raise InputError(
                f"axes: '{word}' is not one of {', '.join(_ORDER)}.{suggestion(word, _ORDER)}"
            )
        axes.append(axis)
    if SAMPLE not in axes or len(set(axes)) < len(axes):
        raise InputError(f"axes: '{text}' must name 'sample', and no axis twice.")
    return tuple(axes)


def arrange(pick: Pick, samples: int, stated: Axes = (), like: Signal | None = None) -> Signal:
    """Name the axes: as `stated`, else as those of the input `like`, else from the data."""
    stored = pick.variable.numbers()
    values = np.atleast_1d(stored.squeeze())
    if len(stated) == stored.ndim > 1 and values.ndim > 1:
        axes = tuple(a for a, size in zip(stated, stored.shape, strict=True) if size > 1)
    elif values.ndim == 1:
        axes = (SAMPLE,)
    elif len(stated) == values.ndim:
        axes = stated
    else:
        axes = _from_input(pick, values.shape, like) or _from_data(pick, values, samples)
        known = {*stated, REALISATION} if EXPERIMENT in stated else set(stated)
        if stated and like is None and not set(axes) <= known:
            raise InputError(
                f"axes names {len(stated)} axes, but {pick.label} has shape {stored.shape}."
            )
    missing = [axis for axis in _ORDER if axis not in axes]
    full = values.reshape(values.shape + (1,) * len(missing))
    full = full.transpose([[*axes, *missing].index(axis) for axis in _ORDER])
    return Signal(pick, axes, values.shape, full.reshape(len(full), -1, np.prod(full.shape[3:])))


def _from_input(pick: Pick, shape: tuple[int, ...], like: Signal | None) -> Axes | None:
    """Outputs can be too noisy to show their own axes, so they follow the input's."""
    if like is None:
        return None
    kept = [(a, size) for a, size in zip(like.axes, like.shape, strict=True) if a != CHANNEL]
    for known in (kept, [entry for entry in kept if entry[0] != PERIOD]):
        names, sizes = zip(*known, strict=True)
        if shape == sizes and pick.channel is None:
            return names
        fits = [i for i in range(len(shape)) if shape[:i] + shape[i + 1 :] == sizes]
        if CHANNEL in like.axes and like.axes.index(CHANNEL) in fits:
            fits = [like.axes.index(CHANNEL)]
        if len(fits) == 1 and (pick.channel is not None or len(shape) > 2 or len(known) == 1):
            return (*names[: fits[0]], CHANNEL, *names[fits[0] :])
    return None


def _from_data(pick: Pick, values: NDArray, samples: int) -> Axes:
    """Periods repeat each other; realisations and channels do not."""
    shape = values.shape
    time = shape.index(samples) if samples in shape else int(np.argmax(shape))
    others = [axis for axis in range(len(shape)) if axis != time]
    names = dict.fromkeys(range(len(shape)), REALISATION) | {time: SAMPLE}
    if len(others) > 3 or shape.count(shape[time]) > 1:
        raise _ambiguous(pick, shape, time)
    if pick.channel is not None and len(others) == 1:
        return tuple((names | {others[0]: CHANNEL}).values())

    pick.variable.require_finite(values)
    likeness = {axis: _likeness(values, axis, time) for axis in others}
    period = max(others, key=likeness.__getitem__)
    # Columns longer than a period are channels or repeats of an experiment, however alike.
    if likeness[period] > _REPEATS and (shape[time] <= samples or len(others) > 1):
        names[period] = PERIOD
        others.remove(period)
    if pick.channel is not None or len(others) > 1:
        others.sort(key=shape.__getitem__)
        if len(others) > 2 or (len(others) == 2 and shape[others[0]] == shape[others[1]]):
            raise _ambiguous(pick, shape, time)
        if pick.channel is None and PERIOD not in names.values():
            raise _ambiguous(pick, shape, time)
        names[others.pop(0)] = CHANNEL
    for axis in others:
        columns = len(shape) == 2 and time == 0 and shape[time] > samples
        if likeness[axis] > _DIFFERS + _chance(values, time) or columns:
            raise _ambiguous(pick, shape, time)
    return tuple(names.values())


def _likeness(values: NDArray, axis: int, time: int) -> float:
    """Median correlation between neighbours along `axis`."""
    x = np.moveaxis(values, (axis, time), (0, -1))[-8:].astype(float)
    x -= x.mean(axis=-1, keepdims=True)
    x /= np.linalg.norm(x, axis=-1, keepdims=True) + np.finfo(float).tiny
    return float(np.median(np.sum(x[1:] * x[:-1], axis=-1)))


def _chance(values: NDArray, time: int) -> float:
    """The correlation that independent signals with few lines reach by chance."""
    x = np.moveaxis(values, time, -1)[(-1,) * (values.ndim - 1)].astype(float)
    power = np.abs(np.fft.rfft(x)[1:]) ** 2
    return float(2 * np.linalg.norm(power) / (power.sum() + np.finfo(float).tiny))


def _ambiguous(pick: Pick, shape: tuple[int, ...], time: int) -> InputError:
    example = [REALISATION, PERIOD, CHANNEL][: len(shape) - 1]
    example.insert(time, SAMPLE)
    return InputError(
        f"The layout of {pick.label}, shape {shape}, is ambiguous. Name its axes in order, from "
        f"{', '.join(_ORDER)}, as in --axes {','.join(example)}; "
        f"or pick a channel, as in '{pick.variable.name}[0]'."
    )
