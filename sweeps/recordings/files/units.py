"""Units and quantities as instruments spell them. Pint knows their sizes."""

import functools
import re
import unicodedata
from typing import Any

from bla_engine.errors import InputError
from sweeps.text import shorten

_NO_UNIT = {"", "-", "--", "none", "n/a", "?"}
_UNIT_SUFFIX = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|/\s*(\S+))")
# Pint evaluates arithmetic, so it is given only products of names with small powers.
_FACTOR = r"(?:[^\W\d]{1,30}|°[CF]?|%)(?:\^-?\d)?"
_PRODUCT = re.compile(rf"(?:1|{_FACTOR})(?:[*/ ]{_FACTOR}){{0,5}}")
_SPELLINGS = {
    "v": "V",
    "mv": "mV",
    "uv": "uV",
    "Nm": "N*m",
    "mNm": "mN*m",
    "kNm": "kN*m",
    "KN": "kN",
    "KV": "kV",
    "KPa": "kPa",
    "um/m": "ppm",
}
# Rare as they stand, and usual as "mV" and "mA" in a heading written in capitals.
_DOUBTFUL = {"MV", "MA"}
_GRAVITY = {"g": "g_0", "G": "g_0", "gn": "g_0", "mg": "mg_0", "mG": "mg_0"}

