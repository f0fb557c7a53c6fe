"""W and its time integral at any tick, found by descending the tree.

The top levels come from a table, the crown. It is built with the arithmetic of the descent, so its
depth changes the speed and never a result.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cirrun.brownian.tree import DEPTH, TICKS, address, ask, root, split
from cirrun.native.jit import inline, kernel
from cirrun.native.packs import (
    BLOCK,
    PACK,
    Pack,
    aligned,
    convert,
    count,
    load,
    prefetch,
    reinterpret,
    sqrt,
    store,
    where,
    whole,
    word,
)
from cirrun.native.views import Row, View, at, copy, scratch
from cirrun.variates.batches import BATCH, draw_normals, set_addresses, set_counters

Array = NDArray[np.float64]
_NODE = 4 * BLOCK
_DEEPEST_CROWN = 12  # 16 MB a thread. A level more would save only 5% of a descent.


class Noise(NamedTuple):
    """Where a loop gets its increments: the shared path, or direct draws if there is no crown."""

    seed: int  # below 2^63
    first: int  # the number of the first path
    depth: int  # of the crown
    crown: Array  # for each lane and node: W and ∫W at the node's start, then its w and H


def direct(seed: int, first: int) -> Noise:
    return Noise(seed, first, 0, np.empty(0))


def shared(seed: int, first: int, T: float = 0.0, visits: float = 0.0) -> Noise:
    """The BLOCK paths from `first` on, ready for about `visits` look-ups each."""
    if not visits:
        return direct(seed, first)
    depth = min(max(int(math.log2(visits)) - 2, 0), _DEEPEST_CROWN)
    noise = Noise(seed, first, depth, aligned(BLOCK * (2**depth + 1) * 4))
    _grow(noise, T, first + np.arange(float(BLOCK)), aligned(depth + 2, 4, BLOCK))
    return noise


@inline
def _place(depth: int, lane: Pack, slot: Pack) -> Pack:
    """Where a node starts in the crown. A lane's nodes lie together, as it visits them in turn."""
    return ((lane << depth) + lane + slot) << 2


@inline
def _past(W: Pack, integral: Pack, h: float, w: Pack, H: Pack) -> tuple[Pack, Pack]:
    """W and ∫W at the end of an interval, from their values at its start."""
    return W + w, integral + h * (W + 0.5 * w + H)


@inline
def _load_node(rows: Row, i: int) -> tuple[Pack, Pack, Pack, Pack]:
    row = at(rows, i)
    return load(row, 0), load(row, BLOCK), load(row, 2 * BLOCK), load(row, 3 * BLOCK)


@inline
def _store_node(rows: Row, i: int, node: tuple[Pack, ...]) -> None:
    row = at(rows, i)
    store(row, 0, node[0])
    store(row, BLOCK, node[1])
    store(row, 2 * BLOCK, node[2])
    store(row, 3 * BLOCK, node[3])


@kernel
def _grow(noise: Noise, T: float, paths: Array, stack: Array) -> None:
    """Fills the crown in time order. Its last slot is the time T.

    stack[k] holds the node of level k that comes next, and stack[-1] the node being split.
    """
    depth, batch = noise.depth, scratch(np.uint32, BATCH)
    node, crown = at(stack, (depth + 1) * _NODE), at(noise.crown, 0)
    address(batch, 0, at(paths, 0), BLOCK)
    root(batch, noise.seed, T, at(node, 2 * BLOCK), at(node, 3 * BLOCK), BLOCK)
    for i in range(0, BLOCK, PACK):
        W, integral, w, H = _load_node(node, i)
        _store_node(at(stack, 0), i, (*_past(W, integral, T, w, H), W, W))
    for slot in range((1 << depth) + 1):
        top = depth  # the coarsest level with a node that starts here
        while top and not slot >> (depth - top) & 1:
            top -= 1
        copy(at(stack, top * _NODE), node, _NODE if slot else 0)
        for level in range(top, depth if slot < 1 << depth else 0):
            ask(batch, 0, (slot + (1 << depth)) >> (depth - level), BLOCK)
            draw_normals(batch, noise.seed, BLOCK)
            h = T / (1 << level)
            for i in range(0, BLOCK, PACK):
                W, integral, w, H = _load_node(node, i)
                w, H, w_right, H_right = split(batch, i, sqrt(h), w, H)
                right = (*_past(W, integral, h / 2, w, H), w_right, H_right)
                _store_node(at(stack, (level + 1) * _NODE), i, right)
                _store_node(node, i, (W, integral, w, H))
        for lane in range(BLOCK):
            for field in range(4):
                crown[_place(depth, lane, slot) + field] = node[field * BLOCK + lane]


