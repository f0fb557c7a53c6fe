"""The Brownian path as a dyadic tree: a pure function of (seed, path, time).

A node is an interval of length h with its increment w and its space-time Lévy area H. H is the
mean height of W above its chord, so it is normal with variance h/12 and independent of w. The root
[0, T] is node 1, and the halves of node n are nodes 2n and 2n + 1. The leaves are the 2³² *ticks*.

A node's two normals come from the generator, with the node's number as the counter. They split the
node into its halves. The normals of counter 0 give the root's own w and H.

The functions here serve many paths at once, one a lane. They draw through a batch of
`variates.batches`: set its paths and its nodes, call `draw_normals`, and then `split`.
"""

import math

from cirrun.native.jit import inline
from cirrun.native.packs import BLOCK, PACK, Pack, load, repeated, sqrt, store, word
from cirrun.native.views import Row, at, copy, fill
from cirrun.variates.batches import draw_normals, normals_at, set_addresses, set_counters

DEPTH = 32
TICKS = 2**DEPTH

# A node is kept as four rows of BLOCK lanes: W and ∫W dt at its start, and then its w and H.
NODE = 4 * BLOCK


@inline
def set_paths(batch: Row, start: int, paths: Row, lanes: int) -> None:
    """Give that many of the batch's lanes, from `start` on, to the paths with these numbers."""
    for i in range(0, lanes, PACK):
        set_addresses(batch, start + i, word(load(paths, i)))


@inline
def set_node(batch: Row, start: int, node: int, lanes: int) -> None:
    """Make that many of the batch's lanes, from `start` on, draw the normals of one node."""
    for i in range(start, start + lanes, PACK):
        set_counters(batch, i, repeated(node))


@inline
def draw_root(batch: Row, seed: int, T: float, w: Row, H: Row) -> None:
    """Write w and H of [0, T], for the first BLOCK paths of the batch."""
    set_node(batch, 0, 0, BLOCK)
    draw_normals(batch, seed, BLOCK)
    for i in range(0, BLOCK, PACK):
        z, n = normals_at(batch, i)
        store(w, i, z * math.sqrt(T))
        store(H, i, n * math.sqrt(T / 12))


@inline
def split(batch: Row, i: int, root_h: Pack, w: Pack, H: Pack) -> tuple[Pack, ...]:
    """Return w and H of the left half, and then of the right half, of a node of length root_h².

    The node's normals are those in the batch from lane i on. This is the midpoint rule of
    Jelinčič, Foster and Kidger (2024).
    """
    z, n = normals_at(batch, i)
    z = z * (root_h / 4)
    n = n * (root_h * math.sqrt(1 / 48))
    half = 0.5 * w
    skew = 1.5 * H + z
    mean = 0.25 * H - 0.5 * z
    return half + skew, mean + n, half - skew, mean - n


@inline
def at_end(W: Pack, integral: Pack, h: Pack, w: Pack, H: Pack) -> tuple[Pack, Pack]:
    """Return W and ∫W dt at the end of an interval of length h, from their values at its start."""
    return W + w, integral + h * (W + 0.5 * w + H)


@inline
def between(W: Pack, integral: Pack, W_end: Pack, integral_end: Pack, h: Pack) -> tuple[Pack, Pack]:
    """Return w and H of an interval of length h, from W and ∫W dt at its two ends.

    The rounding error of H is about 1e-16/h, which does no harm since a scheme weights H by h.
    """
    mean = (integral_end - integral) / h
    return W_end - W, mean - 0.5 * (W_end + W)


@inline
def joined_area(W: Pack, H: Pack, length: Pack, w: Pack, area: Pack, h: Pack) -> Pack:
    """Return the Lévy area of an interval (length, W, H) followed by another, (h, w, area)."""
    return (length * (H - 0.5 * w) + h * (area + 0.5 * W)) * (1 / (length + h))


@inline
def load_node(node: Row, i: int) -> tuple[Pack, Pack, Pack, Pack]:
    """Return W and ∫W dt at the node's start, and its w and H, for the pack at lane i."""
    row = at(node, i)
    return load(row, 0), load(row, BLOCK), load(row, 2 * BLOCK), load(row, 3 * BLOCK)


@inline
def store_node(node: Row, i: int, values: tuple[Pack, ...]) -> None:
    """Do the reverse of `load_node`."""
    row = at(node, i)
    store(row, 0, values[0])
    store(row, BLOCK, values[1])
    store(row, 2 * BLOCK, values[2])
    store(row, 3 * BLOCK, values[3])


@inline
def descend_block(
    batch: Row, seed: int, T: float, level: int, index: int, w: Row, H: Row, tick: int, out: Row
) -> None:
    """Find how much W and ∫W dt gain from the start of a node to a tick, for a block of paths.

    The node is the index-th of its level, and has the rows `w` and `H`. The tick is counted from
    time 0, and lies within the node or at its end. `out` has NODE cells, and the two results go
    to its first two rows. In ∫W dt, W is measured from the node's start.
    """
    fill(out, 0.0, 2 * BLOCK)
    copy(w, at(out, 2 * BLOCK), BLOCK)
    copy(H, at(out, 3 * BLOCK), BLOCK)
    size = TICKS >> level
    h = T / (1 << level)
    number = (1 << level) + index
    ticks_left = tick - index * size
    if ticks_left == size:
        for i in range(0, BLOCK, PACK):
            W, integral, w_node, H_node = load_node(out, i)
            store_node(out, i, (*at_end(W, integral, h, w_node, H_node), w_node, H_node))
        return
    while ticks_left:
        set_node(batch, 0, number, BLOCK)
        draw_normals(batch, seed, BLOCK)
        size //= 2
        go_right = ticks_left >= size
        for i in range(0, BLOCK, PACK):
            W, integral, w_node, H_node = load_node(out, i)
            w_left, H_left, w_right, H_right = split(batch, i, sqrt(h), w_node, H_node)
            if go_right:
                store_node(out, i, (*at_end(W, integral, h / 2, w_left, H_left), w_right, H_right))
            else:
                store_node(out, i, (W, integral, w_left, H_left))
        h /= 2
        number *= 2
        if go_right:
            number += 1
            ticks_left -= size
