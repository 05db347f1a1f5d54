"""One period of the reference for each realisation, in step with the recording."""

import numpy as np

from bla_engine.arrays import Complex, Index, Real
from bla_engine.errors import InputError

_OVERSAMPLE = 8
_HARMLESS_DELAY = 2  # samples, common to all realisations
_HARMLESS_PHASE = 0.3  # rad at the highest line, between realisations


def align(r: Real, u: Real, lines: Index, labels: list[str]) -> tuple[Real, Real]:
    """Delay each reference to meet its input.

    r has shape (row, input, sample), and u, the first input, (row, period, sample).

    A delay cancels in G = (Y/R)/(U/R), but it turns Y/R and U/R from line to line, which local
    fits cannot follow, and from record to record, which averages cannot.

    Returns the references, and their delays in samples.
    """
    samples = r.shape[2]
    R = np.fft.rfft(r[:, 0])
    # The first period may be mostly transient; if it is the only one, its ends are faded out.
    fade = np.minimum(2 * np.hanning(samples), 1)
    u = u[:, 1:].mean(axis=1) if u.shape[1] > 1 else (u[:, 0] - u.mean(axis=2)) * fade
    turn = np.exp(1j * np.angle(np.fft.rfft(u)[:, lines] * R[:, lines].conj()))
    for row, label in zip(turn, labels, strict=True):
        _check_match(row, lines, samples, label)

    delays = np.zeros(len(r))
    template = turn[0]
    for index in range(1, len(r)):
        delays[index] = _peak(_correlation(turn[index] * template.conj(), lines, samples).real)
        template = template + turn[index] * _advance(lines, delays[index], samples)
    if np.abs(delays).max() * 2 * np.pi * lines[-1] / samples < _HARMLESS_PHASE:
        delays[:] = 0
    envelope = np.abs(_correlation(template, lines, samples))
    near_zero = np.roll(envelope, _HARMLESS_DELAY * _OVERSAMPLE)[
        : 2 * _HARMLESS_DELAY * _OVERSAMPLE
    ]
    if envelope.max() > 1.1 * near_zero.max():
        delays += round(_peak(envelope))
    return (delayed(r, delays[:, np.newaxis]) if delays.any() else r), delays


def delayed(x: Real, delays: Real) -> Real:
    """Delay periodic signals along their last axis, each by its own number of samples."""
    samples = x.shape[-1]
    turn = _advance(np.arange(samples // 2 + 1), delays[..., np.newaxis], samples)
    return np.fft.irfft(np.fft.rfft(x) / turn, samples)


def _advance(lines: Index, delay: Real | float, samples: int) -> Complex:
    return np.exp(2j * np.pi * lines * delay / samples)


def _correlation(turn: Complex, lines: Index, samples: int) -> Complex:
    """Mean of `turn` after undoing each delay, in steps of a fraction of a sample."""
    padded = np.zeros(samples * _OVERSAMPLE, complex)
    padded[lines] = turn
    return np.fft.ifft(padded, norm="forward") / len(lines)


def _peak(correlation: Real) -> float:
    """The delay of the highest peak; an odd grid has two, and the shorter delay is taken."""
    delays = np.fft.fftfreq(len(correlation), _OVERSAMPLE / len(correlation))
    highest = delays[correlation >= correlation.max() * (1 - 1e-9)]
    return float(highest[np.argmin(np.abs(highest))])


def _check_match(turn: Complex, lines: Index, samples: int, label: str) -> None:
    """Refuse a reference whose phases have nothing to do with the input's."""
    if len(lines) < 40:
        return
    # An actuator with much dispersion blurs the peak, but still turns neighbours alike.
    spacing = np.diff(lines)
    steps = (turn[1:] * turn[:-1].conj())[spacing == np.bincount(spacing).argmax()]
    if abs(steps.sum()) ** 2 > 7 * len(steps):
        return
    if np.abs(_correlation(turn, lines, samples)).max() ** 2 * len(lines) < np.log(lines[-1]) + 7:
        raise InputError(
            f"{label} is not the reference of its recording: at no delay does it match the input. "
            "Check that references and recordings are given in the same order."
        )


def first_repeats(r: Real, lines: Index, labels: list[str]) -> Index:
    """Return, for each row of r, the first row that holds the same reference but for noise.

    Repeats share their distortion. Taken for realisations, they would hide it.
    """
    firsts, spacing = np.arange(len(r)), np.diff(lines)
    if len(lines) < 12 or (common := spacing == np.bincount(spacing).argmax()).sum() < 11:
        return firsts
    phases = np.exp(1j * np.angle(np.fft.rfft(r)[:, lines]))
    # A delay changes the step between neighbouring lines by a constant, so compare the steps.
    steps = (phases[:, 1:] * phases[:, :-1].conj())[:, common]
    limit = min(0.97, max(0.5, np.sqrt((np.log(len(r) ** 2) + 12) / common.sum())))
    for later in range(1, len(r)):
        first = max(later - 64, 0)  # keeps the work linear in the number of realisations
        alike = np.abs(steps[first:later] @ steps[later].conj()) > limit * common.sum()
        if not alike.any():
            continue
        twin = first + int(np.argmax(alike))
        if np.vdot(phases[twin], phases[later]).real < limit * len(lines):
            raise InputError(
                f"{labels[twin]} and {labels[later]} are one excitation, shifted in time or "
                "inverted. They are not two realisations, and would hide the distortion: use one."
            )
        firsts[later] = firsts[twin]
    return firsts


def noise_share(periods: Real, lines: Index) -> float:
    """Noise power over total power after averaging, in the worst tenth of the band.

    `periods` has shape (realisation, period, sample). Where the input serves as its own reference,
    G comes out low by up to this share.
    """
    if periods.shape[1] < 2:
        return float("nan")
    spectra = np.fft.rfft(periods)[..., lines]
    noise = spectra.var(axis=1, ddof=1).mean(axis=0) / periods.shape[1]
    power = np.mean(np.abs(spectra.mean(axis=1)) ** 2, axis=0)
    parts = np.array_split(np.arange(len(lines)), max(min(10, len(lines) // 20), 1))
    return min(max(float(noise[part].sum() / power[part].sum()) for part in parts), 1.0)
