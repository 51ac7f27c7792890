"""Random numbers that depend on no library, so that a saved seed keeps its meaning.

Each run has its own xoshiro256++ generator (Blackman and Vigna), whose state SplitMix64 derives
from a key and the run's number. Normal numbers come from Marsaglia and Tsang's ziggurat, which is
a rejection method and so has the exact tails.
"""

from __future__ import annotations

import math

import numpy as np

from ...._tools._checks import Array
from ._jit import compiled

U = np.uint64
LAYERS = 1024
TAIL = 4.038849846109504  # where the tail must begin for all layers to have the same area


def layer_edges() -> Array:
    """Return the layers' half-widths, from the base up. The base has the tail's area added."""
    height = math.exp(-(TAIL**2) / 2)
    area = TAIL * height + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
    edges = [area / height, TAIL]
    while len(edges) < LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = layer_edges()
_HEIGHTS = np.array([math.exp(-(edge**2) / 2) for edge in _EDGES])
_SCALES = _EDGES * 2.0**-52


@compiled
def mixed(z: np.uint64) -> np.uint64:
    """Return SplitMix64's hash of a number."""
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@compiled
def seed_lanes(generators: Array, key: Array, first_run: int) -> None:
    """Give the lanes the generators of consecutive runs."""
    for word in range(4):
        for lane in range(generators.shape[1]):
            generators[word, lane] = mixed(key[word] + U(first_run + lane) * U(0x9E3779B97F4A7C15))


@compiled
def _stepped(a: np.uint64, b: np.uint64, c: np.uint64, d: np.uint64) -> tuple[np.uint64, ...]:
    """Return a generator's output and its next state."""
    total = a + d
    output = ((total << U(23)) | (total >> U(41))) + a
    c, d = c ^ a, d ^ b
    return output, a ^ d, b ^ c, c ^ (b << U(17)), (d << U(45)) | (d >> U(19))


@compiled
def fill_bits(generators: Array, bits: Array) -> None:
    """Draw 64 bits in each lane."""
    a, b, c, d = generators[0], generators[1], generators[2], generators[3]
    for i in range(len(bits)):
        bits[i], a[i], b[i], c[i], d[i] = _stepped(a[i], b[i], c[i], d[i])


@compiled
def _bits(g: Array, i: int) -> np.uint64:
    output, g[0, i], g[1, i], g[2, i], g[3, i] = _stepped(g[0, i], g[1, i], g[2, i], g[3, i])
    return output


@compiled
def _uniform(generators: Array, lane: int) -> float:
    """Draw a number strictly between 0 and 1."""
    return float(np.int64(_bits(generators, lane) >> U(11)) | 1) * 2.0**-53


@compiled
def _proposal(bits: np.uint64) -> tuple[np.uint64, float]:
    """Return a layer, from the low bits, and a point across it, from the high ones."""
    layer = bits & U(LAYERS - 1)
    return layer, float((np.int64(bits) >> 11) | 1) * _SCALES[layer]


@compiled
def _settled(generators: Array, lane: int, bits: np.uint64) -> float:
    """Finish a draw whose proposal is not plainly under the density."""
    while True:
        layer, x = _proposal(bits)
        if abs(x) < _EDGES[layer + U(1)]:
            return x
        while layer == 0:
            beyond = -math.log(_uniform(generators, lane)) / TAIL
            if -2 * math.log(_uniform(generators, lane)) > beyond * beyond:
                return math.copysign(TAIL + beyond, x)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + U(1)]
        if low + _uniform(generators, lane) * (high - low) < math.exp(-x * x / 2):
            return x
        bits = _bits(generators, lane)


@compiled
def fill_normal(generators: Array, bits: Array, out: Array) -> None:
    """Draw a standard normal number in each lane."""
    fill_bits(generators, bits)
    lanes, lane = U(len(bits)), U(0)
    while lane < lanes:
        # The rare case stays outside the inner loop, which then keeps to its registers.
        while lane < lanes:
            layer, x = _proposal(bits[lane])
            if abs(x) >= _EDGES[layer + U(1)]:
                break
            out[lane] = x
            lane += U(1)
        if lane < lanes:
            out[lane] = _settled(generators, np.int64(lane), bits[lane])
            lane += U(1)
