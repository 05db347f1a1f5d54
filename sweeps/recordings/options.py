"""How to read a record: the keys of a measurement file, and the flags of `bla analyze`."""

from pydantic import Field

from sweeps.config.limits import MAX_RECORD
from sweeps.config.validation import Table


class SignalOptions(Table):
    """Where the signals are. Each level of a measurement may have its own."""

    u: str | list[str] | None = None
    y: str | list[str] | None = None
    r: str | list[str] | None = None
    axes: str | None = None
    realisations: int | None = Field(None, ge=1)
    offset: int = Field(0, ge=0)
    skip_periods: int = Field(0, ge=0)


class RecordOptions(SignalOptions):
    """The same, with what all levels share."""

    samples: int | None = Field(None, ge=4, le=MAX_RECORD)
    periods: int | None = Field(None, ge=1)
    fs: float | None = Field(None, gt=0)
    lines: str | list[int] | None = None
