"""Writes release_paths.csv and release_outputs.csv, which pin the bits of `simulate`.

They are no independent truth. Both are what cirrun 0.1.0 gave at commit 4e620aa, and a later
version must give the same. So run this only with that version installed, to add a row:

    python tests/data/release_paths.py

Each row is the last of 200 paths.
"""

import csv
from pathlib import Path

import numpy as np

from cirrun import CIR, simulate

MODEL = CIR(2, 0.05, 0.4, 0.04, 1.5)
PATHS = 200
H_MAX = 0.07


def path_rows():
    """X, with a date that differs from a change only by rounding."""
    times = [0, 0.1, 0.1 + 0.2, 1.4999999999999998]
    options = {"times": times, "changes": {0.3: {"sigma": 0.5}}, "shift": -0.01}
    yield ["method", "seed", "t0", "t1", "t2", "t3"]
    for name in "EA", "FT", "HOS", "KL", "QE", "EXACT":
        for seed in 0, 2**32 - 1:
            x = simulate(MODEL, name, H_MAX, PATHS, seed=seed, **options)
            yield [name, seed, *x[-1].tolist()]


def output_rows():
    """The other outputs at T, after 15 dates, on each kind of mesh and with a caller's dW."""
    options = {
        "times": 15,
        "changes": {0.1 + 0.2: {"sigma": 0.5}, 0.75: {"kappa": 3}},
        "asset": {"spot": 100, "correlation": -0.6, "rate": 0.03, "dividend": 0.01},
        "x0": np.arange(PATHS) / 2000,
        "seed": 2**40,
        "output": ["X", "integral", "discount", "asset"],
    }
    dW = (np.arange(PATHS * 30).reshape(PATHS, 30) * 37 % 101 - 50) / 128
    runs = {
        "QE-M": ("QE-M", H_MAX, None),
        "POIS-GE": ("POIS-GE", H_MAX, None),
        "EA": ("EA", H_MAX, None),
        "halving": ({"method": "HOS", "strategy": "halving"}, H_MAX, None),
        "dW": ("HOS", 0.05, dW),
    }
    yield ["run", *options["output"]]
    for label, (method, h, increments) in runs.items():
        outputs = simulate(MODEL, method, h, PATHS, dW=increments, **options)
        yield [label, *(float(array[-1, -1]) for array in outputs.values())]


TABLES = {"release_paths.csv": path_rows, "release_outputs.csv": output_rows}

if __name__ == "__main__":
    for name, rows in TABLES.items():
        with Path(__file__).with_name(name).open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows())
