"""Rational models of the BLA, fitted by maximum likelihood."""
