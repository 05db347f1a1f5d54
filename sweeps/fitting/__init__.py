"""Rational models for the points of a store."""

from sweeps.fitting.point import fit_point

__all__ = ["fit_point"]
