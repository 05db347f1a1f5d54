"""What to fit to a store, and whether in s or z."""

import math
from typing import Any, NamedTuple

from bla_engine.errors import InputError
from bla_engine.fitting.api import check_structure
from bla_engine.fitting.order import Structure
from sweeps.results.reader import Reader


class Options(NamedTuple):
    structure: Structure
    domains: tuple[str, ...]  # to try; the first is kept unless another fits better
    domain_reason: str
    band: tuple[float, float]


def check_options(
    reader: Reader,
    order: Any,
    numerator_order: Any = None,
    delay: Any = 0.0,
    domain: Any = None,
    band: Any = None,
) -> Options:
    """Return what the arguments of `sweeps.fit` mean for this store, or raise InputError."""
    structure = check_structure(order, numerator_order, delay)
    return Options(structure, *_domains(reader, domain), _band(reader, band))


def _domains(reader: Reader, domain: Any) -> tuple[tuple[str, ...], str]:
    if domain is not None:
        if domain not in ("s", "z"):
            raise InputError(f'The domain must be "s" or "z", not {domain!r}.')
        return (str(domain),), f"Fitted in {domain}, as asked."
    if reader.manifest.source == "measurement":
        return ("s", "z"), (
            "A record does not say whether its input was held between samples, so each point is "
            "fitted in s, or in z if that fits clearly better."
        )
    if reader.continuous is None:
        return ("z", "s"), (
            "A simulator does not say whether its time is continuous, so each point is fitted "
            "in z, or in s if that fits clearly better."
        )
    if reader.continuous:
        return ("s",), "Fitted in s: the system is continuous and its signals are band-limited."
    return ("z",), "Fitted in z: the system is discrete, or its input is held between samples."


def _band(reader: Reader, band: Any) -> tuple[float, float]:
    if band is None:
        return 0.0, math.inf
    try:
        low, high = band
        low, high = float(low or 0), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise InputError(f"The band must be two frequencies in Hz, not {band!r}.") from None
    frequency = reader.frequency
    if not ((frequency >= low) & (frequency <= high)).any():
        raise InputError(
            f"No line lies from {low:g} to {high:g} Hz. "
            f"Choose a band within {frequency[0]:g} to {frequency[-1]:g} Hz."
        )
    return low, high
