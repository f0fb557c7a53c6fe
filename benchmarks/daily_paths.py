"""Heston's asset on 252 dates from `simulate`: its time beside other libraries, and its memory."""

import math
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from statistics import median

import numpy as np

import cirrun
from benchmarks.measure import CIRRUN, REPEATS, cores, launch, report, seconds
from benchmarks.rivals import ask_peer

MODEL = cirrun.CIR(kappa=1.5768, lam=0.0398, sigma=0.5751, x0=0.0175)
ASSET = {"spot": 100, "correlation": -0.5711}
CALL = 5.785155450  # at 100, from Fang and Oosterlee (2008)
STEPS = 252
PATHS = 100_000


def prices(paths: int = PATHS, times: int = STEPS) -> np.ndarray:
    return cirrun.simulate(
        MODEL, "QE-M", 1 / STEPS, paths, times=times, seed=1, output="asset", asset=ASSET, workers=1
    )


def _nanoseconds(times: int) -> float:
    """A path-step, with the allocation of the result."""
    return 1e9 * seconds(lambda: prices(times=times), 3) / (PATHS * STEPS)


def _speed() -> None:
    rounds = [(_nanoseconds(STEPS), _nanoseconds(1)) for _ in range(REPEATS)]
    daily, once = np.median(rounds, axis=0)
    detail = f"{daily:.1f} ns against {once:.1f} ns a path-step"
    report("252 dates over one date, times the time", daily / once, detail, most=2.5)

    for name, paths, target in (("PyFENG", 24_000, 5), ("QuantLib", 10_000, 8)):
        work = asdict(MODEL) | ASSET | {"steps": STEPS, "paths": paths, "repeats": REPEATS}
        peer = ask_peer(name.lower(), work, f"{name.lower()}_paths")
        theirs = 1e9 * median(peer["seconds"]) / (paths * STEPS)
        ours = _nanoseconds(STEPS)
        detail = f"{ours:.1f} ns against {theirs:.0f} ns, version {peer['version']}"
        report(f"Daily paths, {name}, times faster", theirs / ours, detail, least=target)
        gap = abs(peer["estimate"] - CALL) / peer["stderr"]
        report("Its call is off by, standard errors", gap, most=4)


def _memory_in_python() -> None:
    def peak(paths: int) -> float:
        program = f"from benchmarks.daily_paths import prices; prices({paths})"
        return launch(sys.executable, "-c", program).megabytes

    result = 8e-6 * PATHS * (STEPS + 1)
    added = peak(PATHS) - peak(10)
    detail = f"{added:.0f} MB for a result of {result:.0f} MB"
    report("Memory beyond a tiny run's, over the result", added / result, detail, most=1.25)


def _command(paths: int, out: Path) -> float:
    """Streams X and the asset to a file, and returns the peak memory."""
    options = asdict(MODEL) | ASSET | {"times": STEPS, "paths": paths, "out": out}
    typed = [f"--{name}={value}" for name, value in options.items()]
    rest = ["--method=QE-M", f"--h-max=1/{STEPS}", "--output=X", "--output=asset"]
    return launch(CIRRUN, "simulate", *typed, *rest).megabytes


def _million_paths() -> None:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "paths.npz"
        few = _command(100_000, out)
        many = _command(1_000_000, out)
        detail = f"{many:.0f} MB against {few:.0f} MB"
        report("The command's memory at 1e6 paths over 1e5", many / few, detail, most=1.1)
        with np.load(out) as arrays:
            ends = arrays["asset"][:, -1].copy()
    for name, sample, exact in (("mean of S(T)", ends, 100), ("call", (ends - 100).clip(0), CALL)):
        error = sample.std() / math.sqrt(len(sample))
        detail = f"{sample.mean():.4f} ± {error:.4f} against {exact:.4f}"
        gap = abs(sample.mean() - exact) / error
        report(f"Its {name} is off by, standard errors", gap, detail, most=4)


def daily_paths() -> None:
    with cores(1):
        _speed()
        _memory_in_python()
        _million_paths()


BENCHMARKS = {"daily-paths": daily_paths}
