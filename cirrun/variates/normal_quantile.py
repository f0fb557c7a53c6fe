"""Φ⁻¹, the inverse of the normal distribution function, for a pack of 32-bit words.

Quasi-random points need it, since Box and Muller's method would mix two of their coordinates. It
uses only operations that IEEE 754 defines exactly, so it gives the same bits on any machine.
"""

import numpy as np

from cirrun.native.jit import inline
from cirrun.native.packs import Pack, reinterpret
from cirrun.variates.normals import radius_of

# For a tail probability q ≤ 1/2, let t = √(−2 ln q) − √(2 ln 2). Then −Φ⁻¹(q) = t·P(t)/Q(t), with
# these coefficients, lowest power first. They are a near-minimax fit to SciPy's `ndtri` for
# q ≥ 2⁻³³, with a relative error of 4e-8.
_P = (1.47566457, 1.63135416, 0.497017915, 0.0406154644)
_Q = (1.0, 1.26954671, 0.451109079, 0.0405838256)
_MEDIAN_RADIUS = 1.1774100225154747  # √(2 ln 2)
_SIGN = 1 << 31


@inline
def _cubic(t: Pack, c: tuple[float, ...]) -> Pack:
    return ((t * c[3] + c[2]) * t + c[1]) * t + c[0]


@inline
def normal_quantile(word: Pack) -> Pack:
    """Φ⁻¹((word + ½)/2³²) in float32, like every other normal here. Its error is below 2e-6."""
    in_upper_half = reinterpret(reinterpret(word, np.int32) >> 31, np.uint32)  # all ones, or 0
    tail = word ^ in_upper_half  # the same distance from the lower end
    t = radius_of(tail) - _MEDIAN_RADIUS
    size = t * _cubic(t, _P) / _cubic(t, _Q)
    sign = (word & _SIGN) ^ _SIGN
    return reinterpret(reinterpret(size, np.uint32) ^ sign, np.float32)
