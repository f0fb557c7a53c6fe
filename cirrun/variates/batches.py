"""The generator over many lanes at once, in passes that are short enough to keep a processor busy.

A batch is work space, made by `scratch(np.uint32, BATCH)`. It has four rows: counters, addresses,
and two of results. A kernel sets the first two for at most MOST lanes, calls `draw_words` or
`draw_normals`, and reads the results. The numbers are those of `normals`.
"""

import numpy as np

from cirrun.native.jit import inline, subroutine
from cirrun.native.packs import PACK, Pack, convert, load, load_some, reinterpret, store
from cirrun.native.views import Row, align_stack, at
from cirrun.variates.normals import on_circle, philox_round, radius_of, round_key

MOST = 1024  # lanes in a batch
_ROW = MOST + 80  # the passes run on to the end of their last group of lanes
BATCH = 4 * _ROW
_COUNTER, _ADDRESS, _ONE, _OTHER = range(0, BATCH, _ROW)
_VECTOR = PACK // 4  # the 64-bit numbers in one register
_RADII = 32  # lanes, so that four chains of Horner's rule hide each other's waits on AVX2
_Chains = tuple[Pack, Pack, Pack, Pack]  # Philox's two words for the even lanes, and for the odd


@inline
def set_counters(batch: Row, i: int, counters: Pack) -> None:
    store(batch, _COUNTER + i, counters)


@inline
def set_addresses(batch: Row, i: int, addresses: Pack) -> None:
    store(batch, _ADDRESS + i, addresses)


@inline
def words_at(batch: Row, i: int) -> tuple[Pack, Pack]:
    return load(batch, _ONE + i), load(batch, _OTHER + i)


@inline
def normals_at(batch: Row, i: int) -> tuple[Pack, Pack]:
    row = reinterpret(at(batch, i), np.float32)
    return convert(load(row, _ONE), np.float64), convert(load(row, _OTHER), np.float64)


@inline
def _load_chains(pairs: Row) -> _Chains:
    """Two neighbouring lanes are one 64-bit number, so to part them takes no shuffle."""
    counters = load_some(pairs, _COUNTER // 2, _VECTOR)
    addresses = load_some(pairs, _ADDRESS // 2, _VECTOR)
    return counters, addresses, counters >> 32, addresses >> 32


@inline
def _round(chains: _Chains, key: int) -> _Chains:
    even = philox_round(chains[0], chains[1], key)
    odd = philox_round(chains[2], chains[3], key)
    return even[0], even[1], odd[0], odd[1]


@inline
def _two_rounds(groups: tuple[_Chains, ...], seed: int, turn: int) -> tuple[_Chains, ...]:
    """Takes three groups through the rounds `turn` and `turn + 1`, side by side."""
    key = round_key(seed, turn)
    next_key = round_key(seed, turn + 1)
    a, b, c = _round(groups[0], key), _round(groups[1], key), _round(groups[2], key)
    return _round(a, next_key), _round(b, next_key), _round(c, next_key)


@inline
def _store_chains(pairs: Row, chains: _Chains) -> None:
    """Joins the even and the odd lanes again."""
    store(pairs, _ONE // 2, chains[0] & 0xFFFFFFFF | chains[2] << 32)
    store(pairs, _OTHER // 2, chains[1] & 0xFFFFFFFF | chains[3] << 32)


@subroutine
def draw_words(batch: Row, seed: int, lanes: int) -> None:
    """Two 32-bit words for each lane, which `words_at` reads.

    Six chains of rounds at a time are the most that AVX2's registers hold.
    """
    align_stack()
    for i in range(0, lanes // 2, 3 * _VECTOR):
        pairs = at(reinterpret(batch, np.uint64), i)
        groups = (
            _load_chains(pairs),
            _load_chains(at(pairs, _VECTOR)),
            _load_chains(at(pairs, 2 * _VECTOR)),
        )
        # Written out, since as a loop the chains spill from the registers.
        groups = _two_rounds(_two_rounds(groups, seed, 0), seed, 2)
        a, b, c = _two_rounds(_two_rounds(_two_rounds(groups, seed, 4), seed, 6), seed, 8)
        _store_chains(pairs, a)
        _store_chains(at(pairs, _VECTOR), b)
        _store_chains(at(pairs, 2 * _VECTOR), c)


@subroutine
def draw_normals(batch: Row, seed: int, lanes: int) -> None:
    """Two independent normals for each lane, which `normals_at` reads."""
    align_stack()
    draw_words(batch, seed, lanes)
    words = reinterpret(batch, np.uint32)
    floats = reinterpret(batch, np.float32)
    for i in range(0, lanes, _RADII):
        store(floats, _ONE + i, radius_of(load_some(words, _ONE + i, _RADII)))
    for i in range(0, lanes, PACK):
        one, other = on_circle(load(floats, _ONE + i), load(words, _OTHER + i))
        store(floats, _ONE + i, one)
        store(floats, _OTHER + i, other)
