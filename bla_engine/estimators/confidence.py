"""Confidence bounds on the complex G."""

import numpy as np

from bla_engine.arrays import Complex, Real


def radius(variance: Real, dof: Real, confidence: float) -> Real:
    """Return the radius of the circle about Ĝ that holds G with probability `confidence`.

    For a circular Gaussian error and a variance estimated with ν complex degrees of freedom,
    |Ĝ − G|²/variance follows F(2, 2ν), so radius² = variance·ν·((1 − confidence)^(−1/ν) − 1).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(variance * dof * np.expm1(-np.log1p(-confidence) / dof))


def bounds(G: Complex, variance: Real, dof: Real, confidence: float) -> dict[str, Real]:
    """Return the circle's radius, and the magnitudes and phases, in degrees, that it spans."""
    reach, size, phase = radius(variance, dof, confidence), np.abs(G), np.angle(G, deg=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A circle about the origin leaves the phase open.
        turn = np.where(reach >= size, 180.0, np.degrees(np.arcsin(reach / size)))
    return {
        "G_radius": reach,
        "G_abs": size,
        "G_abs_lower": np.maximum(size - reach, 0),
        "G_abs_upper": size + reach,
        "G_phase": phase,
        "G_phase_lower": phase - turn,
        "G_phase_upper": phase + turn,
    }
