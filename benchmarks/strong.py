"""Strong errors: the cost of the newer schemes, of a large a and of dates, and false verdicts."""

import itertools
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import yaml

import cirrun
from benchmarks.measure import CIRRUN, cores, launch, report

ROUGH = {"kappa": 0.5, "lambda": 0.04, "x0": 0.04}
MILD = {"kappa": 2, "lambda": 0.05, "sigma": 0.2, "x0": 0.04}
PAIR = {"methods": ["FT", "TM"], "h_max": [1 / 16, 1 / 64], "M": 20_000, "seed": 1}
PAPER = {"methods": ["EA", "SIA", "IF", "EF", "FT"], "h_max": [2**-4, 2**-5, 2**-6], "seed": 1}


def _least_seconds(works: Mapping[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """The least CPU time of each piece of work. They take turns, and the first turn warms up."""
    least = dict.fromkeys(works, float("inf"))
    with cores(1):
        for _ in range(rounds + 1):
            for name, work in works.items():
                start = time.process_time()
                work()
                least[name] = min(least[name], time.process_time() - start)
    return least


def _converge(config: Mapping[str, Any]) -> cirrun.Results:
    with warnings.catch_warnings(action="ignore", category=cirrun.CirrunWarning):
        return cirrun.converge(config)


def speed() -> None:
    model = cirrun.CIR(kappa=2, lam=0.05, sigma=1, x0=0.04)
    names = "QE", "QE-W", "TM", "E0", "KJ"
    works = {name: partial(cirrun.simulate, model, name, 1 / 1024, 4096) for name in names}
    with warnings.catch_warnings(action="ignore", category=cirrun.CirrunWarning):
        step = _least_seconds(works, 10)
    for name, other, most in ("QE-W", "QE", 1.5), ("E0", "TM", 1.2), ("KJ", "TM", 1.2):
        detail = f"{step[name] * 1e9 / (1024 * 4096):.2g} ns"
        report(f"A step of {name} over one of {other}", step[name] / step[other], detail, most=most)

    configs = {
        "a = 1.5": PAIR | {"parameters": ROUGH | {"a": 1.5}},
        "a = 25": PAIR | {"parameters": ROUGH | {"a": 25}},
        "one date": PAPER | {"parameters": MILD, "M": 4000},
        "twelve dates": PAPER | {"parameters": MILD, "M": 4000, "times": 12},
    }
    run = _least_seconds({name: partial(_converge, each) for name, each in configs.items()}, 2)
    rows = _converge(configs["a = 25"]).rmse
    resolved = sum(row["resolved"] == "yes" for row in rows)
    report("Rows of FT and TM that are resolved at a = 25", resolved, f"of {len(rows)}", least=4)
    for name, other, most in ("a = 25", "a = 1.5", 5), ("twelve dates", "one date", 1.5):
        detail = f"{run[name]:.2g} s over {run[other]:.2g} s"
        report(f"`converge` with {name} over {other}", run[name] / run[other], detail, most=most)


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def megabytes(times: int, M: int) -> float:
            file = Path(folder, "memory.yaml")
            file.write_text(yaml.safe_dump(PAIR | {"parameters": MILD, "times": times, "M": M}))
            return launch(
                CIRRUN, "converge", file, "--out", Path(folder, "out"), "--force"
            ).megabytes

        megabytes(2, 128)  # compiles
        for times, M in (1, 20_000), (252, 5000):
            few = megabytes(times, M)
            many = megabytes(times, 10 * M)
            what = (
                f"Peak memory with ten times the paths, {times} {'dates' if times > 1 else 'date'}"
            )
            report(what, many / few, f"{many:.0f} MB over {few:.0f} MB", most=1.1)


def verdicts() -> None:
    """How far each row that `reference: auto` resolves moves under a reference 64 times finer.

    A low cap keeps that affordable, and leaves many rows at the edge of being resolved.
    """
    adaptive = {"method": "TM", "strategy": "one-sided", "rho": 8, "label": "TM-adaptive"}
    moves = []
    rows = 0
    for a, kappa, start in itertools.product((3, 10, 50), (0.1, 2, 100), (0, 1, 10)):
        config = {
            "parameters": {"kappa": kappa, "lambda": 0.04, "a": a, "x0": 0.04 * start},
            "methods": ["FT", "TM", "HOS", "KJ", "QE-W", adaptive],
            "h_max": [1 / 64, 1 / 128] if kappa > 10 else [1 / 4, 1 / 16],
            "M": 4000,
            "seed": 1,
            "reference": {"cap": 12},
        }
        found = _converge(config).rmse
        rows += len(found)
        resolved = [row for row in found if row["resolved"] == "yes"]
        if not resolved:
            continue
        h = min(row["reference_h"] for row in resolved) / 64
        finer = _converge(config | {"reference": {"method": "QE-W", "h": h}}).rmse
        for row, other in zip(found, finer, strict=True):
            if row["resolved"] == "yes":
                moves.append(abs(other["rmse"] / row["rmse"] - 1))

    report("Rows that are resolved, for a from 3 to 50", len(moves), f"of {rows}")
    detail = "under a reference 64 times finer"
    report("The most that one of them moves, in per cent", 100 * max(moves), detail, most=10)
    report("Those that move by more than 5%", sum(move > 0.05 for move in moves))


BENCHMARKS = {"strong-speed": speed, "strong-memory": memory, "strong-verdicts": verdicts}