# What `move` needs of a work space, beside `path`, `tick` and `h`. A cursor of zeros is at time 0.
CURSOR = {"W_here": 1, "W_integral": 1}
SCRATCH = {"place": 2, "node": 4}


@inline
def _gather(crown: Row, places: Row, node: Row) -> None:
    for lane in range(PACK):
        place = np.int64(places[lane])
        fields = crown[place], crown[place + 1], crown[place + 2], crown[place + 3]
        node[lane], node[BLOCK + lane], node[2 * BLOCK + lane], node[3 * BLOCK + lane] = fields


@inline
def _descend(
    batch: Row, node: Row, length: float, turns: Pack, levels: int,
    ahead: tuple[Row, Row], levy: bool,
) -> tuple[Pack, Pack]:  # fmt: skip
    """W and ∫W at the end of a way down. Each bit of `turns`, from the top, is 1 for right.

    Meanwhile the next pack's nodes, `ahead`, come into the cache. All at once they would stall.
    """
    W, integral, w, H = _load_node(node, 0)
    root_h, next_root = sqrt(length), sqrt(length / 2)
    for level in range(levels):
        prefetch(ahead[0], ahead[1][2 * level & PACK - 1])
        prefetch(ahead[0], ahead[1][2 * level + 1 & PACK - 1])
        w, H, w_right, H_right = split(batch, level * PACK, root_h, w, H)
        length, root_h, next_root = length / 2, next_root, root_h / 2
        W_right, integral_right = _past(W, integral, length, w, H)
        right, turns = reinterpret(turns, np.int64) < 0, turns + turns
        W, w, H = where(right, W_right, W), where(right, w_right, w), where(right, H_right, H)
        if levy:
            integral = where(right, integral_right, integral)
    return W, integral


@inline
def move(noise: Noise, T: float, work: View, lanes: int, dW: Row, area: Row, levy: bool) -> None:
    """Moves each lane's cursor on by its h, to its tick. Writes that step's ΔW, and H if `levy`.

    The rounding error of H is about 1e-16/h, but schemes use H times h.
    """
    crown, node, batch = at(noise.crown, 0), at(work.node, 0), scratch(np.uint32, BATCH)
    depth, places = noise.depth, reinterpret(at(work.place, 0), np.uint64)
    for i in range(0, lanes, PACK):
        lane, target = whole(load(work.path, i)) - noise.first, whole(load(work.tick, i))
        store(places, i, _place(depth, lane, target >> (DEPTH - depth)))
    for i in range(0, lanes, PACK):
        target = whole(load(work.tick, i))
        bottom = DEPTH  # less if every lane is at the start of a coarser node
        while bottom > depth and count((target << (31 + bottom)) == 0) == PACK:
            bottom -= 1
        levels, addresses = bottom - depth, word(load(work.path, i))
        number = convert((target + TICKS) >> (DEPTH + 1 - bottom), np.uint32)
        for place in range((levels - 1) * PACK, -1, -PACK):
            set_counters(batch, place, number)
            set_addresses(batch, place, addresses)
            number = number >> 1
        draw_normals(batch, noise.seed, levels * PACK)
        _gather(crown, at(places, i), node)
        length, turns = T / (1 << depth), target << (64 - DEPTH + depth)
        ahead = crown, at(places, i + PACK)
        if levy:  # a constant lets the compiler drop ∫W from the other loop
            W, integral = _descend(batch, node, length, turns, levels, ahead, True)
        else:
            W, integral = _descend(batch, node, length, turns, levels, ahead, False)
        W_before = load(work.W_here, i)
        store(dW, i, W - W_before)
        store(work.W_here, i, W)
        if levy:
            mean = (integral - load(work.W_integral, i)) / load(work.h, i)
            store(area, i, mean - 0.5 * (W + W_before))
            store(work.W_integral, i, integral)
