"""The two meshes of a multilevel pair, on one Brownian path.

Each mesh is the one that `solve` runs with that step, so each keeps the law that it has alone and
the levels telescope. Both land on every stop, and both see the same B.

Halving meshes are coupled by walking the same trees. For the others, the nodes of both meshes cut
each interval into *segments*. W is drawn directly for one segment after another, and each mesh adds
up the segments of its step under way (Fang and Giles 2020). So neither need contain the other.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cirrun.brownian.descent import direct
from cirrun.brownian.direct import draw_lanes, draw_steps
from cirrun.brownian.tree import TICKS, joined_area
from cirrun.definitions.constants import Constants
from cirrun.model.case import Case
from cirrun.native.cancel import SIGNAL
from cirrun.native.jit import inline, kernel
from cirrun.native.packs import BLOCK, PACK, count, load, sqrt, store, where
from cirrun.native.views import Row, View, add, at, call, copy, fill, layout, space
from cirrun.solver.adaptive import AdaptivePlan, adaptive_plan, constants_of_piece, take_step
from cirrun.solver.even import (
    NO_EXTRA,
    EvenMesh,
    EvenPlan,
    add_to_W,
    constants_of_job,
    even_mesh,
    even_plan,
    reseed_block,
    start_job,
)
from cirrun.solver.intervals import Intervals, intervals_of
from cirrun.solver.lanes import LANES, block_count, number_paths, starting_states
from cirrun.solver.method import Method
from cirrun.solver.output import Output, Paths, Report, key_of_B, record
from cirrun.solver.routines import rows_routine
from cirrun.solver.ruled import choose_steps, compact, record_lanes, start_lanes, write_counts
from cirrun.solver.solve import solve
from cirrun.solver.state import COUNTS, SUMS, Array, Flag, Track
from cirrun.variates.normals import AREAS, INCREMENTS


class Pair(NamedTuple):
    """The same paths on two meshes."""

    fine: Paths
    coarse: Paths
    steps: Array  # [path]: of both. A node that one mesh takes over from the other is no step.


def solve_pair(
    method: Method,
    case: Case,
    fine: float,
    coarse: float,
    seed: int,
    first: int,
    blocks: int,
    track: Track,
    paths: int | None = None,
) -> Pair:
    """Run a method with the two steps `fine` and `coarse`, which are as the h of `solve`.

    It takes that many blocks of paths from number `first` on, or else exactly `paths` of them. The
    scheme must be strong, or else have the exact law.
    """
    paths = blocks * BLOCK if paths is None else paths
    if method.halves:
        noise = direct(seed, first)
        both = [solve(method, case, h, noise, track=track, paths=paths) for h in (fine, coarse)]
        return Pair(both[0], both[1], both[0].steps + both[1].steps)
    intervals = intervals_of(case)
    numbers = range(first, first + paths)
    report = Report(case, intervals, track, numbers, meshes=2, slots=2, key=key_of_B(seed))
    run = _ruled_pair if method.adaptive_on(case) else _even_pair
    counts, steps = run(method, case, (fine, coarse), track, seed, intervals, report.output)
    SIGNAL.check()
    return Pair(report.paths(0, counts[0]), report.paths(1, counts[1]), steps[:paths])


# Even meshes


class _Side(NamedTuple):
    """One of two even meshes."""

    mesh: EvenMesh
    plan: EvenPlan
    adopt: int  # for a scheme with the exact law, the address of `_adopt`'s routine. Otherwise 0.


# A side has the rows of SUMS, and then ΔW and H of its step under way.
_STEP_DW = len(SUMS) * BLOCK
_STEP_H = _STEP_DW + BLOCK
_EVEN_PAIR = layout(
    dict.fromkeys(("fine", "coarse"), len(SUMS) + 2)
    | {"exact": len(SUMS)}  # the path of a scheme with the exact law, through every segment
    | {"path": 1, "h": 1, "dW": 2, "H": 2}  # the noise of two segments
)
_TIE = 1e-13  # nodes that are closer than this share of the interval differ only by rounding


def _adopt(x: float, h: float, dW: float, new: float, p: Constants) -> float:
    """Stand in for a scheme's step, so that its routine sums the integrals between given ends."""
    return new


def _even_pair(
    method: Method,
    case: Case,
    steps: tuple[float, float],
    track: Track,
    seed: int,
    intervals: Intervals,
    output: Output,
) -> tuple[Array, Array]:
    """Fill the output. Return the counts as [mesh, COUNTS, path], and the steps of both."""
    adopt = 0
    if method.scheme.skips:
        adopt = rows_routine(replace(method.scheme, shortcut=_adopt), track, shortcut=True).address
    fine, coarse = (
        _Side(even_mesh(intervals, h), even_plan([method], case, h, track), adopt) for h in steps
    )
    segments = np.zeros(1)
    work = space(_EVEN_PAIR)
    run_even_pair(seed, intervals, fine, coarse, output, segments, work, SIGNAL.stop)
    counts = np.zeros((2, len(COUNTS), output.paths))
    counts[0, 0] = fine.mesh.steps.sum()
    counts[1, 0] = coarse.mesh.steps.sum()
    return counts, np.full(output.paths, segments[0]) if adopt else counts[0, 0] + counts[1, 0]


