"""Refuse records that are too few or too short for a method and its windows."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bla_engine.arrays import Index
from bla_engine.errors import InputError
from bla_engine.estimators.grid import check_lines, noise_bin_range
from bla_engine.estimators.methods import METHODS

if TYPE_CHECKING:
    from bla_engine.estimators.settings import Settings


def check_realisations(settings: Settings, realisations: int, n_lines: int) -> None:
    """Raise `InputError` unless there are enough realisations."""
    if realisations < (least := settings.traits.least_realisations):
        raise InputError(
            f"method {settings.method} needs at least {least} realisations (`seeds`): "
            "add more, or use fast_lpm"
        )
    width = settings.scatter_width(realisations)
    _check_window(settings, "dof", width, n_lines or 1, "excited lines")


def check_records(
    settings: Settings,
    samples: int,
    periods: int,
    lines: Index,
    inputs: int = 1,
    experiments: int = 1,
) -> None:
    """Raise `InputError` unless a realisation has enough periods and lines."""
    traits, lines = settings.traits, np.asarray(lines)
    check_lines(samples, lines)
    if not traits.periodic and periods != 1:
        raise InputError(
            f"method {settings.method} is for a reference that does not repeat, but there are "
            f"{periods} periods: set `periods` to 1, or use another method"
        )
    if periods < traits.least_periods:
        raise InputError(
            f"method {settings.method} needs at least {traits.least_periods} `periods`: "
            "record more, or use fast_lpm"
        )
    if traits.smooths or (traits.fits_neighbours and settings.transient):
        width = settings.response_width(periods, inputs, experiments)
        _check_window(settings, "dof", width, len(lines), "excited lines")
    if periods > 1 and settings.local:
        first, end = noise_bin_range(samples, periods, lines)
        key = "dof" if settings.dof_noise is None else "dof_noise"
        _check_window(settings, key, settings.noise_width, end - first, "bins between harmonics")


def for_channels(
    settings: Settings, outputs: int, inputs: int, has_reference: bool = True
) -> Settings:
    """Refuse a method for one channel, and raise each dof so that covariances have full rank.

    Without a reference the inputs are fitted on themselves, so only the outputs have residuals.
    """
    if not settings.multichannel:
        able = ", ".join(name for name, method in METHODS.items() if method.traits.multichannel)
        raise InputError(
            f"method {settings.method} is for one input and one output: with several, use {able}"
        )
    return replace(
        settings,
        dof=max(settings.dof, outputs + inputs * has_reference),
        dof_noise=max(settings.dof_noise or settings.dof, outputs + inputs),
    )


def _check_window(settings: Settings, key: str, width: int, available: int, what: str) -> None:
    if width > available:
        raise InputError(
            f"`{key}` = {getattr(settings, key)} with `order` = {settings.order} needs a window of "
            f"{width} {what}, but the band has {available}: lower `{key}` or `order`, or "
            "widen the band"
        )
