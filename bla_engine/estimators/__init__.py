"""Nonparametric estimators of the BLA, one method a file.

`plan` prepares a method, its accumulator reduces records to a `Summary`, and `to_estimate` turns
that into an `Estimate`. `api.estimate` does all three. Only `plan` loads numba.
"""
