"""Every step that a method takes on one shared Brownian path."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cirrun.brownian.descent import shared
from cirrun.brownian.tree import TICKS
from cirrun.model.case import Case
from cirrun.solver.adaptive import LOGGED
from cirrun.solver.even import even_mesh, in_whole_ticks
from cirrun.solver.intervals import intervals_of
from cirrun.solver.method import Method
from cirrun.solver.reference import Dyadic, solve_dyadic
from cirrun.solver.solve import solve
from cirrun.solver.state import Array


class Trace(NamedTuple):
    """The steps of one path. Every field is [step]."""

    time: Array  # at which the step ends
    x: Array  # X there
    h: Array  # the step's length
    backstop: NDArray[np.bool_]  # whether the backstop took it


def trace(method: Method, case: Case, h: float, seed: int, path: int) -> Trace:
    """Return each step that `solve` takes on the shared path of that number."""
    noise = shared(seed, path, case.T, visits=case.T / h)
    if not method.adaptive_on(case):
        ticks = _even_nodes(case, h)
        x = solve(method, _with_dates_at(ticks, case), h, noise, paths=1).x[0]
        lengths = np.diff(ticks, prepend=0.0) * (case.T / TICKS)
        return Trace(ticks * (case.T / TICKS), x, lengths, np.zeros(len(x), bool))

    steps = solve(method, case, h, noise, paths=1).steps[0]
    log = np.empty((int(steps), len(LOGGED)))
    solve(method, case, h, noise, paths=1, log=log)
    lengths, x, floor_steps, negative_steps = log.T
    ticks = np.cumsum(np.rint(lengths / case.T * TICKS))
    counted = np.diff(floor_steps + negative_steps, prepend=0.0) > 0
    return Trace(ticks * (case.T / TICKS), x, lengths, counted & (method.backstop is not None))


def trace_dyadic(job: Dyadic, seed: int, path: int, finest: int = 14) -> Trace:
    """Return the steps of a reference on the shared path of that number.

    Of a mesh that is finer than the level `finest`, it returns the steps that end on a node of
    that level or on a stop. The mesh itself stays as fine as it is.
    """
    case = job.case
    stops = intervals_of(case, shared=True).end
    spacing = TICKS >> min(job.level, finest)
    ticks = np.union1d(np.arange(spacing, stops[-1], spacing), stops[stops > 0])
    x = solve_dyadic([job._replace(case=_with_dates_at(ticks, case))], seed, path, 1)[0, 0]
    # A step began at the later of the last stop and the last node of the mesh.
    size = TICKS >> job.level
    began = np.maximum(np.append(0.0, ticks[:-1]), (ticks - 1) // size * size)
    tick = case.T / TICKS
    return Trace(ticks * tick, x.copy(), (ticks - began) * tick, np.zeros(len(x), bool))


def _even_nodes(case: Case, h: float) -> Array:
    """Return the tick at which each step of the even mesh ends."""
    intervals = intervals_of(case, shared=True)
    lengths = even_mesh(intervals, in_whole_ticks(h, case.T)).lengths()
    return np.cumsum(np.rint(lengths / case.T * TICKS))


def _with_dates_at(ticks: Array, case: Case) -> Case:
    """Return the case with its dates at these ticks. Dates on a mesh's nodes do not alter it."""
    # The last date stays as it is, since rounding could take it past a change.
    dates = (*(ticks[:-1] * (case.T / TICKS)).tolist(), case.timeline.dates[-1])
    return replace(case, timeline=replace(case.timeline, dates=dates))
