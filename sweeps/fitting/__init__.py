"""Rational models for the points of a store."""
