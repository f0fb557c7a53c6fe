"""The loop of a halving mesh: a depth-first walk of the Brownian tree, steered by a rule.

For one path on one interval, the mesh is this recursion, started at the root:

    visit(node):
        if the rule accepts the node as a step, or the node is at the tree's greatest depth:
            take the step
        else:
            visit(left half)
            visit(right half)

The rule sees the path's state and the node's length and noise. A node longer than h_max is always
refused. Every mesh on a tree sees the same W, however it halves.

**Without recursion.** A lane holds its *present node* and a stack of the right halves that it has
still to visit, at most one for each level. So memory does not grow with the number of steps. The
lanes work in *rounds*. In a round, each lane that is refused moves to its left half and is judged
again. Then each lane that is accepted takes its step and pops its next node. Paths differ a lot in
their number of steps, so a lane that has finished a path takes the next one that waits.

**Stops.** With direct noise each interval has a tree of its own. On the shared path all lie on the
one tree over [0, T], and a node can reach beyond the interval. The *step* that such a node offers
is then only its part within the interval, and a node with no such part is passed over. The noise of
a cut step follows from W and ∫W dt at its ends, which are found beforehand for each stop.

**Walks.** The scheme's routine takes one set of parameters for all lanes. So the intervals are
grouped into *walks*, each on one tree and within one piece. In a walk a lane goes on from stop to
stop by itself. All paths finish one walk before the next begins.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cirrun.brownian.descent import Noise
from cirrun.brownian.tree import (
    DEPTH,
    NODE,
    TICKS,
    at_end,
    between,
    descend_block,
    draw_root,
    set_paths,
    split,
)
from cirrun.native.jit import inline, kernel
from cirrun.native.packs import (
    BLOCK,
    PACK,
    Pack,
    aligned,
    convert,
    count,
    load,
    reinterpret,
    sqrt,
    store,
    where,
)
from cirrun.native.views import Row, View, at, call, copy, fill, layout, scratch
from cirrun.solver.adaptive import (
    RULE,
    AdaptivePlan,
    constants_of_piece,
    log_step,
    show_state,
    take_step,
)
from cirrun.solver.intervals import Intervals
from cirrun.solver.lanes import block_count, number_paths
from cirrun.solver.output import Output, record
from cirrun.solver.state import COUNTS, SUMS, Array, Flag, Integers
from cirrun.variates.batches import BATCH, draw_normals, set_counters
from cirrun.variates.seeds import key_of

WIDTH = 96  # lanes: whole groups for the generator, and few enough for the first-level cache
LONGEST_WALK = 32  # intervals. It bounds the memory, and changes no result.

_STATE_ROWS = len(SUMS) + len(COUNTS)  # which a path brings to a lane, and takes away
_LEVEL = 2 * WIDTH  # the cells of one level of the stack: a row of w, and a row of H
_NO_PATH = -1.0

# These rows move with a path from lane to lane. `number` and `push` hold the bits of integers.
_OF_NODE = {
    "number": 1,  # of the present node
    "length": 1,  # of that node, or 0 in a lane that has finished its interval
    "push": 1,  # where the level below that node starts in the stack
    "remaining": 1,  # the intervals of the walk that follow the present one
}
# So do these, if steps are cut. Each has a row of ticks, a row of W and a row of ∫W dt.
_OF_CUT = {"node_start": 3, "interval_start": 3, "interval_end": 3}
_NODE_ROWS = sum(_OF_NODE.values())
_CUT_ROWS = sum(_OF_CUT.values())

TREE_LANES = layout(
    _OF_NODE
    | _OF_CUT
    | {"pop": 1}  # where the next node's level starts in the stack, as an integer's bits
    | {"right_w": 1, "right_H": 1}  # the right half, on its way to the stack
    | {"cut_h": 1, "cut_dW": 1, "cut_H": 1}  # the part of the present node within the interval
    # [level, w or H, lane]. The root is never pending, so level 0 holds the present node.
    | {"stack": block_count((DEPTH + 2) * _LEVEL)}
)


class Walks(NamedTuple):
    """The intervals in groups, and what is kept of each path while others have the lanes.

    The intervals of a walk are counted backwards here: 0 is its last, and 1 the one before.
    """

    bounds: Integers  # [walk + 1]: the first interval of each walk, and then their number
    keys: Integers  # [walk]: the seed of its tree
    cuts: bool  # whether a tree holds more than one interval
    shortest: float  # the share of the tree at which halving has to stop
    states: Array  # [interval, block, SUMS and COUNTS, lane]: at its end. A walk starts from 0.
    roots: Array  # [block, w or H, lane]
    at_stops: Array  # [interval + 1, block, W or ∫W dt, lane]: at its end, if steps are cut


def plan_walks(intervals: Intervals, noise: Noise, depth: int, starts: Array, paths: int) -> Walks:
    """Group the intervals into walks. `starts` is the state at time 0, as [block, lane]."""
    stops = len(intervals.length)
    cuts = noise.is_shared and stops > 1
    if cuts:
        changes = np.flatnonzero(np.diff(intervals.piece)) + 1
        bounds = np.union1d(np.arange(0, stops, LONGEST_WALK), np.append(changes, stops))
        keys = np.full(len(bounds) - 1, noise.seed)
    else:
        bounds = np.arange(stops + 1)
        keys = np.array(_own_keys(noise.seed, stops))
    longest = int(np.diff(bounds).max())
    blocks = block_count(paths)
    states = aligned(longest, blocks, _STATE_ROWS, BLOCK)
    states[0, :, 0] = starts
    return Walks(
        bounds=bounds.astype(np.int64),
        keys=keys.astype(np.int64),
        cuts=cuts,
        shortest=2.0**-depth,
        states=states,
        roots=aligned(blocks, 2, BLOCK),
        at_stops=aligned(longest + 1 if cuts else 0, blocks, 2, BLOCK),
    )


@lru_cache(maxsize=4)
def _own_keys(seed: int, stops: int) -> tuple[int, ...]:
    """Return a seed for each interval's tree. The first is that of the shared path."""
    return (seed, *(key_of(seed, "leg", stop) for stop in range(1, stops)))


