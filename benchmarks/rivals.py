"""cirrun beside its peers, on one core and the same work. Each peer has its own environment."""

import json
import math
import shutil
import subprocess
import venv
from collections.abc import Callable
from dataclasses import asdict
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

import cirrun
from benchmarks.measure import REPEATS, ROOT, baseline, cores, report, seconds
from cirrun.brownian.descent import direct
from cirrun.config.methods import one_method
from cirrun.model.case import Case
from cirrun.solver.solve import solve
from cirrun.solver.state import Track
from cirrun.studies.common.costs import Span
from cirrun.studies.strong.units import FixedUnit

MODEL = cirrun.CIR(kappa=2, lam=0.05, sigma=0.2, x0=0.04)
STEPS = 300  # so that the times are not dyadic
Array = NDArray[np.float64]


def ask_peer(name: str, work: dict[str, Any], script: str = "") -> dict[str, Any]:
    """Runs peers/run_SCRIPT.py in the environment of peers/NAME.txt, made on first use."""
    home, pins = ROOT / ".peers" / name, ROOT / f"benchmarks/peers/{name}.txt"
    python, installed = home / "bin/python", home / "installed.txt"
    if not installed.exists() or installed.read_text() != pins.read_text():
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", pins], check=True)
        shutil.copy(pins, installed)
    command = [python, ROOT / f"benchmarks/peers/run_{script or name}.py", json.dumps(work)]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def _race(
    what: str, ours: Callable[[], Array], answers: Array, target: float, name: str, **options: Any
) -> None:
    """Takes turns with a peer. `answers` has one value a path, whose mean it estimates too."""
    work = asdict(MODEL) | {"steps": STEPS, "paths": len(answers), "repeats": 3} | options
    rounds = []
    for _ in range(REPEATS):
        peer = ask_peer(name, work)
        rounds.append((seconds(ours, 7), median(peer["seconds"])))
    mine, theirs = np.median(rounds, axis=0) * 1e9 / (STEPS * len(answers))
    detail = f"{mine:.2f} ns against {theirs:.0f} ns, version {peer['version']}"
    report(f"{what}, times faster", theirs / mine, detail, least=target)
    error = math.hypot(peer["stderr"], answers.std() / math.sqrt(len(answers)))
    report(
        "The answers differ by, standard errors",
        abs(answers.mean() - peer["estimate"]) / error,
        most=4,
    )


def _simulate(name: str, paths: int, h: float = 1 / STEPS) -> Callable[[], Array]:
    return lambda: cirrun.simulate(MODEL, name, h, paths, workers=1)[:, -1]


def compare() -> None:
    with cores(1):
        case = Case.of(MODEL)
        euler = one_method("FT")
        on_path = FixedUnit(1, case, ((euler, 1 / STEPS),), Span(0, 2048), STEPS)
        ends = on_path().ravel()
        _race("FT on the shared path, Diffrax with a tree a path", on_path, ends, 30, "diffrax")
        _race("The same, with one tree for all paths", on_path, ends, 30, "diffrax", one_tree=True)

        # FinancePy starts its trapezoid sum at x0 in place of 0, which scales its price.
        paths = solve(euler, case, 1 / STEPS, direct(0, 0), 600, track=Track(integral=True))
        bond = np.exp(-paths.integral[:, 0] - MODEL.x0 / STEPS / 2)
        _race("`simulate` FT, FinancePy", _simulate("FT", len(bond)), bond, 12, "financepy")

        quadratic = _simulate("QE", 120_000)
        _race("`simulate` QE, PyFENG", quadratic, quadratic(), 3, "pyfeng")

        steps = solve(one_method("EA"), case, 2**-6, direct(0, 0), 600).steps
        adaptive = _simulate("EA", len(steps), 2**-6)
        rounds = [(seconds(adaptive, 15) / steps.sum(), baseline()) for _ in range(REPEATS)]
        mine, theirs = np.median(rounds, axis=0)
        detail = f"{mine * 1e9:.2f} ns against {theirs * 1e9:.1f} ns"
        report("`simulate` EA, the baseline, times faster", theirs / mine, detail, least=4)


BENCHMARKS = {"peers": compare}
