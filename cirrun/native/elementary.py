"""exp and log from additions and multiplications, for a float or a pack.

The platform's versions differ in the last bit between machines, which an adaptive mesh amplifies,
and a call to them stops a loop from vectorising.
"""

import math

import numpy as np

from cirrun.native.jit import formula, inline
from cirrun.native.packs import Pack, convert, reinterpret, where

# ln 2 in two parts. The first ends in zero bits, so its product with an exponent is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_LOG2_E = 1.4426950408889634
_EXP_100 = 2.6881171418161356e43
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which lands in the low bits
_EXP = tuple(1 / math.factorial(n) for n in range(2, 14))  # of (exp(r) − 1 − r)/r²
_ATANH = tuple(2 / n for n in range(1, 24, 2))  # of 2 atanh(s)/s, in powers of s²
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_NARROW_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))


@formula
def polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Twelve coefficients, lowest power first. Estrin's scheme keeps the chains of waits short."""
    c = coefficients
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@formula
def _reduced(x: float) -> tuple[float, float]:
    """2^k and exp(r) − 1, where x = k ln 2 + r. Saturates outside [−708, 709]."""
    x = where(x < -708, -708.0, where(x > 709, 709.0, x))
    shifted = x * _LOG2_E + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    scale = reinterpret((reinterpret(shifted, np.int64) + 1023) << 52, np.float64)
    return scale, r + r * r * polynomial(r, _EXP)


@formula
def exp(x: float) -> float:
    """Saturates outside [−708, 709]."""
    scale, rest = _reduced(x)
    return scale * rest + scale


@formula
def exponential(x: float) -> float:
    """As `exp`, with a second factor at the ends of the range, so that it reaches 0 and ∞."""
    shift = where(x < -700, 100.0, where(x > 700, -100.0, 0.0))
    factor = where(x < -700, 1 / _EXP_100, where(x > 700, _EXP_100, 1.0))
    return exp(x + shift) * factor


@formula
def expm1(x: float) -> float:
    scale, rest = _reduced(x)
    return scale * rest + (scale - 1)


@formula
def log(x: float) -> float:
    """For x ≥ 0. Saturates near −709 below the smallest normal number.

    With x = 2^k·m and m in [√½, √2), ln x = k ln 2 + 2 atanh((m − 1)/(m + 1)).
    """
    bits = reinterpret(x, np.int64)
    k = (bits - _ROOT_HALF) >> 52
    m = reinterpret(bits - (k << 52), np.float64)
    s = (m - 1) / (m + 1)
    exponent = convert(convert(k, np.int32), np.float64)
    return exponent * _LN2_HIGH + (s * polynomial(s * s, _ATANH) + exponent * _LN2_LOW)


@formula
def log1p(x: float) -> float:
    """ln(1 + x). The second term restores what rounding took from 1 + x."""
    u = 1 + x
    return log(u) + (x - (u - 1)) / u


@inline
def narrow_log1p(x: Pack) -> Pack:
    """For a pack of float32 above −1, to about 2e-7 of the result, at a third of the cost."""
    bits = reinterpret(1 + x, np.int32)
    k = (bits - _NARROW_ROOT_HALF) >> 23
    f = where(k == 0, x, reinterpret(bits - (k << 23), np.float32) - 1)
    s = f / (f + 2)
    s2 = s * s
    c = _ATANH
    series = (c[0] + c[1] * s2) + (c[2] + c[3] * s2) * (s2 * s2)
    return convert(k, np.float32) * (_LN2_HIGH + _LN2_LOW) + s * series


@formula
def log_of_ratio(above: float, below: float) -> float:
    """For positive numbers, to 1e-8 of the result, at half the cost of a division and `log`."""
    k = (reinterpret(above, np.int64) - reinterpret(below, np.int64) + 2**51) >> 52
    scaled = reinterpret(reinterpret(below, np.int64) + (k << 52), np.float64)
    s = (above - scaled) / (above + scaled)
    s2 = s * s
    c = _ATANH
    series = (c[0] + c[1] * s2) + (c[2] + c[3] * s2 + c[4] * (s2 * s2)) * (s2 * s2)
    return convert(convert(k, np.int32), np.float64) * (_LN2_HIGH + _LN2_LOW) + s * series