def step_counts(walks: Walks) -> Array:
    """Return [COUNTS, path], once the loop has run."""
    return walks.states[0, :, len(SUMS) :].swapaxes(0, 1).reshape(len(COUNTS), -1)


class _Walk(NamedTuple):
    """The walk under way."""

    key: int
    T: float  # the length of its tree
    h_min: float
    intervals: int  # how many it has
    last: int  # the number of the last of them
    cuts: bool


@kernel
def run_halving(
    intervals: Intervals,
    walks: Walks,
    plan: AdaptivePlan,
    constants: Array,
    output: Output,
    log: Array,
    work: View,
    tree: View,
    cancel: Flag,
) -> None:
    """Take a method over the intervals, one walk after another.

    `constants` is [piece, part, constant]. This fills the first path's `log` unless that is empty.
    """
    batch = scratch(np.uint32, BATCH)
    for number in range(len(walks.keys)):
        first = walks.bounds[number]
        last = walks.bounds[number + 1] - 1
        T = intervals.span[first]
        walk = _Walk(walks.keys[number], T, T * walks.shortest, last + 1 - first, last, walks.cuts)
        p = constants_of_piece(plan, constants, intervals.piece[first])
        _draw_roots_and_stops(batch, walk, intervals, walks, output.first, work)

        fill(work.path, _NO_PATH, WIDTH)
        fill(tree.length, 0.0, WIDTH)
        waiting = 0  # the next path that has had no lane yet
        busy = WIDTH  # the lanes in use, which are always the first ones
        lanes = WIDTH  # the same, rounded up to whole packs
        finished = WIDTH  # the lanes that finished an interval in the last round
        while True:
            if cancel[0]:
                return
            if finished:
                waiting, busy = _reassign(walk, intervals, walks, output, waiting, busy, work, tree)
                if not busy:
                    break
                lanes = (busy + PACK - 1) & -PACK
                set_paths(batch, 0, work.path, lanes)
            finished = _round(batch, walk, plan, p, work, tree, lanes)
            if len(log):
                log_step(log, output.first, plan.form, work, lanes)

        for stop in range(first, last + 1):
            for block in range(len(walks.roots)):
                sums = _cells(walks.states, last - stop, block * BLOCK)
                record(output, stop, 0, block, block, sums, plan.form)


