"""What `mlmc` costs: a step of a pair, the time against eps, and the memory against the paths."""

import json
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cirrun
from benchmarks.measure import CIRRUN, REPEATS, cores, launch, report
from cirrun.brownian.descent import direct, shared
from cirrun.config.reader import read_study
from cirrun.native.packs import BLOCK
from cirrun.solver.solve import solve
from cirrun.studies.common.costs import Span
from cirrun.studies.multilevel.level import Level
from cirrun.studies.multilevel.sampling import LevelUnit

HESTON = {
    "parameters": {"kappa": 5, "lambda": 0.04, "sigma": 0.25, "x0": 0.04},
    "asset": {"spot": 100, "correlation": -0.5, "rate": 0.05},
    "methods": "HOS",
    "h_max": [1 / 2, 1 / 4, 1 / 8, 1 / 16],
    "M": 2000,
}
_HALVING = {"method": "HOS", "strategy": "halving", "label": "HOS, halving"}
_BLOCKS = 16


def _cpu(work: Callable[[], object], repeats: int) -> float:
    """The least CPU seconds."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _step(method: Any, quantity: str) -> tuple[float, float]:
    """Nanoseconds a step of a level with h_max = 2^-7, moments included, and a step of `converge`.

    That has X alone to find, and the deepest table of the tree, whose making is left out.
    """
    fine = 2**-7
    config = HESTON | {"methods": [method], "quantities": quantity}
    if quantity == "bond":
        del config["asset"]
    study = read_study(config, "mlmc")
    (case,) = study.cases
    (chosen,) = study.methods
    span = Span(0, _BLOCKS * BLOCK)
    unit = LevelUnit(1, case, chosen, fine, 2 * fine, study.measures, study.track, span, cost=0)
    noise = direct(1, 0) if chosen.halves else shared(1, 0, case.T, 1e5)
    blocks = _BLOCKS if chosen.halves else 1

    def alone() -> float:
        return solve(chosen, case, fine, noise, blocks).steps.sum()

    rounds = [(_cpu(unit, 2), _cpu(alone, 2)) for _ in range(30)]
    pair, single = map(min, zip(*rounds, strict=True))
    return pair / Level.unpacked(unit()[0]).steps * 1e9, single / alone() * 1e9


def _steps() -> None:
    for method in "FT", "IF", "HOS", "EA", _HALVING:
        name = method["label"] if isinstance(method, dict) else method
        for quantity in "bond", "call(100)":
            pair, alone = _step(method, quantity)
            what = f"A pair's step over a step of `converge`: {name}, {quantity}"
            report(what, pair / alone, f"{pair:.1f} ns, {alone:.1f} ns", most=1.5)


def _scaling() -> None:
    times = []
    targets = (7e-3, 7e-4)
    cirrun.mlmc(HESTON | {"eps": 1})
    for eps, repeats in zip(targets, (max(REPEATS, 5), 1), strict=True):
        times.append(_cpu(lambda eps=eps: cirrun.mlmc(HESTON | {"eps": eps}, workers=1), repeats))
    detail = ", ".join(f"{t:.3g} s at {eps:g}" for t, eps in zip(times, targets, strict=True))
    power = math.log10(times[1] / times[0])
    report("The power of 1/eps in HOS's time", power, detail, least=1.8, most=2.2)


def _memory() -> None:
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for M in 2, 10**5, 10**7:  # the first is to compile
            config = Path(folder, f"{M}.yaml")
            config.write_text(json.dumps(HESTON | {"M": M}))
            peaks.append(launch(CIRRUN, "mlmc", config, "--out", config.with_suffix("")).megabytes)
    detail = f"{peaks[2]:.0f} MB, {peaks[1]:.0f} MB"
    report(
        "Peak memory with 10⁷ paths a level over that with 10⁵",
        peaks[2] / peaks[1],
        detail,
        most=1.1,
    )


def costs() -> None:
    with cores(1):
        _steps()
        _scaling()
        _memory()


BENCHMARKS = {"multilevel": costs}
