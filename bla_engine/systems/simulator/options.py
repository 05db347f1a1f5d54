"""Check the `timeout` and `options` of a simulator."""

import copy
import datetime
import json
import numbers
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from bla_engine.errors import InputError
from bla_engine.systems.base import COMMON_PARAMETERS

_LONGEST_TIMEOUT = 1e6  # seconds; timers on Windows overflow soon after


def checked_timeout(timeout: Any) -> float | None:
    """Return the seconds that one call may take, or None for no limit."""
    if timeout is None:
        return None
    is_number = isinstance(timeout, numbers.Real) and not isinstance(timeout, bool)
    if not (is_number and 0 < timeout <= _LONGEST_TIMEOUT):
        raise InputError(
            f"`timeout` must be a number of seconds above 0 and up to {_LONGEST_TIMEOUT:,.0f}, "
            f"not {timeout!r}."
        )
    return float(timeout)


def checked_options(options: Any) -> dict[str, Any]:
    """Return a copy of the options."""
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise InputError('`options` must be a table, as in options = { model = "rig.fmu" }.')
    if common := sorted(options.keys() & COMMON_PARAMETERS.keys()):
        raise InputError(f"`{common[0]}` belongs under [sweep], not in `options`.")
    options_identity(options)
    return copy.deepcopy(dict(options))


def options_identity(options: Mapping[str, Any]) -> dict[str, str]:
    """Write each option as JSON text, in which 1, 1.0 and true differ."""
    identity = {}
    for name, value in sorted(options.items()):
        try:
            identity[name] = json.dumps(value, sort_keys=True, default=_plain, ensure_ascii=False)
        except (TypeError, ValueError):
            raise InputError(
                f"The option `{name}` cannot be recorded in the store. Use text, paths, numbers, "
                "booleans, or lists and tables of those."
            ) from None
    return identity


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError
