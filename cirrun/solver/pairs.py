"""Runs a method with two step sizes on the same noise, so that each keeps the law it has alone."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cirrun.brownian.descent import direct
from cirrun.definitions.constants import Constants
from cirrun.model.case import Case
from cirrun.model.parameters import CIR
from cirrun.native.cancel import SIGNAL
from cirrun.native.packs import BLOCK
from cirrun.native.views import space
from cirrun.quantities.arguments import Ends
from cirrun.solver import even_pair
from cirrun.solver.even import step_count
from cirrun.solver.lanes import LANES
from cirrun.solver.method import Method
from cirrun.solver.plans import even_plan, plan_of
from cirrun.solver.routines import rows_routine
from cirrun.solver.ruled_pair import march_ruled_pair
from cirrun.solver.solve import Paths, at_dates, older_track, solve
from cirrun.solver.state import Array, Track, start_of

_Steps = tuple[float, float]


class Pair(NamedTuple):
    fine: Any
    coarse: Any
    fine_steps: Array  # [path]
    steps: Array  # of both. A node that a mesh takes over from the other is no step.


def solve_pair(
    method: Method, model: Any, fine: float, coarse: float, seed: int, first: int, blocks: int,
    track: Track, paths: int | None = None,
) -> Pair:  # fmt: skip
    """`fine` and `coarse` are as the h of `solve`. The scheme is strong, or it skips."""
    if isinstance(case := model, Case):
        if len(case.timeline.stops) > 1:
            raise NotImplementedError("dates in a pair")
        count, older = paths or blocks * BLOCK, older_track(case, track)
        pair = solve_pair(method, case.model, fine, coarse, seed, first, -(-count // BLOCK), older)
        none, meshes = np.empty((0, 0)), []
        for ends in pair[:2]:
            sums = (each[:, None] if each.size else none for each in ends)
            found = Paths(*sums, none, none, *[pair.fine_steps] * 3).rows(slice(count))
            meshes.append(at_dates(found, case, track, seed, first))
        return Pair(*meshes, pair.fine_steps[:count], pair.steps[:count])
    loop = _halving if method.halves else _ruled if method.adaptive(model) else _even
    return loop(method, model, (fine, coarse), seed, first, blocks, track)


def _halving(
    method: Method, model: CIR, steps: _Steps, seed: int, first: int, blocks: int, track: Track
) -> Pair:
    """Both meshes walk the same tree."""
    noise, n = direct(seed, first), blocks * BLOCK
    fine, coarse = (solve(method, [model], h, noise, blocks, track=track) for h in steps)
    return Pair(fine.ends(n), coarse.ends(n), fine.steps, fine.steps + coarse.steps)


def _ruled(
    method: Method, model: CIR, steps: _Steps, seed: int, first: int, blocks: int, track: Track
) -> Pair:
    plans, constants = zip(*(plan_of(method, [model], h, track) for h in steps), strict=True)
    starts = start_of(method.scheme, np.full(BLOCK, model.x0))
    spaces = space(LANES), space(LANES), space(LANES)
    fine, coarse = out = np.empty((2, even_pair.FIELDS + 1, blocks * BLOCK))
    table = np.concatenate(constants)
    march_ruled_pair(seed, first, model.T, plans, table, starts, spaces, out, SIGNAL.stop)
    SIGNAL.check()
    return Pair(Ends(*fine[:-1]), Ends(*coarse[:-1]), fine[-1], fine[-1] + coarse[-1])


def _landing(x: float, h: float, dW: float, new: float, p: Constants) -> float:
    """In place of a scheme's step, so that its routine only sums the integrals between two ends."""
    return new


def _even(
    method: Method, model: CIR, steps: _Steps, seed: int, first: int, blocks: int, track: Track
) -> Pair:
    scheme, landing = method.scheme, 0
    if scheme.skips:
        landing = rows_routine(replace(scheme, shortcut=_landing), track, shortcut=True).address
    meshes = [
        even_pair.Mesh(even_plan([method], [model], h, track), step_count(model.T, h), landing)
        for h in steps
    ]
    out, pieces = np.empty((2, even_pair.FIELDS, blocks * BLOCK)), np.zeros(1)
    work = space(even_pair.PAIR)
    even_pair.march_even_pair(seed, first, model.T, *meshes, work, out, pieces, SIGNAL.stop)
    SIGNAL.check()
    counts = meshes[0].steps, pieces[0] if landing else meshes[0].steps + meshes[1].steps
    return Pair(Ends(*out[0]), Ends(*out[1]), *(np.full(blocks * BLOCK, float(n)) for n in counts))
