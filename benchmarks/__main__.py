"""Runs every benchmark, or those named: python -m benchmarks [NAME ...]"""

import pkgutil
import platform
import sys
import time
from importlib import import_module
from importlib.metadata import version

import benchmarks
from benchmarks.measure import HEADER, MISSES
from cirrun.native.target import CPU, FEATURES
from cirrun.store.manifest import cpu_model

# Each module lists its own benchmarks, from a name to a function that prints table rows.
BENCHMARKS = {}
for module in pkgutil.iter_modules(benchmarks.__path__):
    if module.name != "__main__":
        BENCHMARKS |= getattr(import_module(f"benchmarks.{module.name}"), "BENCHMARKS", {})

names = sys.argv[1:] or list(BENCHMARKS)
if unknown := set(names) - BENCHMARKS.keys():
    sys.exit(f"No benchmark is named {unknown.pop()}. Choose from {', '.join(BENCHMARKS)}.")
vectors = "AVX-512" if "+avx512f" in FEATURES else "AVX2" if "+avx2" in FEATURES else "no AVX2"
libraries = ", ".join(f"{name} {version(name)}" for name in ("cirrun", "numpy", "numba"))
print(f"{cpu_model()} ({CPU}, {vectors}), Python {platform.python_version()}, {libraries}.")
for name in names:
    print(f"\n## {name}\n\n{HEADER}", flush=True)
    start = time.monotonic()
    BENCHMARKS[name]()
    print(f"\nThat took {time.monotonic() - start:.0f} s.")
if MISSES:
    print("\n## Outside their bounds\n", *MISSES, sep="\n- ")
