"""What kernels are compiled for: the processor, and whether their memory accesses are checked.

Numba's variables choose another processor: NUMBA_CPU_NAME, NUMBA_CPU_FEATURES, NUMBA_ENABLE_AVX.
"""

import os

import llvmlite.binding as llvm

# With CIRRUN_CHECKED=1 every row carries its extent, and an access outside it is an IndexError.
CHECKED = os.environ.get("CIRRUN_CHECKED", "0") not in ("", "0")
CPU = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())


def _features() -> str:
    """The instruction sets that Numba will use, as in "+avx2,-avx512f"."""
    if "NUMBA_CPU_FEATURES" in os.environ:
        return os.environ["NUMBA_CPU_FEATURES"]
    if CPU.lower() == "generic":
        return ""
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on every platform
        return ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features.update({name: False for name in features if name.startswith("avx")})
    return features.flatten()


FEATURES = _features()
AVX512 = "+avx512f" in FEATURES
# Lanes in a pack: as many as the registers hold without spilling. No result depends on it.
PACK = 32 if AVX512 else 16
