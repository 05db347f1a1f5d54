"""The former home of `checks`."""

from bla_engine.estimators.checks import as_numbers as _numbers

__all__ = ["_numbers"]
