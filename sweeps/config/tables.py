"""The tables of a config file, and the type of each key."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field

from sweeps.config.limits import MAX_AXIS_VALUES, MAX_RECORD, MAX_SAMPLES, MAX_SEEDS
from sweeps.config.validation import Table

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Harmonic = Annotated[int, Field(ge=1, le=MAX_SAMPLES)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]


class SystemTable(Table):
    name: str | None = None
    equations: str | None = None
    simulator: str | Callable[..., Any] | None = None
    hold: str | None = None
    oversample: int | None = None
    timeout: float | None = Field(default=None, gt=0)
    options: dict[str, Any] | None = None
    references: list[str] | None = None
    inputs: list[str] | None = None
    outputs: list[str] | None = None
    same_results_as: str | None = None


class LineRange(Table):
    start: Harmonic
    stop: Harmonic
    step: Harmonic = 1


class ExcitationTable(Table):
    samples: int = Field(default=1024, ge=4, le=MAX_SAMPLES)
    periods: int | None = Field(default=None, ge=1, le=MAX_RECORD)
    fs: float = Field(default=1.0, gt=0)
    kind: str = "multisine"
    harmonics: str = "full"
    band: Pair | None = None
    lines: list[Harmonic] | LineRange | None = None
    detection_group: int | None = None
    grid_seed: Seed = 0
    shape: list[Pair] | None = None
    settle: int | None = Field(default=None, ge=0, le=MAX_RECORD)
    levels: list[float] | None = None


class EstimatorTable(Table):
    method: str | None = None
    order: int = 2
    dof: int = 10
    dof_noise: int | None = None
    transient: bool = True


class OutputTable(Table):
    sums: bool = True
    per_seed: bool | None = None  # follows `sums`
    block: int | None = Field(default=None, ge=1, le=MAX_SEEDS)
    check_space: bool = True


class SeedRange(Table):
    start: int = Field(ge=1, le=MAX_SEEDS)
    max: int = Field(ge=1, le=MAX_SEEDS)
    detectable: float = Field(gt=0)


class SeedKeys(Table):
    """The keys of [sweep] that are not parameters."""

    seeds: int = Field(default=100, ge=1, le=MAX_SEEDS)
    root_seed: Seed = 0


class ValueRange(Table):
    start: float
    stop: float
    num: int = Field(ge=1, le=MAX_AXIS_VALUES)
    log: bool = False


class ParameterRange(Table):
    start: float
    stop: float
    log: bool = False


class PointSource(Table):
    """The keys of [points] that are not parameters."""

    file: str | None = None
    sobol: int | None = Field(default=None, ge=1, le=MAX_AXIS_VALUES)
    seed: Seed = 0


class ConfigFile(Table):
    system: SystemTable
    sweep: dict[str, Any] | None = None  # required unless there are [points]
    points: dict[str, Any] | None = None
    excitation: ExcitationTable = ExcitationTable()
    estimator: EstimatorTable = EstimatorTable()
    output: OutputTable = OutputTable()
    cluster: dict[str, Any] = Field(default_factory=dict)