# Known without loading Pint, and unlikely to be the names of signals, as u, y and t are.
_USUAL = re.compile(
    r"[kmunμ]?(?:V|A|N|g|m|Pa|W|Nm|bar|rad)(?:/s(?:\^?2)?)?|%|°C?|deg|rpm|psi|lbf"
    r"|(?i:(?:milli)?volts?|amps?|amperes?|newtons?|watts?|counts?|sequence)"
)

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3}
_PREFIXES |= {"kilo": 1e3, "mega": 1e6, "giga": 1e9}
_PER_SECOND = re.compile(
    r"(?P<prefix>(?i:kilo|mega|giga)|[kKMGm]?) ?"
    r"(?i:hz|hertz|sps|sa|(?:s|sa|samples?|scans?|pts|points)(?: ?/ ?| per )(?:s|sec|second))"
    r"|1/s|/s|s\^?-1"
)
_SECOND = re.compile(r"(milli|micro|nano|pico|[mμunp]?)[ -]?(?:s|secs?|seconds?|sek|sekunden?)")
_FRACTIONS = {"": 1.0, "m": 1e-3, "μ": 1e-6, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_FRACTIONS |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_LONG_TIMES = dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
_LONG_TIMES |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
_LONG_TIMES |= dict.fromkeys(("day", "days"), 86400.0)


def split_unit(heading: str) -> tuple[str, str]:
    """Split "time (ms)", "time [ms]" or "time / ms" into name and unit."""
    match = _UNIT_SUFFIX.fullmatch(heading)
    if not match:
        return heading, ""
    return match[1], (match[2] or match[3] or match[4] or "").strip()


def bare_unit(text: str) -> str:
    """Return a unit without its brackets, or "" for the marks that stand for no unit."""
    unit = text.strip()
    if unit[:1] + unit[-1:] in ("()", "[]"):
        unit = unit[1:-1].strip()
    return "" if unit.casefold() in _NO_UNIT else unit


def seconds(unit: str) -> float | None:
    """Return the length of a unit of time in seconds, or None if it is not one.

    Letter case is ignored: no recording is timed in megaseconds or millisiemens.
    """
    unit = _normalised(unit).casefold().removesuffix(".").partition(" since ")[0]
    match = _SECOND.fullmatch(unit)
    return _FRACTIONS[match[1]] if match else _LONG_TIMES.get(unit)


def hertz(unit: str) -> float | None:
    """Return the size of a unit of sampling rate in Hz, or None if it is not clearly one."""
    unit = _normalised(unit)
    if unit in ("k", "K", "M", "G"):
        return _PREFIXES[unit]
    match = _PER_SECOND.fullmatch(unit)
    if not match:
        return None
    prefix = match["prefix"] or ""
    if prefix == "m" and unit != "mHz":  # "mhz" and "msps" are as likely to mean mega
        return None
    return _PREFIXES[prefix if len(prefix) == 1 else prefix.lower()]


def conversion_factor(from_unit: str, to_unit: str) -> float:
    """Return what values in `from_unit` are multiplied by to be in `to_unit`.

    Units that are spelled alike need not be understood. The offset between temperature scales is
    left out, since the BLA does not depend on it.

    Raises
    ------
    InputError
        If only one unit is stated, one is not understood, or they measure different things.
    """
    source, target = _normalised(from_unit), _normalised(to_unit)
    if source == target:
        return 1.0
    if not source or not target:
        raise InputError(f"One file states the unit '{shorten(source or target)}' and one none.")
    # "g" is a gram to Pint, and standard gravity to an accelerometer.
    for spellings in (_SPELLINGS, _SPELLINGS | _GRAVITY):
        given, wanted = (_understood(spellings.get(unit, unit)) for unit in (source, target))
        if given.dimensionality == wanted.dimensionality:
            zero, one = (_registry().convert(value, given, wanted) for value in (0.0, 1.0))
            return float(f"{one - zero:.12g}")
    raise InputError(f"The unit '{source}' cannot be converted to '{target}'.")


def ratio_unit(y_unit: str, u_unit: str) -> str | None:
    """Return the unit of G = Y/U, such as "mV/V", or None unless both units are understood."""
    output, input_ = _symbol(bare_unit(y_unit)), _symbol(bare_unit(u_unit))
    if not (is_unit(output) and is_unit(input_)):
        return None
    return "/".join(
        f"({unit})" if re.search(r"[/*· ]", unit) else unit for unit in (output, input_)
    )


def is_usual_unit(text: str) -> bool:
    """Say whether `text` is one of the units that recordings mostly have."""
    unit = _normalised(text)
    return bool(_USUAL.fullmatch(unit) or seconds(unit) or (len(unit) > 1 and hertz(unit)))


def is_unit(text: str) -> bool:
    """Say whether `text` is the name of a unit."""
    if is_usual_unit(text):
        return True
    unit = _normalised(text)
    return bool(unit) and _parsed(_SPELLINGS.get(unit, unit)) is not None


def _symbol(unit: str) -> str:
    return {"volt": "V", "ampere": "A", "amp": "A", "newton": "N"}.get(
        unit.casefold().removesuffix("s"), unit
    )


def _normalised(unit: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", bare_unit(unit)).replace("−", "-").split())


def _understood(unit: str) -> Any:
    if unit in _DOUBTFUL:
        raise InputError(f"The unit '{unit}' may mean mega or milli. Write it as 'm{unit[1:]}'.")
    if (parsed := _parsed(unit)) is None:
        raise InputError(f"The unit '{shorten(unit, 40)}' is not understood.")
    return parsed


def _parsed(unit: str) -> Any:
    unit = re.sub("[·⋅.]", "*", unit.replace("**", "^"))
    unit = re.sub(r"(?<=[^\W\d_])(-?\d)\b", r"^\1", re.sub(r" ?([*/]) ?", r"\1", unit))
    if not _PRODUCT.fullmatch(unit.replace("g_0", "g")) or unit.startswith(("dB", "decibel")):
        return None
    # Whole words may have capitals ("Volts"); in a symbol, the case is part of the meaning.
    for spelling in (unit, re.sub(r"[A-Za-z]{4,}", lambda word: word[0].lower(), unit)):
        try:
            return _registry().parse_units(spelling)
        except Exception:  # Pint's parser raises many kinds
            continue
    return None


@functools.cache
def _registry() -> Any:
    import pint  # takes half a second, which most recordings never need

    return pint.UnitRegistry()
