"""Random numbers that follow from the root seed, the point, the source's name and the seed.

Each stream is an SFC64 generator, the one NumPy ships. It runs in kernels because setting up a
NumPy generator costs more than simulating a realisation. A change to the numbers drawn here must
raise `bla_engine.systems.base.STREAM_VERSION`.
"""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from bla_engine.arrays import Complex, Index, Real
from bla_engine.compiled.cache import exact_kernel, inlined

States = NDArray[np.uint64]  # (M, 4), one generator per row, advanced in place

# Writing one of these out as 0 is the same point as leaving it out.
_ABSENT_AT_ZERO = frozenset({"r_dc", "sigma_nu", "sigma_ny", "rho_n"})
_TILE = 64  # numbers drawn in a row, so that interleaved streams meet in the first-level cache


class Streams:
    """The independent streams of one sweep point."""

    def __init__(self, root_seed: int, parameters: Mapping[str, float]) -> None:
        point = [
            f"{name}={(value + 0.0).hex()}"  # adding 0.0 turns -0.0 into 0.0
            for name, value in sorted(parameters.items())
            if value != 0 or name not in _ABSENT_AT_ZERO
        ]
        self._point = "\n".join([str(root_seed), *point, ""])

    def states(self, source: str, seeds: Index) -> States:
        """Start the generators of one named source, one for each seed."""
        key = hashlib.blake2b((self._point + source).encode(), digest_size=24).digest()
        states = np.empty((len(seeds), 4), np.uint64)
        _start(np.frombuffer(key, "<u8"), seeds, states)
        return states

    def normals(self, source: str, seeds: Index, count: int, scale: float = 1.0) -> Real:
        """Draw Gaussian numbers of standard deviation `scale`, shape (M, count)."""
        out = np.empty((len(seeds), count))
        draw_normals(self.states(source, seeds), scale, out.reshape(-1), 0, count, 1, count)
        return out

    def phasors(self, source: str, seeds: Index, amplitudes: Real) -> Complex:
        """Draw amplitudes·exp(jφ) with φ uniform on [0, 2π), shape (M, F)."""
        out = np.empty((len(seeds), len(amplitudes)), np.complex128)
        _draw_phasors(self.states(source, seeds), amplitudes, out.view(np.float64))
        return out

    def generator(self, source: str, seed: int) -> np.random.Generator:
        """Return a NumPy generator of its own for one source and seed."""
        return np.random.Generator(np.random.SFC64(self.states(source, np.array([seed]))[0]))


@inlined
def _next(state: Any) -> Any:
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return bits, (b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + bits, counter + uint64(1))


@inlined
def _unit(bits: Any) -> float:
    """Map the top 53 bits to (0, 1]."""
    return (int64(bits >> uint64(11)) + 1) * 2.0**-53


@exact_kernel
def _start(key: Any, seeds: Index, states: States) -> None:
    for row in range(len(seeds)):
        for word in range(3):
            # SplitMix64 is a bijection, so no two seeds share a state.
            z = key[word] + uint64(seeds[row]) * uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
            states[row, word] = z ^ (z >> uint64(31))
        states[row, 3] = 1


def _ziggurat(layers: int, tail: float) -> tuple[Real, Real]:
    """Return the right edges of equal-area layers under exp(−x²/2), and the curve there."""
    height = math.exp(-(tail**2) / 2)
    area = tail * height + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    edges = [area / height, tail]
    while len(edges) < layers:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    edges.append(0.0)
    return np.array(edges), np.array([math.exp(-(edge**2) / 2) for edge in edges])


_TAIL = 3.6541528853610088  # the start of the tail for which 256 layers close at the top
_EDGES, _HEIGHTS = _ziggurat(256, _TAIL)


@inlined
def _normal(state: Any) -> Any:
    """Marsaglia and Tsang's ziggurat, with separate bits for the layer and the position."""
    while True:
        bits, state = _next(state)
        layer = bits & uint64(255)
        above = layer + uint64(1)
        x = (int64(bits) >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[above]:
            return x, state
        bits, state = _next(state)
        if layer:
            height = _HEIGHTS[layer] + _unit(bits) * (_HEIGHTS[above] - _HEIGHTS[layer])
            if height < math.exp(-0.5 * x * x):
                return x, state
            continue
        while True:
            excess = -math.log(_unit(bits)) / _TAIL
            bits, state = _next(state)
            if excess * excess < -2 * math.log(_unit(bits)):
                return math.copysign(_TAIL + excess, x), state
            bits, state = _next(state)


@exact_kernel
def draw_normals(
    states: States, scale: float, out: Real, start: int, spacing: int, stride: int, count: int
) -> None:
    """Put the next `count` numbers of stream m at out[start + m·spacing + i·stride]."""
    for first in range(0, count, _TILE):
        for row in range(len(states)):
            state = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
            for i in range(first, min(first + _TILE, count)):
                x, state = _normal(state)
                out[uint64(start + row * spacing + i * stride)] = scale * x
            states[row, 0], states[row, 1], states[row, 2], states[row, 3] = state


_SECTORS = 1024
_COS = np.array([math.cos(2 * math.pi * i / _SECTORS) for i in range(_SECTORS)])
_SIN = np.array([math.sin(2 * math.pi * i / _SECTORS) for i in range(_SECTORS)])


@exact_kernel
def _draw_phasors(states: States, amplitudes: Real, out: Real) -> None:
    """Turn a tabulated sector by a small angle, whose short series is exact to rounding."""
    for row in range(len(states)):
        state = states[row, 0], states[row, 1], states[row, 2], states[row, 3]
        for line in range(len(amplitudes)):
            bits, state = _next(state)
            sector = bits & uint64(_SECTORS - 1)
            angle = (int64(bits) >> 11) * (2.0**-52 * math.pi / _SECTORS)
            square = angle * angle
            cos = amplitudes[line] * (1 - square * (1 / 2 - square * (1 / 24)))
            sin = amplitudes[line] * angle * (1 - square * (1 / 6 - square * (1 / 120)))
            out[row, 2 * line] = _COS[sector] * cos - _SIN[sector] * sin
            out[row, 2 * line + 1] = _SIN[sector] * cos + _COS[sector] * sin