@kernel
def run_even_pair(
    seed: int,
    intervals: Intervals,
    fine: _Side,
    coarse: _Side,
    output: Output,
    segments: Array,
    work: View,
    cancel: Flag,
) -> None:
    """Take both even meshes over the intervals, and write the number of segments to segments[0].

    A scheme with the exact law follows no given W. It steps once over each segment, and both meshes
    adopt its states.
    """
    plan = fine.plan
    for block in range((output.paths + BLOCK - 1) // BLOCK):
        first = output.first + block * BLOCK
        start_job(plan, 0, block, work.fine)
        start_job(plan, 0, block, work.coarse)
        start_job(plan, 0, block, work.exact)
        number_paths(work.path, first)
        reseed_block(plan, seed, first)
        segment = 0  # counted from time 0
        for stop in range(len(intervals.length)):
            length = intervals.length[stop]
            fine_steps = 0
            coarse_steps = 0
            now = 0.0  # since the interval's start
            while now < length:
                if cancel[0]:
                    return
                end = min(
                    _node(fine.mesh, intervals, stop, fine_steps + 1),
                    _node(coarse.mesh, intervals, stop, coarse_steps + 1),
                )
                dW, H = _draw_segment(seed, plan.extra_stream, segment, end - now, work)
                if fine.adopt:
                    work.h[0] = end - now
                    p = constants_of_job(plan, intervals.piece[stop], 0)
                    call(plan.routines[0], (work.exact, at(work.exact, BLOCK), work.h, dW, H, p), 1)
                drawn = now, end, dW, H
                fine_steps += _follow_even(
                    fine, work.fine, intervals, stop, fine_steps, drawn, work
                )
                coarse_steps += _follow_even(
                    coarse, work.coarse, intervals, stop, coarse_steps, drawn, work
                )
                segment += 1
                now = end
            for mesh in range(2):
                sums = work.coarse if mesh else work.fine
                record(output, stop, mesh, block, mesh, sums, plan.forms[0])
        segments[0] = segment


@inline
def _node(mesh: EvenMesh, intervals: Intervals, stop: int, steps: int) -> float:
    """Return the time since the interval's start after that many of the mesh's steps."""
    return steps * mesh.h if steps < mesh.steps[stop] else intervals.length[stop]


@inline
def _draw_segment(
    seed: int, extra_stream: int, segment: int, length: float, work: View
) -> tuple[Row, Row]:
    """Return a segment's ΔW, and its H or U. They are drawn two at a time, for a length of 1."""
    if segment % 2 == 0:
        fill(work.h, 1.0, 2)
        for extra in range(1 if extra_stream == NO_EXTRA else 2):
            stream = extra_stream if extra else INCREMENTS
            draw_steps(seed, stream, work.path, segment, 2, work.h, work.H if extra else work.dW)
    dW = at(work.dW, segment % 2 * BLOCK)
    H = at(work.H, segment % 2 * BLOCK)
    root = math.sqrt(length)
    for i in range(0, BLOCK, PACK):
        store(dW, i, load(dW, i) * root)
        if extra_stream == AREAS:
            store(H, i, load(H, i) * root)
    return dW, H


@inline
def _follow_even(
    side: _Side,
    rows: Row,
    intervals: Intervals,
    stop: int,
    taken: int,
    segment: tuple[float, float, Row, Row],
    work: View,
) -> int:
    """Add a segment to the step under way. If that completes the step, take it and return 1.

    The mesh has `taken` steps of this interval behind it. The segment is its two ends, ΔW and H.
    """
    now, end, dW, H = segment
    start = _node(side.mesh, intervals, stop, taken)
    so_far = max(now - start, 0.0)
    carried = 1.0 if so_far > 0 else 0.0
    with_H = side.plan.extra_stream == AREAS and not side.adopt
    for i in range(0, BLOCK, PACK):
        W = load(rows, _STEP_DW + i) * carried
        w = load(dW, i)
        store(rows, _STEP_DW + i, W + w)
        if with_H:
            area = joined_area(W, load(rows, _STEP_H + i), so_far, w, load(H, i), end - now)
            store(rows, _STEP_H + i, area)
    if _node(side.mesh, intervals, stop, taken + 1) - end > _TIE * intervals.length[stop]:
        return 0

    work.h[0] = side.mesh.h if taken + 1 < side.mesh.steps[stop] else side.mesh.last[stop]
    routine = side.adopt if side.adopt else side.plan.routines[0]
    extra = at(work.exact, 0) if side.adopt else at(rows, _STEP_H)
    p = constants_of_job(side.plan, intervals.piece[stop], 0)
    call(routine, (rows, at(rows, BLOCK), work.h, at(rows, _STEP_DW), extra, p), 1)
    if side.plan.sums_W:
        add_to_W(rows, at(rows, _STEP_DW), 1)
    return 1


# Ruled meshes
#
# Each mesh has a work space, and so has the *clock*, whose `tick` is the time up to which W has
# been drawn and whose `steps` counts the segments. In each, `place` holds the tick at which the
# step or the segment began. A mesh keeps ΔW and H of its step under way in the rows of the cursor,
# `W_now` and `W_integral`, which direct noise does not use and which move with the path.


def _ruled_pair(
    method: Method,
    case: Case,
    steps: tuple[float, float],
    track: Track,
    seed: int,
    intervals: Intervals,
    output: Output,
) -> tuple[Array, Array]:
    """Fill the output. Return the counts as [mesh, COUNTS, path], and the steps of both."""
    plans, constants = zip(*(adaptive_plan(method, case, h, track) for h in steps), strict=True)
    starts = starting_states(method.scheme, case.model.x0)
    counts = np.empty((2 * len(COUNTS), block_count(output.paths), BLOCK))
    spaces = space(LANES), space(LANES), space(LANES)
    run_ruled_pair(seed, intervals, plans, constants, starts, output, counts, spaces, SIGNAL.stop)
    by_mesh = counts.reshape(2, len(COUNTS), -1)
    return by_mesh, by_mesh[0, 0] + by_mesh[1, 0]


@kernel
def run_ruled_pair(
    seed: int,
    intervals: Intervals,
    plans: tuple[AdaptivePlan, AdaptivePlan],
    constants: tuple[Array, Array],
    starts: Array,
    output: Output,
    counts: Array,
    spaces: tuple[View, View, View],
    cancel: Flag,
) -> None:
    """Take both ruled meshes over the intervals, and fill `counts`: [mesh·COUNTS, block, lane].

    Each lane moves on to whichever of its two next nodes comes first, and that mesh takes its
    step. A rule sees only the state, so the mesh that waits chooses the same step again.
    """
    clock = spaces[2]
    for block in range(counts.shape[1]):
        first = output.first + block * BLOCK
        for k in range(3):
            start_lanes(spaces[k], at(starts, 0), first)
        for stop in range(len(intervals.length)):
            tick = intervals.span[stop] / TICKS
            piece = intervals.piece[stop]
            p = (
                constants_of_piece(plans[0], constants[0], piece),
                constants_of_piece(plans[1], constants[1], piece),
            )
            for k in range(3):
                fill(spaces[k].tick, 0.0, BLOCK)
                fill(spaces[k].W_integral, 0.0, BLOCK)  # a lane that waited at the stop holds 0/0
            lanes = BLOCK
            use_spares = False
            while lanes:
                if cancel[0]:
                    return
                for k in range(2):
                    copy(spaces[k].tick, spaces[k].place, lanes)
                    choose_steps(plans[k], p[k], tick, float(TICKS), spaces[k], lanes)
                under_way = _advance_clock(spaces[0], spaces[1], clock, tick, lanes)
                draw_lanes(seed, plans[0].with_H, use_spares, clock, lanes)
                use_spares = not use_spares
                for k in range(2):
                    _follow_ruled(plans[k], p[k], spaces[k], clock, tick, lanes)
                before = lanes
                for k in range(3):  # all three arrive together, so their lanes move alike
                    lanes = compact(spaces[k], float(TICKS), before, under_way)
            for k in range(2):
                record_lanes(plans[k], output, stop, k, block, spaces[k])
        for k in range(2):
            write_counts(spaces[k], first, counts, k, block)


@inline
def _advance_clock(fine: View, coarse: View, clock: View, tick: float, lanes: int) -> int:
    """Move the clock to the next node of either mesh. Return the lanes still short of the stop."""
    under_way = 0
    for i in range(0, lanes, PACK):
        now = load(clock.tick, i)
        fine_goal = load(fine.tick, i)
        coarse_goal = load(coarse.tick, i)
        end = where(fine_goal < coarse_goal, fine_goal, coarse_goal)
        store(clock.place, i, now)
        store(clock.tick, i, end)
        store(clock.h, i, (end - now) * tick)
        store(clock.root_h, i, sqrt((end - now) * tick))
        add(clock.steps, i, where(end > now, 1.0, 0.0))
        under_way += count(end < TICKS)
    return under_way


@inline
def _follow_ruled(
    plan: AdaptivePlan, constants: Row, mesh: View, clock: View, tick: float, lanes: int
) -> None:
    """Add the clock's segment to each step under way, and take the steps that it completes."""
    for i in range(0, lanes, PACK):
        start = load(mesh.place, i)
        so_far = (load(clock.place, i) - start) * tick
        W = where(so_far > 0, load(mesh.W_now, i), 0.0)
        w = load(clock.dW, i)
        store(mesh.W_now, i, W + w)
        if plan.with_H:
            H = load(mesh.W_integral, i)
            area = joined_area(W, H, so_far, w, load(clock.H, i), load(clock.h, i))
            store(mesh.W_integral, i, area)
        goal = load(mesh.tick, i)
        is_complete = goal == load(clock.tick, i)
        store(mesh.tick, i, where(is_complete, goal, start))
        store(mesh.h, i, where(is_complete, load(mesh.h, i), 0.0))
    take_step(plan, constants, mesh, mesh.W_now, mesh.W_integral, lanes)
