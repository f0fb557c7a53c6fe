"""Runs a method over a range of paths: the Python side of the even, ruled and halving loops."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cirrun.brownian.descent import Noise
from cirrun.brownian.tree import TICKS
from cirrun.model.case import Case
from cirrun.model.parameters import CIR
from cirrun.native.cancel import SIGNAL
from cirrun.native.packs import BLOCK, aligned
from cirrun.native.views import space
from cirrun.quantities.arguments import Ends
from cirrun.solver import even, halving, ruled
from cirrun.solver.lanes import LANES
from cirrun.solver.method import Method
from cirrun.solver.plans import even_plan, plan_of
from cirrun.solver.state import (
    COUNTED,
    ONLY_X,
    REPORTED,
    ROOT,
    Array,
    Legs,
    Track,
    one_leg,
    start_of,
)
from cirrun.solver.taking import Plan
from cirrun.variates.seeds import key_of

_NOTHING = np.empty((0, 0))


class Paths(NamedTuple):
    """The first five are [path, column], and empty unless tracked. The counts are [path]."""

    x: Array
    integral: Array  # by the trapezoid rule, unless the scheme has its own
    variance: Array  # the asset's ΣI
    log_return: Array  # and its ΣL
    W: Array
    asset: Array
    steps: Array
    floor_steps: Array
    negative_steps: Array

    def rows(self, rows: slice) -> "Paths":
        """Some of the paths."""
        return Paths(*(each[rows] for each in self))

    def ends(self, count: int) -> Ends:
        """What quantities take, for the first `count` paths at the last time."""
        return Ends(*(each[:count, -1] if each.size else np.empty(0) for each in self[:4]))


def failed(x: Array) -> NDArray[np.bool_]:
    """NaN, or so large that the scheme has blown up and its fourth power would overflow."""
    return ~(np.abs(x) < 1e60)


def solve(method: Method, case: Any, *arguments: Any, **options: Any) -> Paths:
    """TRANSITIONAL: takes a Case, or the pieces."""
    loop: Any = _solve_case if isinstance(case, Case) else _solve_pieces
    return loop(method, case, *arguments, **options)


def older_track(case: Case, track: Track) -> Track:
    correlations: Any = tuple(asset.correlation for asset in case.assets)
    return Track(track.integral, correlations if track.sums_asset else None, track.W)


def _solve_case(
    method: Method,
    case: Case,
    h: float,
    noise: Noise,
    blocks: int = 1,
    *,
    track: Track = ONLY_X,
    paths: int | None = None,
    x0: Array | None = None,
    dW: Array | None = None,
    dB: Array | None = None,
    asset_key: int | None = None,
    out: dict[str, Array] | None = None,
) -> Paths:
    timeline, count = case.timeline, paths or blocks * BLOCK
    if len(noise.crown) and len(timeline.stops) > 1:
        raise NotImplementedError("dates on the shared path")
    blocks = -(-count // BLOCK)
    lengths = timeline.lengths
    if dW is not None:
        rounded = np.maximum(np.rint(lengths / h), 1) * h
        slack = min(3e-7 * lengths.sum(), 1e-3 * h)
        lengths = np.where(abs(rounded - lengths) <= slack, rounded, lengths)
        dW = np.resize(dW, (blocks * BLOCK, dW.shape[1])).astype(float)
    legs = Legs(lengths, timeline.piece, np.where(timeline.is_date, 1, 1) * np.arange(len(lengths)))
    x0 = None if x0 is None else np.resize(x0, blocks * BLOCK)
    found = _solve_pieces(
        method, case.pieces, h, noise, blocks, legs, older_track(case, track), x0, dW
    )
    key = key_of(noise.seed, "asset") if asset_key is None else asset_key
    found = at_dates(found.rows(slice(count)), case, track, key, noise.first, dB)
    for name, array in (out or {}).items():
        array[:, -found.x.shape[1] :] = getattr(found, name)
    return found


def at_dates(
    found: Paths, case: Case, track: Track, key: int, first: int, dB: Array | None = None
) -> Paths:
    timeline = case.timeline
    if track.sums_asset:
        rho = np.array([asset.correlation for asset in case.assets])[timeline.piece]
        share = (1 - rho) * (1 + rho)
        if np.ptp(rho):
            variance = np.cumsum(share * np.diff(found.variance, prepend=0.0), axis=1)
        else:
            variance = share * found.variance
        found = found._replace(variance=variance)
    kept = timeline.is_date
    found = Paths(*(each[:, kept] if each.size else each for each in found[:6]), *found[6:])
    if track.asset:
        spread = np.maximum(np.diff(found.variance, prepend=0.0), 0.0)
        if dB is None:
            normals = np.random.default_rng([key, first]).standard_normal(spread.shape)
        else:
            normals = dB / np.sqrt(np.diff(timeline.dates, prepend=0.0))
        own = np.cumsum(np.sqrt(spread) * normals - spread / 2, axis=1)
        exponent = case.log_growth() + found.log_return + own
        found = found._replace(asset=case.assets[0].spot * np.exp(exponent))
    if not track.every_date:
        found = Paths(*(each[:, -1:] for each in found[:6]), *found[6:])
    return found


def _solve_pieces(
    method: Method,
    pieces: Sequence[CIR],
    h: float,
    noise: Noise,
    blocks: int = 1,
    legs: Legs | None = None,
    track: Track = ONLY_X,
    x0: Array | None = None,
    dW: Array | None = None,
) -> Paths:
    """h is h_max on an adaptive mesh and the step on an even one. pieces[0] gives x0 and T.

    `x0` is one start a path, and `dW` an even mesh's increments as [path, step]. Both cover whole
    blocks. A halving mesh always walks the tree, so for it direct noise is the shared path too.
    """
    legs, paths = legs or one_leg(pieces[0].T), blocks * BLOCK
    counts = np.zeros((len(COUNTED), paths))
    if not any(method.adaptive(piece) for piece in pieces):
        out = _solve_even([method], pieces, h, noise, blocks, legs, track, x0, dW)[0]
        counts[0] = even.mesh_size(legs.length, h)
    else:
        out = np.empty((track.fields, paths, legs.column[-1] + 1))
        plan, constants = plan_of(method, pieces, h, track)
        starts = start_of(method.scheme, np.full(BLOCK, pieces[0].x0) if x0 is None else x0)
        if method.halves:
            counts = _halve(noise, legs, plan, constants, starts, out, method.depth)
        else:
            work = space(LANES)
            ruled.march_ruled(noise, legs, plan, constants, starts, work, out, counts, SIGNAL.stop)
        SIGNAL.check()
    asset = track.correlation is not None
    wanted = True, track.integral or asset, asset, asset, track.W
    sums = (out[i] if kept else _NOTHING for i, kept in enumerate(wanted))
    return Paths(*sums, _NOTHING, *counts)


def solve_even(methods: Sequence[Method], case: Any, *arguments: Any, **options: Any) -> Any:
    """TRANSITIONAL: takes a Case, or the pieces."""
    if isinstance(case, Case):
        return [_solve_case(method, case, *arguments, **options) for method in methods]
    return _solve_even(methods, case, *arguments, **options)


def _solve_even(
    methods: Sequence[Method],
    pieces: Sequence[CIR],
    h: float,
    noise: Noise,
    blocks: int,
    legs: Legs,
    track: Track = ONLY_X,
    x0: Array | None = None,
    dW: Array | None = None,
) -> Array:
    """[method, field of REPORTED, path, column]. Only the shared path serves several methods."""
    T = pieces[0].T
    if len(noise.crown):
        h = math.ceil(min(h / T, 1) * TICKS * (1 - 1e-12)) * (T / TICKS)
    plan = even_plan(methods, pieces, h, track, x0, dW)
    out = np.empty((len(methods), track.fields, blocks * BLOCK, legs.column[-1] + 1))
    held = aligned(len(methods), even.HELD)
    even.march_even(noise, legs, plan, space(LANES), held, out, SIGNAL.stop)
    SIGNAL.check()
    return out


def _halve(
    noise: Noise, legs: Legs, plan: Plan, constants: Array, starts: Array, out: Array, depth: int
) -> Array:
    """Fills `out` and returns the counts. Each leg has a tree of its own."""
    kept = aligned(halving.KEPT + 2, out.shape[1])
    kept[0] = np.resize(starts, out.shape[1])
    spaces = space(LANES), space(halving.WALK), SIGNAL.stop
    for leg, (length, piece, column) in enumerate(zip(*legs, strict=True)):
        key = key_of(noise.seed, "leg", leg) if leg else noise.seed
        # The slack lets a step be h_max itself where T/h_max is a power of 2 but for rounding.
        bounded = plan._replace(h_max=plan.h_max * (1 + 1e-12), h_min=length / 2**depth)
        halving.march_halving(key, noise.first, length, bounded, constants[piece], kept, *spaces)
        if column >= 0:
            out[:, :, column] = kept[: len(out)]
            if plan.form:
                out[0, :, column] = np.maximum(kept[0], 0) ** (2 if plan.form == ROOT else 1)
    return kept[len(REPORTED) : halving.KEPT]
