"""Uniforms and normals for a step that needs several, or an unknown number of them.

A scheme gives each of its variates a slot of its own, from 0 to 2^32 − 1. A rejection sampler
makes several attempts in its slot. Each pair of slot and attempt has its own key for the generator.
"""

from typing import NamedTuple

import numpy as np

from cirrun.native.jit import inline
from cirrun.native.packs import Pack, convert
from cirrun.variates.normals import box_muller, philox

_WORD = np.uint64


class Draws(NamedTuple):
    """Every variate is a pure function of these, and of the slot that the scheme gives it."""

    seed: int  # below 2^63
    path: Pack  # of uint64, below 2^30
    step: int  # counted from 0 along the path


@inline
def _mixed(z: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood 2014), with Stafford's constants."""
    z = z + _WORD(0x9E3779B97F4A7C15)
    z = (z ^ (z >> _WORD(30))) * _WORD(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _WORD(27))) * _WORD(0x94D049BB133111EB)
    return z ^ (z >> _WORD(31))


@inline
def _words(draws: Draws, slot: int, call: int) -> tuple[Pack, Pack]:
    """Two 32-bit words a lane, for the generator's `call`-th use in this slot."""
    # The seed is mixed first, or the streams of neighbouring seeds would be each other's.
    key = _mixed(_mixed(_WORD(draws.seed)) ^ _WORD(slot << 32 | call)) >> _WORD(2)
    step = draws.path & 0 | draws.step  # in every lane
    return philox(np.int64(key), step, draws.path)


@inline
def uniforms(draws: Draws, slot: int, attempt: int, kind: type) -> tuple[Pack, Pack]:
    """Two uniforms of type `kind`: the middles of 2^32 equal cells, which float32 rounds."""
    first, second = _words(draws, slot, 2 * attempt)
    return (convert(first, kind) + 0.5) * 2.0**-32, (convert(second, kind) + 0.5) * 2.0**-32


@inline
def normals(draws: Draws, slot: int, attempt: int) -> tuple[Pack, Pack]:
    """Two float32 normals, independent of the same attempt's uniforms."""
    first, second = _words(draws, slot, 2 * attempt + 1)
    return box_muller(first, second)
