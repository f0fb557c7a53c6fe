"""The loop of an even mesh. Several schemes can share one mesh and its increments."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cirrun.brownian.descent import Noise, move
from cirrun.brownian.tree import TICKS
from cirrun.native.jit import formula, inline, kernel
from cirrun.native.packs import BLOCK, PACK, load, reinterpret, repeated, store, word
from cirrun.native.views import Row, View, add, at, call, copy, fill, scratch
from cirrun.solver.lanes import OWN_ROWS, ROWS, report
from cirrun.solver.state import REPORTED, Array, Integers, Legs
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

HELD = len(REPORTED) * BLOCK  # a job's state and sums
_W = REPORTED.index("W") * BLOCK
DRAWS = -1  # in place of a stream, for a step that draws for itself


class Even(NamedTuple):
    """Schemes on one even mesh, as the loop sees them."""

    h: float  # on the shared path, a whole number of ticks
    extra: int  # the stream of H or U, or DRAWS, or 0
    reseed: int  # the routine that seeds np.random, for a scheme that may call it, or 0
    W: bool  # whether to sum the increments
    jobs: Integers  # [job]: a routine's address, and the form of its state
    constants: Array  # [piece, job]
    starts: Array  # [job, path]. One block of them serves for all.
    given: Array  # the user's own ΔW, as [block, step, lane], or empty


def step_count(length: float, h: float) -> int:
    """Steps of h, then a shorter one. A remainder that is only rounding error is not a step."""
    return max(1, math.ceil(length / h * (1 - 1e-12)))


_step_count = formula(step_count)


def mesh_size(timeline: Any, h: float, given: bool = False) -> int:
    lengths = getattr(timeline, "lengths", timeline)
    if given:
        slack = min(3e-7 * lengths.sum(), 1e-3 * h)
        rounded = np.maximum(np.rint(lengths / h), 1) * h
        lengths = np.where(abs(rounded - lengths) <= slack, rounded, lengths)
    distinct, counts = (
        np.unique(lengths, return_counts=True) if lengths[1:].size else (lengths, [1])
    )
    return sum(int(n) * step_count(length, h) for length, n in zip(distinct, counts, strict=True))


@inline
def draw(seed: int, stream: int, paths: Row, n: int, rows: int, h: float, out: Row) -> None:
    """Noise for steps n to n + rows, from row n % 2 of `out` on."""
    batch, pairs = scratch(np.uint32, BATCH), (n % 2 + rows + 1) // 2
    for i in range(0, BLOCK, PACK):
        addresses = word(load(paths, i)) | stream
        for pair in range(pairs):
            set_addresses(batch, pair * BLOCK + i, addresses)
            set_counters(batch, pair * BLOCK + i, repeated(n // 2 + pair))
    if stream == UNIFORMS:
        draw_words(batch, seed, pairs * BLOCK)
    else:
        draw_normals(batch, seed, pairs * BLOCK)
    scale = math.sqrt(h / 12 if stream == AREAS else h)
    for i in range(0, pairs * BLOCK, PACK):
        if stream == UNIFORMS:
            first, second = words_at(batch, i)
            one, other = uniform(first), uniform(second)
        else:
            one, other = normals_at(batch, i)
            one, other = one * scale, other * scale
        place = i + (i & -BLOCK)
        store(out, place, one)
        store(out, place + BLOCK, other)


@inline
def _drawn(seed: int, plan: Even, work: View, n: int, rows: int) -> tuple[Row, Row]:
    """The two rows of noise that a routine takes, for steps n to n + rows of length h[0]."""
    dW, H = work.dW, work.H
    if plan.extra == DRAWS:
        H[0], H[1] = reinterpret(seed, np.float64), reinterpret(n, np.float64)
        return work.path, H
    for second in range(1 if len(plan.given) else 0, 2 if plan.extra else 1):
        stream, out = (plan.extra, H) if second else (INCREMENTS, dW)
        draw(seed, stream, work.path, n, rows, work.h[0], out)
    return at(dW, n % 2 * BLOCK), at(H, n % 2 * BLOCK)


@kernel
def march_even(
    noise: Noise, legs: Legs, plan: Even, work: View, held: Array, out: Array,
    stop: NDArray[np.bool_],
) -> None:  # fmt: skip
    """Fills out[job, field, path, column]. The shared path has one leg and one block."""
    h, jobs = plan.h, plan.jobs
    for start in range(0, out.shape[2], BLOCK):
        first = noise.first + start
        fill(work.x, 0.0, OWN_ROWS * BLOCK)
        fill(at(held, 0), 0.0, held.size)
        for lane in range(BLOCK):
            work.path[lane] = first + lane
        for j in range(len(jobs)):
            width = plan.starts.shape[1]
            copy(at(plan.starts, j * width + start % width), at(held, j * HELD), BLOCK)
        if plan.reseed:  # no two blocks of a run share a seed
            call(plan.reseed, (), (noise.seed * 0x9E3779B9 + first // BLOCK * 0x2545F491) % 2**32)
        n = 0
        for leg in range(len(legs.length)):
            length = legs.length[leg]
            steps = left = _step_count(length, h)
            while left and not stop[0]:
                rows = max(1, min(ROWS, left - 1))
                k = h if left > 1 else length - (steps - 1) * h
                if len(noise.crown):
                    dW, H = work.dW, work.H
                    fill(work.h, k, BLOCK)
                    for row in range(rows):
                        tick = (n + row + 1) * np.rint(h / length * TICKS) if left > 1 else TICKS
                        fill(work.tick, tick, BLOCK)
                        w, area = at(dW, row * BLOCK), at(H, row * BLOCK)
                        move(noise, length, work, BLOCK, w, area, plan.extra == AREAS)
                else:
                    work.h[0] = k
                    dW, H = _drawn(noise.seed, plan, work, n, rows)
                    if len(plan.given):
                        dW = at(plan.given, start * plan.given.shape[1] + n * BLOCK)
                for j in range(len(jobs)):
                    x = at(held, j * HELD)
                    p = at(
                        plan.constants, (legs.piece[leg] * len(jobs) + j) * plan.constants.shape[2]
                    )
                    call(jobs[j, 0], (x, at(x, BLOCK), work.h, dW, H, p), rows)
                    for i in range(0, rows * BLOCK if plan.W else 0, PACK):
                        add(x, _W + i % BLOCK, load(dW, i))
                n, left = n + rows, left - rows
            for j in range(len(jobs) if legs.column[leg] >= 0 else 0):
                report(at(held, j * HELD), jobs[j, 1], work, noise.first, out[j], legs.column[leg])