@inline
def _round(
    batch: Row, walk: _Walk, plan: AdaptivePlan, constants: Row, work: View, tree: View, lanes: int
) -> int:
    """Let each lane halve once and then step once. Return how many finish their interval."""
    # The rows of the step that the present node offers.
    h = at(tree.cut_h, 0) if walk.cuts else at(tree.length, 0)
    dW = at(tree.cut_dW, 0) if walk.cuts else at(tree.stack, 0)
    H = at(tree.cut_H, 0) if walk.cuts else at(tree.stack, WIDTH)
    question = work.shown, work.answer, h, dW, H, at(constants, RULE * plan.width)

    show_state(work, plan.form, plan.rule_takes_root, lanes)
    for has_halved in range(2):
        if walk.cuts:
            _cut_to_interval(walk.T, tree, lanes)
        call(plan.rule, question, lanes)
        if not has_halved:
            _halve_refused(batch, walk, plan.h_max, h, work, tree, lanes)
    finished = _accept(walk, plan.h_max, h, work, tree, lanes)
    take_step(plan, constants, work, dW, H, lanes)
    _pop(tree, lanes)
    return finished


@inline
def _is_refused(h_max: float, h: Pack, work: View, i: int) -> Pack:
    """Return where the step is refused. A failed path, whose state is NaN, is not refined.

    The rule's routine answers h to accept a step, and 0 to refuse it.
    """
    shown = load(work.shown, i)
    return (h > h_max) | ((load(work.answer, i) < h) & (shown == shown))


@inline
def _halve_refused(
    batch: Row, walk: _Walk, h_max: float, h: Row, work: View, tree: View, lanes: int
) -> None:
    """Move each lane whose step is refused to the left half of its node, and push the right half.

    Every lane's node is split, since that costs less than to pick out the refused ones.
    """
    stack = tree.stack
    numbers = reinterpret(tree.number, np.uint64)
    for i in range(0, lanes, PACK):
        set_counters(batch, i, convert(load(numbers, i), np.uint32))
    draw_normals(batch, walk.key, lanes)
    for i in range(0, lanes, PACK):
        length = load(tree.length, i)
        w = load(stack, i)
        H = load(stack, WIDTH + i)
        halves = _is_refused(h_max, load(h, i), work, i) & (length > walk.h_min)
        w_left, H_left, w_right, H_right = split(batch, i, sqrt(length), w, H)
        store(stack, i, where(halves, w_left, w))
        store(stack, WIDTH + i, where(halves, H_left, H))
        store(tree.right_w, i, w_right)
        store(tree.right_H, i, H_right)
        store(tree.length, i, where(halves, 0.5 * length, length))
        number = load(numbers, i)
        store(numbers, i, where(halves, number + number, number))
    push = reinterpret(tree.push, np.int64)
    for lane in range(lanes):  # the level below a lane's node is free, whether or not it halves
        cell = at(stack, push[lane] + lane)
        cell[0] = tree.right_w[lane]
        cell[WIDTH] = tree.right_H[lane]


@inline
def _accept(walk: _Walk, h_max: float, h: Row, work: View, tree: View, lanes: int) -> int:
    """Set `work.h` where the step is accepted, and give those lanes their next node.

    That node's noise stays on the stack until `_pop`. Returns how many lanes finish their interval.
    """
    finished = 0
    root_exponent = reinterpret(walk.T, np.int64) >> 52
    numbers = reinterpret(tree.number, np.uint64)
    for i in range(0, lanes, PACK):
        length = load(tree.length, i)
        step = load(h, i)
        refused = _is_refused(h_max, step, work, i)
        accepted = (length > 0) & ~(refused & (length > walk.h_min))
        store(work.h, i, where(accepted, step, 0.0))
        store(work.at_floor, i, where(refused, 1.0, 0.0))

        number = load(numbers, i)
        next_number, growth = _next_node(number)
        finishes = accepted & (next_number == 1)  # only the root follows the last node
        if walk.cuts:
            finishes = accepted & _pass_node(walk.T, accepted, tree, i)
        finished += count(finishes)
        length = where(finishes, 0.0, where(accepted, length * growth, length))
        store(tree.length, i, length)
        store(numbers, i, where(accepted, next_number, number))

        level = root_exponent - _exponent(length)
        place = where(length > 0, level * _LEVEL, 0)
        store(reinterpret(tree.push, np.uint64), i, place + _LEVEL)
        store(reinterpret(tree.pop, np.uint64), i, where(accepted, place, 0))
    return finished


