"""The reference loop: schemes on dyadic meshes, fed straight from the streamed tree."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cirrun.brownian.stream import ROWS, address_all, fill_window, window, window_count, windows
from cirrun.definitions.constants import H_MAX, constants_of
from cirrun.model.case import Case
from cirrun.native.cancel import SIGNAL
from cirrun.native.jit import inline, kernel
from cirrun.native.packs import BLOCK, PACK, aligned, count, load, store
from cirrun.native.views import Row, at, call, copy, scratch
from cirrun.schemes.definition import Scheme
from cirrun.solver.routines import rows_routine
from cirrun.solver.state import Array, Integers, form_of, observe, start_of, table_of
from cirrun.variates.batches import BATCH

_WINDOWS_A_CALL = 4096  # tens of milliseconds, between looks at the stop signal
_STEP, _SHORTCUT, _LEVEL, _FORM = range(4)  # the columns of the table of jobs


class Dyadic(NamedTuple):
    """A scheme with the step T·2^−level."""

    scheme: Scheme
    case: Any
    level: int


def solve_dyadic(
    jobs: Sequence[Dyadic], seed: int, first: int, blocks: int, every_date: bool = True
) -> Array:
    """X as [job, path, date]. The jobs share one timeline and one pass over the tree."""
    if isinstance(jobs[0].case, Case):
        if len(jobs[0].case.timeline.stops) > 1:
            raise NotImplementedError("dates in the reference")
        older = [job._replace(case=job.case.model) for job in jobs]
        return solve_dyadic(older, seed, first, blocks).swapaxes(0, 1).reshape(len(jobs), -1, 1)
    T, finest = jobs[0].case.T, max(job.level for job in jobs)
    table = np.array([_row(job) for job in jobs])
    constants = table_of([constants_of(s, model, T / 2**level) for s, model, level in jobs])
    held, state, total = windows(finest), aligned(len(jobs) + 1, BLOCK), window_count(finest)
    levy = any(job.scheme.noise == "H" for job in jobs)
    out = np.empty((blocks, len(jobs), BLOCK))
    for block in range(blocks):
        paths = first + block * BLOCK + np.arange(float(BLOCK))
        state[:-1] = [[start_of(s, model.x0)] for s, model, _ in jobs]
        for begin in range(0, total, _WINDOWS_A_CALL):
            end = min(begin + _WINDOWS_A_CALL, total)
            stream(seed, paths, T, held, begin, end, table, constants, state, levy)
            SIGNAL.progress[0] = (block + end / total) / blocks
            SIGNAL.check()
        out[block] = state[:-1]
    return out


def _row(job: Dyadic) -> tuple[int, int, int, int]:
    """A shortcut fails too often if α < 0, and a short pass does not repay compiling it."""
    scheme, model, level = job
    pays = scheme.shortcut and model.alpha >= 0 and level >= 12
    shortcut = rows_routine(scheme, shortcut=True).address if pays else 0
    return rows_routine(scheme).address, shortcut, level, form_of(scheme)


@inline
def _step(job: Row, p: Row, x: Row, before: Row, dW: Row, H: Row, rows: int) -> None:
    arguments = x, x, at(p, H_MAX), dW, H, p
    if job[_SHORTCUT]:
        copy(x, before, BLOCK)
        call(job[_SHORTCUT], arguments, rows)
        numbers = 0
        for i in range(0, BLOCK, PACK):
            numbers += count(load(x, i) == load(x, i))
        if numbers == BLOCK:
            return
        copy(before, x, BLOCK)
    call(job[_STEP], arguments, rows)


@kernel
def stream(
    seed: int, paths: Array, T: float, held: Array, begin: int, end: int,
    jobs: Integers, constants: Array, state: Array, levy: bool,
) -> None:  # fmt: skip
    """Takes the finest level's windows from `begin` to `end`. After the last, state is X."""
    finest, batch = len(held) - 1, scratch(np.uint32, BATCH)
    address_all(batch, at(paths, 0))
    for place in range(begin, end):
        coarsest = finest  # of the levels whose window has run out
        while coarsest and not place >> (finest - coarsest) & 1:
            coarsest -= 1
        for level in range(coarsest, finest + 1):
            index = place >> (finest - level)
            rows = fill_window(batch, seed, T, at(held, 0), level, index, levy or level < finest)
            dW, H = window(at(held, 0), level)
            for j in range(len(jobs)):
                job, p = at(jobs, j * jobs.shape[1]), at(constants, j * constants.shape[1])
                if job[_LEVEL] == level:
                    _step(job, p, at(state, j * BLOCK), at(state, len(jobs) * BLOCK), dW, H, rows)
    for j in range(len(jobs) if end * ROWS >= 1 << finest else 0):
        for i in range(j * BLOCK, (j + 1) * BLOCK, PACK):
            store(state, i, observe(load(state, i), jobs[j, _FORM]))
