"""Direct noise: each step's increments are drawn for that step alone, without the tree.

They are a pure function of (seed, path, number of the step). One call of the generator gives two
numbers, which serve two steps in a row.
"""

import math

import numpy as np

from cirrun.native.jit import inline
from cirrun.native.packs import BLOCK, PACK, load, repeated, store, word
from cirrun.native.views import Row, View, scratch
from cirrun.variates.batches import (
    BATCH,
    draw_normals,
    draw_words,
    normals_at,
    set_addresses,
    set_counters,
    words_at,
)
from cirrun.variates.normals import AREAS, INCREMENTS, UNIFORMS, uniform

_PAIRS = 4  # of steps in one batch, which then fits the first-level cache


@inline
def draw_steps(
    seed: int, stream: int, paths: Row, first: int, steps: int, lengths: Row, out: Row
) -> None:
    """Draw ΔW, H or U, as the stream says, for any number of steps of a block of paths.

    `first` is the number of the first step, and is even. `lengths` is [step] and `out` is
    [step, lane]. Both must have room for `steps` rounded up to an even number.
    """
    batch = scratch(np.uint32, BATCH)
    divisor = 12.0 if stream == AREAS else 1.0
    for done in range(0, steps, 2 * _PAIRS):
        pairs = min(_PAIRS, (steps - done + 1) // 2)
        for i in range(0, BLOCK, PACK):
            addresses = word(load(paths, i)) | stream
            for pair in range(pairs):
                set_addresses(batch, pair * BLOCK + i, addresses)
                set_counters(batch, pair * BLOCK + i, repeated((first + done) // 2 + pair))
        if stream == UNIFORMS:
            draw_words(batch, seed, pairs * BLOCK)
        else:
            draw_normals(batch, seed, pairs * BLOCK)

        for pair in range(pairs):
            step = done + 2 * pair
            scale = math.sqrt(lengths[step] / divisor)
            next_scale = math.sqrt(lengths[step + 1] / divisor)
            for i in range(0, BLOCK, PACK):
                if stream == UNIFORMS:
                    first_word, second_word = words_at(batch, pair * BLOCK + i)
                    one = uniform(first_word)
                    other = uniform(second_word)
                else:
                    one, other = normals_at(batch, pair * BLOCK + i)
                    one = one * scale
                    other = other * next_scale
                store(out, step * BLOCK + i, one)
                store(out, (step + 1) * BLOCK + i, other)


# The rows in which `draw_lanes` keeps each path's second number for its next step.
SPARES = {"spare_dW": 1, "spare_H": 1}


@inline
def draw_lanes(seed: int, with_H: bool, use_spares: bool, work: View, lanes: int) -> None:
    """Draw `work.dW`, and `work.H` if wanted, for one step in which each lane has its own h.

    It reads the rows `path`, `steps` (taken so far) and `root_h`. The caller alternates
    `use_spares`, starting with False.
    """
    batch = scratch(np.uint32, BATCH)
    for areas in range(2 if with_H else 1):
        stream = AREAS if areas else INCREMENTS
        scale = math.sqrt(1 / 12) if areas else 1.0
        out = work.H if areas else work.dW
        spare = work.spare_H if areas else work.spare_dW
        if not use_spares:
            for i in range(0, lanes, PACK):
                set_addresses(batch, i, word(load(work.path, i)) | stream)
                set_counters(batch, i, word(load(work.steps, i)))
            draw_normals(batch, seed, lanes)
        for i in range(0, lanes, PACK):
            if use_spares:
                z = load(spare, i)
            else:
                z, other = normals_at(batch, i)
                store(spare, i, other)
            store(out, i, z * scale * load(work.root_h, i))