@inline
def _next_node(number: Pack) -> tuple[Pack, Pack]:
    """Return the node that a depth-first walk visits after this one, and how much longer it is.

    A left half is followed by its sibling, number + 1. After a right half the walk first climbs
    one level for each trailing zero bit of number + 1. So node 11 is followed by 12/4, which is 3.
    """
    after = number + 1
    lowest_bit = after & (0 - after)
    # The same as a float, by way of the mantissa of 2^52, since AVX2 cannot convert it directly.
    growth = reinterpret(lowest_bit | 0x4330000000000000, np.float64) - 2.0**52
    return after >> (_exponent(growth) - 1023), growth


@inline
def _exponent(x: Pack) -> Pack:
    """Return ⌊log₂ x⌋ + 1023, for a positive x."""
    return reinterpret(x, np.uint64) >> 52


@inline
def _pop(tree: View, lanes: int) -> None:
    """Fetch the noise of each lane's next node. A lane that has not stepped fetches its own."""
    stack = tree.stack
    pop = reinterpret(tree.pop, np.int64)
    for lane in range(lanes):
        cell = at(stack, pop[lane] + lane)
        w, H = cell[0], cell[WIDTH]
        stack[lane] = w
        stack[WIDTH + lane] = H


# Cutting steps at the stops. A *point* is a tick, with W and ∫W dt there.
_Point = tuple[Pack, Pack, Pack]


@inline
def _load_point(rows: Row, i: int) -> _Point:
    return load(rows, i), load(rows, BLOCK + i), load(rows, 2 * BLOCK + i)


@inline
def _choose_point(mask: Pack, yes: _Point, no: _Point) -> _Point:
    return where(mask, yes[0], no[0]), where(mask, yes[1], no[1]), where(mask, yes[2], no[2])


@inline
def _node_end(T: float, tree: View, i: int) -> _Point:
    """Return the point at which the present node ends."""
    tick, W, integral = _load_point(tree.node_start, i)
    length = load(tree.length, i)
    W, integral = at_end(W, integral, length, load(tree.stack, i), load(tree.stack, WIDTH + i))
    return tick + length / (T / TICKS), W, integral


@inline
def _cut_to_interval(T: float, tree: View, lanes: int) -> None:
    """Write the step that each present node offers: its part within the interval, if any."""
    for i in range(0, lanes, PACK):
        h = load(tree.length, i)
        dW = load(tree.stack, i)
        H = load(tree.stack, WIDTH + i)
        start = _load_point(tree.node_start, i)
        end = _node_end(T, tree, i)
        starts_early = start[0] < load(tree.interval_start, i)
        ends_late = end[0] > load(tree.interval_end, i)
        is_cut = starts_early | ends_late
        if count(is_cut):
            start = _choose_point(starts_early, _load_point(tree.interval_start, i), start)
            end = _choose_point(ends_late, _load_point(tree.interval_end, i), end)
            part = (end[0] - start[0]) * (T / TICKS)
            part_dW, part_H = between(start[1], start[2], end[1], end[2], part)
            h = where(is_cut, where(part > 0, part, 0.0), h)
            dW = where(is_cut, where(part > 0, part_dW, 0.0), dW)
            H = where(is_cut, where(part > 0, part_H, 0.0), H)
        store(tree.cut_h, i, h)
        store(tree.cut_dW, i, dW)
        store(tree.cut_H, i, H)


@inline
def _pass_node(T: float, accepted: Pack, tree: View, i: int) -> Pack:
    """Move `node_start` past the accepted nodes. Return where it has reached the interval's end."""
    start = _load_point(tree.node_start, i)
    tick, W, integral = _choose_point(accepted, _node_end(T, tree, i), start)
    store(tree.node_start, i, tick)
    store(tree.node_start, BLOCK + i, W)
    store(tree.node_start, 2 * BLOCK + i, integral)
    return tick >= load(tree.interval_end, i)


# Between the lanes and the arrays of Walks. Here a path is counted from the run's first.


