"""How many seeds a point gets: a fixed count, or more in rounds where the verdicts need them."""

from collections.abc import Mapping
from typing import Any

from bla_engine.errors import InputError
from sweeps.config.schedule import Schedule
from sweeps.config.tables import SeedKeys, SeedRange
from sweeps.config.validation import validate


def read_seeds(keys: Mapping[str, Any]) -> tuple[SeedKeys, Schedule | None]:
    """Check `seeds` and `root_seed`. With a schedule, `seeds` is the count to start with."""
    if not isinstance(keys.get("seeds"), Mapping):
        return validate(SeedKeys, keys, "sweep"), None
    schedule = Schedule(**dict(validate(SeedRange, keys["seeds"], "sweep.seeds")))
    if schedule.max < schedule.start:
        raise InputError(
            f"sweep.seeds has max = {schedule.max} below start = {schedule.start}. Raise max."
        )
    if schedule.detectable >= 1:
        raise InputError(
            f"sweep.seeds.detectable = {schedule.detectable:g} is a fraction and must be below 1. "
            "For 10 %, write 0.1."
        )
    return validate(SeedKeys, {**keys, "seeds": schedule.start}, "sweep"), schedule
