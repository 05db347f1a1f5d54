"""The [excitation] and [estimator] tables, whose defaults depend on each other."""

from collections.abc import Mapping
from typing import Any

from bla_engine.errors import InputError
from bla_engine.estimators.settings import Settings
from bla_engine.excitation.design import Excitation
from bla_engine.systems import System
from sweeps.config.limits import MAX_RECORD
from sweeps.config.tables import ConfigFile, ExcitationTable, LineRange

# Periods that a method without transient removal discards unless `settle` is given.
SETTLING_PERIODS = 2


def design_experiment(
    file: ConfigFile, system: System, seeds: int, stored: Mapping[str, Any] | None = None
) -> tuple[Excitation, Settings, bool]:
    """Return the excitation, the estimator, and whether each point finds its own settling time.

    `stored` is the identity of an existing store. Its method and settling replace the defaults.
    """
    table = file.excitation
    periodic = table.kind != "gaussian_noise"
    if stored is not None and stored["excitation"]["kind"] != table.kind:
        stored = None  # its method may not suit this reference
    method = file.estimator.method
    if method is None:
        method = stored["estimator"]["method"] if stored else "auto" if periodic else "spectral"
    settings = Settings(**{**dict(file.estimator), "method": method})
    if settings.periodic and not periodic:
        raise InputError(
            f"estimator.method = '{method}' needs a periodic reference. "
            "With kind = 'gaussian_noise' use method = 'spectral'."
        )

    periods = table.periods or (2 if periodic else 1)
    if table.settle is not None:
        settle, find_settling = table.settle, False
    elif stored and stored["estimator"]["method"] == method:
        settle = stored["excitation"]["settle"]
        find_settling = stored["sweep"].get("find_settling", False)
    elif settings.finds_settling:
        find_settling = table.samples * (periods + 1) <= MAX_RECORD  # if there is room to settle
        settle = int(find_settling)
    else:
        settle, find_settling = SETTLING_PERIODS * settings.steady_state, False

    excitation = _excitation(table, periods, settle)
    channels = len(system.outputs), len(system.inputs)
    excitation.check_channels(*channels)
    system.check_excitation(excitation)
    settings.check(excitation.samples, periods, excitation.excited, seeds, channels=channels)
    return excitation, settings, find_settling


def _excitation(table: ExcitationTable, periods: int, settle: int) -> Excitation:
    record = table.samples * (periods + settle)
    if record > MAX_RECORD:
        raise InputError(
            f"excitation.samples × (periods + settle) is {record:,}; the limit is {MAX_RECORD:,}."
        )
    keys = table.model_dump(exclude_none=True)
    keys.update(periods=periods, settle=settle)
    if isinstance(table.lines, LineRange):
        keys["lines"] = tuple(range(table.lines.start, table.lines.stop + 1, table.lines.step))
    return Excitation(**keys)
