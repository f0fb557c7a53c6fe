"""Random numbers as a pure function of (seed, stream, path, counter).

The generator is Philox2x32-10 (Salmon, Moraes, Dror and Shaw, 2011). Its key is the seed, and its
two counter words are the counter and the path's address. The upper half of a longer key enters
every other round.
"""

import math

import numpy as np

from cirrun.native.jit import inline
from cirrun.native.packs import Pack, convert, reinterpret, sqrt, where

# A path's address is its number plus the stream, which takes the top two bits.
TREE, INCREMENTS, AREAS, UNIFORMS = (stream << 30 for stream in range(4))

# Chebyshev interpolants, highest power first, with relative errors below 2e-7.
# −2 ln(1 + f)/f for 1 + f in [√½, √2]:
_LOG = (
    0.197907015,
    -0.322524958,
    0.345564121,
    -0.398266958,
    0.499378139,
    -0.66669212,
    1.0000075,
    -1.99999994,
)
# sin(πt/4)/t and cos(πt/4) in powers of t², for t in [−1, 1]:
_SIN = (-3.59542907e-05, 0.0024900068, -0.0807454347, 0.785398161)
_COS = (-0.000318877475, 0.0158499107, -0.308424252, 0.999999972)
_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_TWO_LN_2 = 1.3862943611198906


@inline
def round_key(seed: int, turn: int) -> int:
    """The key of one of Philox's ten rounds, in its low 32 bits."""
    return (seed ^ (seed >> 32) if turn & 1 else seed) + turn * 0x9E3779B9


@inline
def philox_round(left: Pack, right: Pack, key: int) -> tuple[Pack, Pack]:
    """On 64-bit lanes, whose upper halves are ignored."""
    product = (left & 0xFFFFFFFF) * 0xD256D193
    return (product >> 32) ^ (right ^ key), product


@inline
def philox(seed: int, counter: Pack, address: Pack) -> tuple[Pack, Pack]:
    """Two random 32-bit words a lane. `counter` and `address` are packs of uint64."""
    left = counter
    right = address
    for turn in range(10):
        left, right = philox_round(left, right, round_key(seed, turn))
    return convert(left, np.uint32), convert(right, np.uint32)


@inline
def _horner(x: Pack, coefficients: tuple[float, ...]) -> Pack:
    """A polynomial, with its highest power first."""
    total = x * coefficients[0] + coefficients[1]
    for k in range(2, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inline
def radius_of(first: Pack) -> Pack:
    """√(−2 ln u) for u = (first + ½)/2³², which is written as 2^(k − 32)·(1 + f)."""
    bits = reinterpret(convert(first, np.float32) + 0.5, np.int32)
    k = (bits - _ROOT_HALF) >> 23
    f = reinterpret(bits - (k << 23), np.float32) - 1
    return sqrt(convert(32 - k, np.float32) * _TWO_LN_2 + f * _horner(f, _LOG))


@inline
def on_circle(radius: Pack, second: Pack) -> tuple[Pack, Pack]:
    """The two coordinates of a point at this radius, and at the angle that a word gives.

    The word's top 30 bits give an angle within ±π/4, and its last two choose one of four wedges.
    """
    t = convert(reinterpret((second & 0xFFFFFFFC) | 2, np.int32), np.float32) * 2.0**-31
    radius = reinterpret(reinterpret(radius, np.uint32) ^ (second << 31), np.float32)
    along = radius * _horner(t * t, _COS)
    across = radius * t * _horner(t * t, _SIN)
    swap = (second & 2) == 0
    return where(swap, across, along), where(swap, along, across)


@inline
def box_muller(first: Pack, second: Pack) -> tuple[Pack, Pack]:
    """Two independent float32 normals from two words. They reach 6.76 standard deviations."""
    return on_circle(radius_of(first), second)


@inline
def uniform(word: Pack) -> Pack:
    """Strictly between 0 and 1."""
    return (convert(word, np.float64) + 0.5) * 2.0**-32
