"""What each kernel costs beside the square root's throughput, and what it compiles to."""

import re
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import Any

import cirrun
from benchmarks.measure import cores, report
from benchmarks.rivals import MODEL
from cirrun.brownian.descent import direct, shared
from cirrun.config.methods import one_method
from cirrun.definitions.constants import Constants
from cirrun.native.loading import loaded
from cirrun.native.packs import BLOCK
from cirrun.schemes import SCHEMES
from cirrun.solver.reference import Dyadic, solve_dyadic
from cirrun.solver.solve import solve

BUILT_IN = list(SCHEMES)
LEVEL = 14
ROUNDS = 30
HALVING = {"method": "HOS", "strategy": "halving"}
RECORD = cirrun.CIR(kappa=1, lam=1, sigma=sqrt(3), x0=1)  # the model of configs/record.yaml
_BOUNDS = {"Halving mesh, an accepted step of HOS": 25}


def _cpu_seconds(work: Callable[[], Any]) -> float:
    start = time.thread_time()
    work()
    return time.thread_time() - start


def costs() -> None:
    @cirrun.scheme("root")
    def root(x: float, h: float, dW: float, p: Constants) -> float:
        return sqrt(x)

    # A reference's cost is the difference between passes with one copy of it and with nine.
    works: dict[Any, Callable[[], Any]] = {
        (name, copies): partial(
            solve_dyadic, [Dyadic(SCHEMES[name], MODEL, LEVEL)] * copies, 1, 0, 1
        )
        for name in ("root", "IF", "TM", "HOS")
        for copies in (1, 9)
    }
    steps = dict.fromkeys(works, BLOCK * 2**LEVEL)
    own, path = direct(1, 0), shared(1, 0, MODEL.T, 1e5)
    runs = {f"With its own noise, {name}": (name, MODEL, 1 / 256, own, 32) for name in BUILT_IN}
    runs |= {f"On the shared path, {name}": (name, MODEL, 1 / 1000, path) for name in ("FT", "EA")}
    runs |= dict.fromkeys(_BOUNDS, (HALVING, RECORD, 1 / 64, own, 32))
    for key, (entry, model, *rest) in runs.items():
        works[key] = partial(solve, one_method(entry), [model], *rest)
        steps[key] = works[key]().steps.sum()
    with cores(1):  # the least, since a busy machine slows some kernels more than others
        rounds = [{key: _cpu_seconds(work) for key, work in works.items()} for _ in range(ROUNDS)]
    ns = {key: min(each[key] for each in rounds) * 1e9 / steps[key] for key in works}
    step = {name: (ns[name, 9] - ns[name, 1]) / 8 for name in ("root", "IF", "TM", "HOS")}
    limit = step.pop("root")
    rows = {"A square root": limit, "Streamed tree, a leaf": ns["root", 1] - limit}
    rows |= {f"Reference step without its noise, {name}": cost for name, cost in step.items()}
    for what, cost in (rows | {key: ns[key] for key in runs}).items():
        report(what, cost / limit, f"{cost:.3g} ns", most=_BOUNDS.get(what, 0))


def assembly() -> None:
    """Counts the packed multiplies, divides and roots of each compiled function."""
    if not shutil.which("objdump"):
        print("| This needs objdump, from binutils | | |")
        return
    solve_dyadic([Dyadic(SCHEMES["IF"], MODEL, LEVEL)], 1, 0, 1)
    for entry in *BUILT_IN, HALVING:
        solve(one_method(entry), [MODEL], 1, direct(1, 0))
    for code in loaded():
        with tempfile.NamedTemporaryFile() as file:
            file.write(code.binary)
            file.flush()
            listing = subprocess.check_output(["objdump", "-d", file.name], text=True)
        found = re.findall(r"\tv?(?:(?:mul|div|sqrt)p[sd]|pmuludq)\s.*([xyz]mm)", listing)
        counts = ", ".join(f"{count} on {register}" for register, count in Counter(found).items())
        report(f"`{code.symbol.rpartition('_')[0]}`, packed operations", len(found), counts)


BENCHMARKS = {"kernels": costs, "assembly": assembly}
