"""A call on Andersen's case I beside QuantLib and PyFENG, on one core, and a long run's memory."""

import math
import os
import tempfile
from dataclasses import asdict
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import yaml

import cirrun
from benchmarks.measure import CIRRUN, REPEATS, cores, launch, report
from benchmarks.rivals import ask_peer

MODEL = cirrun.CIR(kappa=0.5, lam=0.04, sigma=1, x0=0.04, T=10)
ASSET = {"spot": 100, "correlation": -0.9}
STEPS = 40
PATHS = 30_000_000


class Race(NamedTuple):
    seconds: float  # of CPU, a path
    estimate: float
    error: float  # the standard error of the estimate
    variance: float  # of one path


def _config(method: Any, steps: int, paths: int) -> dict[str, Any]:
    return {
        "parameters": {"kappa": MODEL.kappa, "lambda": MODEL.lam, "sigma": MODEL.sigma}
        | {"x0": MODEL.x0, "T": MODEL.T},
        "asset": ASSET, "quantities": ["call(100)"], "methods": [method],
        "h_max": MODEL.T / steps, "M": paths, "seed": 1,
    }  # fmt: skip


def _command(folder: Path, method: Any, steps: int, paths: int) -> tuple[Race, float]:
    """The whole of `cirrun bias`, from the interpreter's start, and its peak memory."""
    (config := folder / "run.yaml").write_text(yaml.safe_dump(_config(method, steps, paths)))
    start = sum(os.times()[2:4])
    usage = launch(CIRRUN, "bias", config, "--out", folder / "out", "--workers", 1, "--force")
    seconds = sum(os.times()[2:4]) - start
    (row,) = cirrun.load(folder / "out").bias
    error = (row["bias_high"] - row["bias_low"]) / (2 * 1.96)
    return Race(seconds / paths, row["estimate"], error, error**2 * paths), usage.megabytes


def _peer(name: str, script: str, steps: int, paths: int, **options: Any) -> tuple[Race, str]:
    work = asdict(MODEL) | ASSET | {"strike": 100, "steps": steps, "paths": paths, "repeats": 3}
    found = ask_peer(name, work | options, script)
    variance = found["stderr"] ** 2 * paths * work["repeats"]
    race = Race(median(found["seconds_per_path"]), found["estimate"], found["stderr"], variance)
    return race, found["version"]


def _report(what: str, mine: float, theirs: float, unit: str, version: str, least: float) -> None:
    detail = f"{mine:.3g} {unit} against {theirs:.3g} {unit}, version {version}"
    report(f"{what}, times faster", theirs / mine, detail, least=least)


def _agree(mine: Race, theirs: Race) -> None:
    gap = abs(mine.estimate - theirs.estimate) / math.hypot(mine.error, theirs.error)
    report("  answers differ by, standard errors", gap, most=4)


def _pyfeng(folder: Path, method: Any, steps: int, least: float, engine: str, **own: Any) -> Race:
    _command(folder, method, steps, 1000)  # compiles
    rounds = [
        (
            _command(folder, method, steps, PATHS)[0],
            _peer("pyfeng", "pyfeng_heston", steps, 240_000, engine=engine, options=own),
        )
        for _ in range(REPEATS)
    ]
    mine, (theirs, version) = (sorted(each)[len(each) // 2] for each in zip(*rounds, strict=True))
    what = f"{method['method']}, PyFENG, a {'path-step' if steps > 1 else 'path'}"
    _report(what, 1e9 * mine.seconds / steps, 1e9 * theirs.seconds / steps, "ns", version, least)
    _agree(mine, theirs)
    return mine


def _quantlib(mine: Race) -> None:
    """QuantLib has the better of plain and antithetic paths."""
    races = [_peer("quantlib", "quantlib", STEPS, 50_000, antithetic=a) for a in (False, True)]
    theirs, version = min(races, key=lambda race: race[0].seconds * race[0].variance)
    times = (each.seconds * each.variance / 0.01**2 for each in (mine, theirs))
    _report("QE-M to an error of 0.01, QuantLib", *times, "s", version, 50)
    _agree(mine, theirs)


def compare() -> None:
    with cores(1), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _quantlib(_pyfeng(folder, {"method": "QE-M"}, STEPS, 6, "HestonMcAndersen2008"))
        _pyfeng(folder, {"method": "POIS-TD"}, STEPS, 3, "HestonMcChoiKwok2023PoisTd")
        expansion = {"method": "POIS-GE", "terms": 8}
        _pyfeng(folder, expansion, 1, 3, "HestonMcChoiKwok2023PoisGe", kk=8)
        few, many = (_command(folder, "QE-M", STEPS, M)[1] for M in (PATHS // 100, PATHS))
        detail = f"{many:.0f} MB against {few:.0f} MB"
        report("memory at 3e7 paths over that at 3e5", many / few, detail, most=1.1)


BENCHMARKS = {"heston": compare}
