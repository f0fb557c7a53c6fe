"""Reads the whole tree down to one level, in time order, for a block of paths.

Only a *window* of ROWS neighbouring nodes is held for each level. A window is filled by splitting
half of the window above it, so memory grows with the depth and not with the number of nodes.
"""

import numpy as np
from numpy.typing import NDArray

from cirrun.brownian.tree import draw_root, set_node, set_paths, split
from cirrun.native.jit import inline
from cirrun.native.packs import BLOCK, PACK, aligned, load, sqrt, store
from cirrun.native.views import Row, at
from cirrun.variates.batches import draw_normals

ROWS = 8  # nodes in a window: two levels of them fit the first-level cache
_PARENTS = ROWS // 2  # the nodes that are split to fill a window


def empty_windows(finest: int) -> NDArray[np.float64]:
    """Return room for one window a level, as [level, w or H, node·BLOCK + lane]."""
    return aligned(finest + 1, 2, ROWS * BLOCK)


def window_count(level: int) -> int:
    """Return how many windows cover [0, T] at this level."""
    return max(1, 2**level // ROWS)


@inline
def window(windows: Row, level: int) -> tuple[Row, Row]:
    """Return w and H of a level's window, each as [node, lane]."""
    return at(windows, 2 * level * ROWS * BLOCK), at(windows, (2 * level + 1) * ROWS * BLOCK)


@inline
def prepare_batch(batch: Row, paths: Row) -> None:
    """Give the batch to a block of paths, once for each node that `fill_window` splits."""
    for parent in range(_PARENTS):
        set_paths(batch, parent * BLOCK, paths, BLOCK)


@inline
def fill_window(
    batch: Row, seed: int, T: float, windows: Row, level: int, index: int, with_H: bool
) -> int:
    """Fill a level's index-th window from the one above it, and return its number of nodes."""
    w, H = window(windows, level)
    if level == 0:
        draw_root(batch, seed, T, w, H)
        return 1
    nodes_above = 1 << (level - 1)  # which is also the number of the first of them
    parents = min(_PARENTS, nodes_above)
    for parent in range(parents):
        set_node(batch, parent * BLOCK, nodes_above + index * _PARENTS + parent, BLOCK)
    draw_normals(batch, seed, parents * BLOCK)

    root_h = sqrt(T / nodes_above)
    w_above, H_above = window(windows, level - 1)
    for parent in range(parents):
        above = ((index & 1) * _PARENTS + parent) * BLOCK
        left = 2 * parent * BLOCK
        right = left + BLOCK
        for i in range(0, BLOCK, PACK):
            w_left, H_left, w_right, H_right = split(
                batch,
                parent * BLOCK + i,
                root_h,
                load(w_above, above + i),
                load(H_above, above + i),
            )
            store(w, left + i, w_left)
            store(w, right + i, w_right)
            if with_H:
                store(H, left + i, H_left)
                store(H, right + i, H_right)
    return 2 * parents
