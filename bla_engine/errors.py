"""Errors and warnings that users are meant to read."""

import difflib
import enum
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; the command line exits with 2.

    Examples
    --------
    >>> from bla_engine import Excitation, InputError
    >>> try:
    ...     Excitation(fs=0)
    ... except InputError as error:
    ...     print(error)
    `fs` must be above 0 Hz.
    """


class BlaWarning(UserWarning):
    """The result stands, with a reservation.

    Examples
    --------
    Make every reservation an error:

    >>> import warnings
    >>> from bla_engine import BlaWarning, Excitation, estimate, multisine
    >>> r = multisine(Excitation(samples=64), seeds=1)[0]
    >>> u = [list(r) * 2] * 2  # two records of one reference cannot show distortion
    >>> with warnings.catch_warnings(action="error", category=BlaWarning):
    ...     estimate(r, u, u, method="robust")
    Traceback (most recent call last):
    bla_engine.errors.BlaWarning: all records share one reference...
    """


class Caveat(enum.IntFlag):
    """Reservations about one estimate. Stores keep the values, so they never change."""

    TRANSIENT = 1
    UNDER_RESOLVED = 2
    COARSE_STEP = 4
    NEVER_SETTLES = 8
    ALIASING = 16
    CONSTANT_OUTPUT = 32
    FROZEN_NOISE = 64
    IRREPRODUCIBLE = 128
    LONG_DELAY = 256
    ARTEFACT = 512
    NOT_PERIODIC = 1024

    def messages(self) -> list[str]:
        """Say what is wrong and what to change, one sentence per flag."""
        return [_ADVICE[flag] for flag in self]


class Probed(enum.IntFlag):
    """What extra simulations proved about a point, which its records alone could not show."""

    SETTLED = 1  # no start-up transient is left in the records
    NOISE_FREE = 2  # the response does not depend on any random number but the reference's


_ADVICE = {
    Caveat.TRANSIENT: (
        "a transient remains in the records: discard more settling periods, "
        "or use a method that removes it (fast_lpm, robust_lpm, fast_lrm, robust_lrm)"
    ),
    Caveat.UNDER_RESOLVED: (
        "a peak or another sharp bend of G is under-resolved, so the local fit biases G and its "
        "misfit can pass for distortion: use a method that does not smooth (auto, or robust with "
        "`settle`), a rational one (fast_lrm, robust_lrm), or more samples per period"
    ),
    Caveat.COARSE_STEP: (
        "the integration is not accurate to 0.1 %: if the config sets `oversample`, remove it"
    ),
    Caveat.NEVER_SETTLES: (
        "the response never settles to a periodic one, as with chaos, a limit cycle or a system "
        "that varies in time"
    ),
    Caveat.ALIASING: (
        "u changes between samples in a way that the samples cannot show, so they alias: write "
        'the controller in [k] so that u is held, or make it smooth and use hold = "band_limited"'
    ),
    Caveat.CONSTANT_OUTPUT: "the output stays constant: check the equations and the initial state",
    Caveat.FROZEN_NOISE: (
        "the simulator gives the same noise for every seed: draw all random numbers from `rng`"
    ),
    Caveat.IRREPRODUCIBLE: (
        "the simulator's results do not follow from its arguments: draw all random numbers from "
        "`rng`, and keep no state between calls"
    ),
    Caveat.LONG_DELAY: (
        "a long delay turns the phase too fast for the local fit, which biases G: use a method "
        "that does not smooth (auto, or robust with `settle`), or more samples per period"
    ),
    Caveat.ARTEFACT: "the recording holds an artefact that could not be removed",
    Caveat.NOT_PERIODIC: "the record does not repeat, so noise cannot be told from distortion",
}


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the nearest known word, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean '{by_lower[close[0]]}'?" if close else ""
