"""Random numbers that depend on no library, so that a saved seed keeps its meaning.

Each run has its own xoshiro256++ generator (Blackman and Vigna), whose state SplitMix64 derives
from a key and the run's number. Normal numbers come from Marsaglia and Tsang's ziggurat, which is
a rejection method and so has the exact tails.
"""

from __future__ import annotations

import math

import numpy as np

from ...._tools._checks import Array
from .._tables import PACK
from ._jit import compiled
from ._packs import absolute, float_from_bits, gather_pairs, load, store, take_lane, true_lanes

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
_BITS_OF_THREE = 0x4008000000000000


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
def _settled(generators: Array, lane: int, bits: np.uint64) -> float:
    """Finish a draw. The low bits propose a layer, and the high ones a point across it."""
    while True:
        layer = bits & U(LAYERS - 1)
        x = float((np.int64(bits) >> 11) | 1) * _SCALES[layer]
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
def draw_normals(generators: Array, bits: Array, out: Array, offset: int) -> None:
    """Draw a standard normal number in each lane, into `out` from `offset` on."""
    fill_bits(generators, bits)
    for lane in range(0, len(bits), PACK):
        edge, inner_edge = gather_pairs(_EDGES, bits, lane, LAYERS - 1)
        # This is the very point of `_settled`. Few processors turn packs of whole numbers into
        # floats, so the bits become the fraction of a float between 2 and 4.
        around_three = float_from_bits((load(bits, lane) >> 12) ^ _BITS_OF_THREE)
        x = (around_three - 3.0 + 2.0**-52) * edge
        store(out, offset + lane, x)
        unsettled = true_lanes(absolute(x) >= inner_edge)
        while unsettled:
            i, unsettled = take_lane(unsettled)
            out[offset + lane + i] = _settled(generators, lane + i, bits[lane + i])
