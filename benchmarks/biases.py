"""Long checks of `bias`: the coverage of its intervals, known biases, and its advice."""

import csv
import math
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import yaml

import cirrun
from benchmarks.measure import ROOT, report
from cirrun.config.reader import read_study
from cirrun.report.recommendation.weak import chosen_quantities, recommend
from cirrun.store.tables import Row
from cirrun.studies.weak.case import Case

KEYS = ("kappa", "lambda", "sigma", "x0", "T")
RUNS = 400
# The model, the correlation, and enough steps for POIS-GE to have no bias that could show.
ORDINARY = {
    "Feller's condition holds": ((2, 0.05, 0.2, 0.04, 1), -0.5, 4),
    "Broadie and Kaya": ((6.21, 0.019, 0.61, 0.010201, 1), -0.7, 8),
    "a = 25": ((0.5, 0.04, 1, 0.04, 1), -0.9, 8),
    "Andersen": ((0.5, 0.04, 1, 0.04, 10), -0.9, 20),
    "short fit": ((9.4435, 0.021357, 2.9695, 0.089579, 0.25), -0.7, 8),
}
HARD = {
    "a day": ((4, 0.25, 1, 0.01, 1 / 365), -0.5, 2),
    "rare paths carry the bond": ((0.8, 1, 5, 0.001, 200), -0.3, 100),
    "a heavy bond": ((0.1, 0.1, 0.5, 0.05, 100), -0.7, 25),
    "a = 2500": ((0.5, 0.01, 5, 0.001, 1), -0.7, 8),
    "nearly all absorbed": ((1, 0, 0.6, 0.04, 4), -0.7, 32),
    "no second moment of S": ((0.5, 0.04, 1, 0.04, 10), 0.9, 20),
    "no third moment of S": ((2, 0.04, 0.8, 0.04, 3), 0.6, 12),
    "a volatility of 100%": ((1, 1, 0.3, 1, 10), -0.9, 10),
    "correlation -1": ((2, 0.04, 0.5, 0.04, 1), -1, 16),
}


def _mean_square(p: Any) -> float:
    left = np.exp(-p.kappa * p.T)
    mean = p.lam + (p.x0 - p.lam) * left
    return mean**2 + p.sigma**2 * (1 - left) / p.kappa * (p.x0 * left + p.lam * (1 - left) / 2)


def _square(x: Any, p: Any) -> Any:
    """A user's quantity, whose tail cirrun can judge from the sample alone."""
    return x * x


def _rows(model: tuple[float, ...], rho: float, steps: int, M: int) -> Iterator[Row]:
    """Those of RUNS runs on paths of their own."""
    config = {
        "parameters": dict(zip(KEYS, model, strict=True)),
        "asset": {"spot": 100, "correlation": rho},
        "quantities": [
            "mean", "variance", "bond", "root", "square", "forward", "put(50)",
            {"quantity": "x-call", "strike": [0.04, 1]}, {"quantity": "call", "strike": [100, 140]},
        ],
        "methods": "POIS-GE", "h_max": model[-1] / steps, "M": M,
    }  # fmt: skip
    study = read_study(config, "bias")
    case = Case(study, study.models[0])
    job = case.job(rung := case.rungs[0])
    for run in range(RUNS):
        case.record(rung, job.tally(run * M, M))
        yield from case.biases()


def coverage() -> None:
    """A cell is one quantity of one case at one M."""
    cirrun.quantity("square", exact=_mean_square)(_square)
    believed: Counter[tuple[str, int, str]] = Counter()
    wrong, cells = believed.copy(), set()
    for name, case in (ORDINARY | HARD).items():
        for M in 100, 1000, 10_000:
            for row in _rows(*case, M):
                cells.add(cell := (name, M, row["quantity"]))
                if row["reliable"] == "yes":
                    believed[cell] += 1
                    wrong[cell] += not row["bias_low"] <= 0 <= row["bias_high"]
    for what, names in ("ordinary", ORDINARY), ("hard", HARD):
        hits, misses = (sum(n for c, n in t.items() if c[0] in names) for t in (believed, wrong))
        detail = f"of {hits:,} intervals"
        report(f"coverage of reliable rows, {what}, %", 100 - 100 * misses / hits, detail, least=94)
    ((cell, misses),) = wrong.most_common(1)
    report("most runs with a false interval, %", 100 * misses / RUNS, f"{cell}", most=10)
    usual = ("mean", "variance", "bond", "root", "forward", "call(100)")
    plain = [c for c in cells if c[0] in ORDINARY and c[1] == 10_000 and c[2] in usual]
    marked = 100 - 100 * sum(believed[cell] for cell in plain) / (RUNS * len(plain))
    report("ordinary rows marked at M = 10,000, %", marked, most=0.1)


def _data(name: str) -> list[dict[str, str]]:
    with (ROOT / "tests/data" / name).open() as file:
        return list(csv.DictReader(file))


def known() -> None:
    """Every bias of tests/data/heston_bias.csv, on four million paths."""
    cases = {row["name"]: row for row in _data("heston_prices.csv")}
    scores = []
    for row in _data("heston_bias.csv"):
        case = cases[row["name"]]
        config = {
            "parameters": {key: case[key] for key in KEYS},
            "asset": {key: case[key] for key in ("spot", "correlation")},
            "quantities": f"call({row['strike']})", "M": 4e6, "seed": 1 + len(scores),
            "methods": [{"method": row["method"]} | ({"terms": t} if (t := row["terms"]) else {})],
            "h_max": float(case["T"]) / int(row["steps"]),
        }  # fmt: skip
        (found,) = cirrun.bias(config).bias
        error = (found["bias_high"] - found["bias_low"]) / (2 * 1.96)
        error = math.hypot(error, float(row["standard_error"]))
        scores.append((found["bias"] - float(row["bias"])) / error)
    detail = (
        f"of {len(scores)}, whose root mean square is {np.sqrt(np.mean(np.square(scores))):.2f}"
    )
    report("the largest gap, in standard errors", max(map(abs, scores)), detail, most=4)


def advice() -> None:
    """Each step recommended for results/heston-short, on a fresh seed at 10·M."""
    target, results = 0.01, cirrun.load(ROOT / "results/heston-short")
    config = yaml.safe_load((ROOT / "configs/heston-short.yaml").read_text(encoding="utf-8"))
    ((_, ranking),) = recommend(results, target, chosen_quantities(results.bias, []))
    entries = {entry["label"]: entry for entry in results.run["config"]["methods"]}
    for each in (each for each in ranking if each.step):
        fresh = {"methods": [entries[each.method]], "h_max": each.step, "seed": 2}
        with warnings.catch_warnings(action="error"):
            rows = cirrun.bias(config | fresh | {"M": 10 * results.run["config"]["M"]}).bias
        ends = [row[end] for row in rows for end in ("bias_low", "bias_high")]
        what = f"{each.method} at {each.steps:g} steps, the bias at most"
        report(what, max(map(abs, ends)), most=target)


BENCHMARKS = {"coverage": coverage, "known-biases": known, "advice": advice}
