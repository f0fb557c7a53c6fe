"""What each kernel costs on one core, in square roots, whose throughput no scheme can beat."""

import time
from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import Any

import cirrun
from benchmarks.measure import cores, report
from cirrun.brownian.descent import direct, shared
from cirrun.config.methods import one_method
from cirrun.definitions.constants import Constants
from cirrun.model.case import Case
from cirrun.native.packs import BLOCK
from cirrun.schemes import SCHEMES
from cirrun.solver.reference import Dyadic, solve_dyadic
from cirrun.solver.solve import solve

CASE = Case.of(cirrun.CIR(kappa=2, lam=0.05, sigma=0.2, x0=0.04))
RECORD = Case.of(cirrun.CIR(kappa=1, lam=1, sigma=sqrt(3), x0=1))  # of configs/record.yaml
LEVEL = 14
ROUNDS = 15
HALVING = "Halving mesh, an accepted step of HOS"


def _least_nanoseconds(works: dict[Any, Callable[[], Any]]) -> dict[Any, float]:
    """The least CPU time of each, since a busy machine slows some kernels more than others."""
    least = dict.fromkeys(works, float("inf"))
    with cores(1):
        for _ in range(ROUNDS):
            for key, work in works.items():
                start = time.thread_time_ns()
                work()
                least[key] = min(least[key], time.thread_time_ns() - start)
    return least


def _reference_steps() -> dict[str, float]:
    """Nanoseconds a step without its noise: the difference between nine copies and one."""

    @cirrun.scheme("root")
    def root(x: float, h: float, dW: float, p: Constants) -> float:
        return sqrt(x)

    works = {
        (name, copies): partial(
            solve_dyadic, [Dyadic(SCHEMES[name], CASE, LEVEL)] * copies, 1, 0, 1
        )
        for name in ("root", "IF", "TM", "HOS")
        for copies in (1, 9)
    }
    ns = {key: total / (BLOCK * 2**LEVEL) for key, total in _least_nanoseconds(works).items()}
    step = {name: (ns[name, 9] - ns[name, 1]) / 8 for name, _ in works}
    rows = {"A square root": step["root"], "Streamed tree, a leaf": ns["root", 1] - step["root"]}
    for name in "IF", "TM", "HOS":
        rows[f"Reference step without its noise, {name}"] = step[name]
    return rows


def _whole_steps() -> dict[str, float]:
    """Nanoseconds a step, with its noise."""
    works = {}
    for name in SCHEMES.built_in:
        works[f"With its own noise, {name}"] = partial(
            solve, one_method(name), CASE, 1 / 256, direct(1, 0), 32
        )
    path = shared(1, 0, CASE.T, 1e5)
    for name in "FT", "EA":
        works[f"On the shared path, {name}"] = partial(solve, one_method(name), CASE, 1e-3, path)
    halving = one_method({"method": "HOS", "strategy": "halving"})
    works[HALVING] = partial(solve, halving, RECORD, 1 / 64, direct(1, 0), 32)
    steps = {what: work().steps.sum() for what, work in works.items()}
    return {what: total / steps[what] for what, total in _least_nanoseconds(works).items()}


def costs() -> None:
    rows = _reference_steps() | _whole_steps()
    for what, cost in rows.items():
        bound = 25 if what == HALVING else 0
        report(what, cost / rows["A square root"], f"{cost:.3g} ns", most=bound)


BENCHMARKS = {"kernels": costs}
