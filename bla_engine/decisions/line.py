"""What the tests know of one line of one level. A table holds a row for each field."""

from typing import Any, NamedTuple


class Line(NamedTuple):
    """Powers refer to one experiment and to the output. A mark is 1 or 0."""

    usable: float  # marks an input that stands clear of its noise
    gain: float  # |G|², summed over the inputs
    input_power: float  # |U|², or for several inputs what divides the variance of all G together
    output_power: float  # |G·U|²
    input_scatter: float  # variance of the mean input over its square
    rounding: float
    total: float  # noise and distortion
    noise: float  # NaN if it is unknown
    transient: float  # at most so much of the noise is leftover transient
    sharp: float  # marks the lines around modes that a single realisation does not resolve
    shape: float  # what the shape of G can add to the total of a single realisation
    drift: float  # what a change of G between realisations can add to the total
    floor: float  # what rounding and leftover transient can add to the noise or the total
    total_floor: float  # `floor`, `shape` and `drift` together
    variance: float  # of the mean output at a given input, erring on the large side


ROW: Any = Line(*range(len(Line._fields)))  # of each field, for kernels that index a table
