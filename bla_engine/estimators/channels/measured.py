"""Reduce records of several channels in memory, whatever their references, to a summary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bla_engine.arrays import Complex, Real
from bla_engine.errors import InputError
from bla_engine.estimators.channels import independence, unpooled
from bla_engine.estimators.channels.accumulator import ChannelAccumulator
from bla_engine.estimators.channels.checks import ChannelRecords
from bla_engine.estimators.channels.matrices import diagonal, gram, invert, product, transpose
from bla_engine.estimators.channels.method import ChannelMethod, Response, Rotation
from bla_engine.estimators.channels.ratio import MatrixEstimate, Ratio
from bla_engine.estimators.channels.spectra import ChannelSpectra
from bla_engine.estimators.channels.summary import ChannelSummary
from bla_engine.estimators.checks import ROUNDING
from bla_engine.estimators.grid import grid_of
from bla_engine.estimators.needs import check_records, for_channels
from bla_engine.estimators.pairs import power
from bla_engine.estimators.settings import Settings

# Experiments count as orthogonal if no input's variance is inflated by more at the typical line.
_ORTHOGONAL = 1.05


def summarise_channels(
    records: ChannelRecords, settings: Settings, names: Sequence[str] | None, full: bool
) -> ChannelSummary:
    """Return the summary of checked records. With `full`, `unpooled` holds full covariances."""
    method = _method(records, settings)
    lines, outputs = records.lines, method.outputs
    spectra = method.measure(records.u, records.y)
    R, noise_share = _references(records, spectra, outputs)
    input_names = names or independence.numbered("u", method.inputs)
    reference_names = names or independence.numbered("ur"[records.R is not None], method.inputs)

    amplitude = np.sqrt(power(R).sum(axis=2).mean(axis=0))
    rotation, orthogonal = None, False
    if method.experiments == method.inputs:
        inverse, inflation = invert(R)
        matrix = inverse * amplitude
        rotation = Rotation(matrix, amplitude, gram(transpose(matrix)))
        orthogonal = bool(np.median(inflation.max(axis=1)) < _ORTHOGONAL)
    if settings.smooths:
        fit = method.fit(spectra, R)
        independence.check_references(fit.inflation, lines, reference_names, noise_share)
        rotation = rotation if orthogonal and np.isfinite(inverse).all() else None
        response = method.from_fit(spectra, fit, rotation)
    else:
        assert rotation is not None
        independence.check_references(inflation, lines, reference_names, noise_share)
        response = method.line_by_line(spectra, rotation)

    accumulator = ChannelAccumulator(method, has_lines=rotation is not None)
    accumulator.add_spectra(spectra, response, amplitude, 0, rotation.gain if rotation else None)
    summary = accumulator.close()
    if records.R is not None:
        _check_inputs(summary, input_names)
    if rotation is None or settings.smooths or summary.count < 2:
        return summary
    if settings.local and orthogonal and unpooled.has_random_experiments(R):
        return summary
    own_G = records.R is None
    estimate = _unpooled(summary, method, spectra, response, rotation, own_G, full)
    return replace(summary, unpooled=estimate)


def _method(records: ChannelRecords, settings: Settings) -> ChannelMethod:
    _, experiments, inputs, _ = records.u.shape
    outputs, shape = records.y.shape[2], (records.samples, records.periods, records.lines)
    settings = for_channels(settings, outputs, inputs, records.R is not None)
    if experiments != inputs and not settings.smooths:
        raise InputError(
            f"method {settings.method} needs one experiment per input in each realisation, but "
            f"there are {experiments} for {inputs} inputs: add experiments, or use fast_lpm"
        )
    check_records(settings, *shape, inputs, experiments)
    return ChannelMethod(settings, grid_of(*shape), outputs, inputs, experiments)


def _references(
    records: ChannelRecords, spectra: ChannelSpectra, outputs: int
) -> tuple[Complex, Real | None]:
    """Return R (M, nu, E, F), and the share of noise in it if the inputs have to stand in."""
    excited = slice(len(records.lines))
    R = spectra.z[:, outputs:, :, excited] if records.R is None else records.R.swapaxes(1, 2)
    size = power(R)
    # Rounding would pass for an independent excitation.
    R = np.where(size > ROUNDING**2 * size.max(axis=(2, 3), keepdims=True), R, 0)
    if records.R is not None or spectra.noise is None:
        return R, None
    noise = diagonal(spectra.noise[..., excited])[:, outputs:]
    return R, noise / np.maximum(size.sum(axis=2), np.finfo(float).tiny)


def _check_inputs(summary: ChannelSummary, names: Sequence[str]) -> None:
    """Independent references can still give dependent inputs, as behind a shared actuator."""
    h = summary.response[summary.outputs :]
    covariance = summary.response_total
    if summary.dof_noise > 0:
        covariance = summary.response_noise / summary.experiments
    noise = diagonal(covariance)[summary.outputs :] * diagonal(summary.response_gain).sum(axis=0)
    share = noise / np.maximum(summary.count * power(h).sum(axis=1), np.finfo(float).tiny)
    independence.check_inputs(invert(h)[1], summary.lines, names, share)


def _unpooled(
    summary: ChannelSummary,
    method: ChannelMethod,
    spectra: ChannelSpectra,
    response: Response,
    rotation: Rotation,
    own_G: bool,
    full: bool,
) -> MatrixEstimate:
    """Without a reference, G is the mean of the realisations' own, which `own_G` propagates."""
    count, n_lines = summary.count, len(summary.lines)
    ratio = Ratio(summary.response, summary.response_gain)
    width = min(method.settings.scatter_width(count, len(summary.response)), n_lines)
    total = unpooled.total_spread(ratio.G, ratio.inverse, response.h, width, full)
    noise = None
    if spectra.deviations is not None:
        G = response.h[:, : summary.outputs] * (1 / rotation.amplitude) if own_G else ratio.G
        to_G = product(rotation.matrix, ratio.inverse)
        noise = unpooled.noise_spread(G, to_G, spectra.deviations[..., :n_lines], full)
    elif summary.dof_noise > 0:
        records = count * summary.experiments
        noise = ratio.spread(summary.response_noise / records, records * summary.dof_noise, full)
    return MatrixEstimate(ratio.G, noise, total)
