"""Pickles written by release 0.1 look for `Estimate` in this module."""

from bla_engine.estimators.result import Estimate

__all__ = ["Estimate"]
