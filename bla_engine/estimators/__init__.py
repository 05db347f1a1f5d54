"""Nonparametric estimators of the BLA, one method per file.

`plan` prepares a method, its accumulator reduces records to a `Summary`, and `to_estimate` turns
that into an `Estimate`. `api.estimate` does all three. Only `plan` and the first use of a kernel
load numba. One input and one output run on compiled kernels for pairs; `channels` holds the
matrix form of the same methods.
"""