@inline
def _cells(array: Array, interval: int, path: int) -> Row:
    """Return a path's first cell in [interval, block, row, lane]. Its rows lie BLOCK apart."""
    _, blocks, rows, _ = array.shape
    return at(array, (interval * blocks + path // BLOCK) * rows * BLOCK + path % BLOCK)


@inline
def _draw_roots_and_stops(
    batch: Row, walk: _Walk, intervals: Intervals, walks: Walks, first: int, work: View
) -> None:
    """Fill `walks.roots`, and `walks.at_stops` if steps are cut."""
    gains = scratch(np.float64, NODE)
    for block in range(len(walks.roots)):
        number_paths(work.path, first + block * BLOCK)
        set_paths(batch, 0, work.path, BLOCK)
        w = at(walks.roots, 2 * block * BLOCK)
        H = at(w, BLOCK)
        draw_root(batch, walk.key, walk.T, w, H)
        for back in range(walk.intervals + 1 if walk.cuts else 0):
            tick = intervals.begin[walk.last + 1 - back] if back else intervals.end[walk.last]
            descend_block(batch, walk.key, walk.T, 0, 0, w, H, int(tick), gains)
            copy(gains, _cells(walks.at_stops, back, block * BLOCK), 2 * BLOCK)


@inline
def _reassign(
    walk: _Walk,
    intervals: Intervals,
    walks: Walks,
    output: Output,
    waiting: int,
    busy: int,
    work: View,
    tree: View,
) -> tuple[int, int]:
    """Save the state of each lane that has finished an interval, and give the lane new work.

    That is its path's next interval, or else the next path that waits, or else the path of the
    last busy lane, which closes the gap. Returns the new values of `waiting` and `busy`.
    """
    state = work.from_state
    for i in range((busy - 1) & -PACK, -1, -PACK):
        if not count(load(tree.length, i) == 0):
            continue
        for lane in range(min(i + PACK, busy) - 1, i - 1, -1):
            if tree.length[lane] != 0:
                continue
            path = int(work.path[lane]) - output.first
            remaining = 0
            if work.path[lane] != _NO_PATH:
                remaining = int(tree.remaining[lane])
                _copy_lane(at(state, lane), _cells(walks.states, remaining, path), _STATE_ROWS)
            if not remaining and waiting < output.paths:
                path = waiting
                waiting += 1
                remaining = walk.intervals
                work.path[lane] = output.first + path
                _copy_lane(_cells(walks.states, 0, path), at(state, lane), _STATE_ROWS)
            if remaining:
                _start_interval(walk, intervals, walks, path, remaining - 1, tree, lane)
            else:
                busy -= 1
                _move_lane(walk.cuts, work, tree, busy, lane)
    return waiting, busy


@inline
def _start_interval(
    walk: _Walk,
    intervals: Intervals,
    walks: Walks,
    path: int,
    remaining: int,
    tree: View,
    lane: int,
) -> None:
    """Put a lane at the root, for the interval that has `remaining` others after it in the walk."""
    root = at(walks.roots, path // BLOCK * 2 * BLOCK + path % BLOCK)
    tree.stack[lane] = root[0]
    tree.stack[WIDTH + lane] = root[BLOCK]
    tree.number[lane] = reinterpret(1, np.float64)
    tree.length[lane] = walk.T
    tree.push[lane] = reinterpret(_LEVEL, np.float64)
    tree.remaining[lane] = remaining
    if walk.cuts:
        for row in range(3):
            tree.node_start[row * BLOCK + lane] = 0.0
        tree.interval_start[lane] = intervals.begin[walk.last - remaining]
        tree.interval_end[lane] = intervals.end[walk.last - remaining]
        at_start = _cells(walks.at_stops, remaining + 1, path)
        _copy_lane(at_start, at(tree.interval_start, BLOCK + lane), 2)
        _copy_lane(_cells(walks.at_stops, remaining, path), at(tree.interval_end, BLOCK + lane), 2)


@inline
def _move_lane(cuts: bool, work: View, tree: View, source: int, target: int) -> None:
    """Move a path in mid-interval to another lane, and leave its old lane idle."""
    _copy_lane(at(work.from_state, source), at(work.from_state, target), _STATE_ROWS)
    work.path[target] = work.path[source]
    rows = _NODE_ROWS + _CUT_ROWS if cuts else _NODE_ROWS
    _copy_lane(at(tree.from_number, source), at(tree.from_number, target), rows)
    for row in range(0, (DEPTH + 1) * _LEVEL, WIDTH):
        tree.stack[row + target] = tree.stack[row + source]
    tree.length[source] = 0.0


@inline
def _copy_lane(source: Row, target: Row, rows: int) -> None:
    """Copy the first cell of each of that many rows."""
    for row in range(0, rows * BLOCK, BLOCK):
        target[row] = source[row]
