"""What compiled code is built with. It knows nothing of the model.

To write a kernel, use the decorators of `jit`, the SIMD packs of `packs`, the rows and work spaces
of `views`, and `elementary` for exp and log. None of those imports Numba. The first kernel to run
imports `compiler`, which teaches Numba their meaning through `datatypes` and `primitives`.
"""
