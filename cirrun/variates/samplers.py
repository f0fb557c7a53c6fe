"""Samplers of the gamma, Poisson and inverse Gaussian laws, for a pack of lanes at once.

Each also returns the variate's excess over its mean, worked out so that it keeps its digits when
the mean is huge. A rejection loop runs until every lane has accepted, and a lane's variate does not
depend on its neighbours.
"""

import math

import numpy as np

from cirrun.native.elementary import exp, log1p, narrow_log1p
from cirrun.native.jit import formula, inline
from cirrun.native.packs import Pack, convert, count, fabs, floor, sqrt, where
from cirrun.variates.draws import Draws, normals, uniforms

# A gamma variate below about exp(−this) is 0. That keeps its products clear of the slow subnormals.
_VANISHES = 600
# At this Poisson mean the two methods cost about the same. Changing it changes the variates.
_LARGE_MEAN = 64


@inline
def _margin(z: Pack, u: Pack, c: Pack, d: Pack) -> Pack:
    """The gamma candidate d(1 + cz)³ is accepted if this is positive, and this is then exponential.

    It is worked in float32, as the normals are.
    """
    w = c * z
    series = (z * w) * (z * w) * (1 / 12 - w * (1 / 15) + w * w * (1 / 18 - w * (1 / 21)))
    closed = 3 * d * (w + w * w * (w * (1 / 3) - 0.5) - narrow_log1p(w))
    threshold = where(fabs(w) < 0.125, series, closed)  # near 0 the closed form cancels
    return where((w > -1) & (u < 1), -narrow_log1p(-u) - threshold, 0.0 * z)


@inline
def gamma(shape: Pack, draws: Draws, slot: int) -> tuple[Pack, Pack]:
    """A variate of scale 1 and its excess, by the rejection method of Marsaglia and Tsang (2000).

    Both are 0 at shape 0, and NaN unless the shape is finite and not negative.
    """
    valid = (shape >= 0) & (shape < math.inf)
    small = shape < 1  # then the variate is Gamma(shape + 1)·exp(−margin/shape)
    d = where(valid, shape + where(small, 2 / 3, -1 / 3), 1.0)
    narrow_d = convert(d, np.float32)
    narrow_c = (1 / 3) / sqrt(narrow_d)
    c = convert(narrow_c, np.float64)
    if count(d > 1e6):  # float32 would run out of range in the end
        c = where(d > 1e6, (1 / 3) / sqrt(d), c)
    z = margin = next_z = next_u = narrow_c * 0
    attempt = 0
    while count(margin <= 0):
        if attempt % 2:  # the generator gives pairs, so every other attempt uses the spare ones
            new_z = next_z
            u = next_u
        else:
            new_z, next_z = normals(draws, slot, attempt // 2)
            u, next_u = uniforms(draws, slot, attempt // 2, np.float32)
        z = where(margin > 0, z, new_z)
        margin = where(margin > 0, margin, _margin(new_z, u, narrow_c, narrow_d))
        attempt += 1
    w = c * convert(z, np.float64)
    y = where(valid, fabs(1 + w), math.nan)
    value = d * y * (y * y)
    if count(small):
        power = convert(-margin, np.float64) / shape
        factor = where(power > -_VANISHES, exp(power), 0.0)
        value = value * where(small, factor, 1.0)
    return value, where(value > 1e6, d * w * (3 + w * (3 + w)) - 1 / 3, value - shape)


@inline
def poisson(mean: Pack, draws: Draws, slot: int) -> tuple[Pack, Pack]:
    """A variate and its excess. Both are NaN unless the mean is finite and not negative."""
    small = (mean >= 0) & (mean < _LARGE_MEAN)
    large = (mean >= _LARGE_MEAN) & (mean < math.inf)
    n = _poisson_by_inversion(mean, small, draws, slot)
    excess = n - mean
    if count(large):
        n, excess = _poisson_by_rejection(mean, large, n, excess, draws, slot)
    return n, excess


@inline
def _poisson_by_inversion(mean: Pack, wanted: Pack, draws: Draws, slot: int) -> Pack:
    """Subtracts the masses of 0, 1, 2, … from a uniform. A lane that is not `wanted` gets NaN."""
    n = where(wanted, 0.0, math.nan)
    u = uniforms(draws, slot, 0, np.float64)[0] if count(wanted) else n
    if count(wanted & (u > 1 - mean)):  # or else all are 0, as exp(−mean) ≥ 1 − mean
        mass = exp(-mean)
        left = where(wanted, u - mass, 0.0)  # u stops 2^-33 short of 1, so the masses reach it
        k = 0.0
        while count(left > 0):
            mass = where(left > 0, mass, 0.0)  # or finished lanes would sink to the slow subnormals
            for _ in range(4):
                k += 1
                n = n + where(left > 0, 1.0, 0.0)
                mass = mass * (mean * (1 / k))
                left = left - mass
    return n


@inline
def _poisson_by_rejection(
    mean: Pack, waiting: Pack, n: Pack, excess: Pack, draws: Draws, slot: int
) -> tuple[Pack, Pack]:
    """Replaces `n` and `excess` in the `waiting` lanes, by Hörmann's PTRS (1993)."""
    base = floor(mean)
    b = 0.931 + 2.53 * sqrt(mean)
    a = 0.02483 * b - 0.059
    hat = 1.1239 + 1.1328 / (b - 3.4)
    attempt = 0
    while count(waiting):
        u, v = uniforms(draws, slot, attempt, np.float64)
        edge = 0.5 - fabs(u - 0.5)
        offset = floor((2 * a / edge + b) * (u - 0.5) + (mean - base + 0.43))
        n = where(waiting, base + offset, n)
        excess = where(waiting, offset - (mean - base), excess)
        mass = _poisson_mass(mean, n, excess)
        rejected = (n < 1) | (v * hat * edge * edge > mass * (a + b * edge * edge))
        waiting = waiting & rejected
        attempt += 1
    return n, excess


@inline
def _poisson_mass(mean: Pack, n: Pack, excess: Pack) -> Pack:
    """The mass at n by Stirling's series. Where that is poor, the mass is below 1e-16."""
    t = excess / mean
    inverse = 1 / n
    deviance = where(fabs(t) < 1e-5, excess * t * (0.5 - t * (1 / 6)), n * log1p(t) - excess)
    mass = exp(inverse * (inverse * inverse * (1 / 360) - 1 / 12) - deviance)
    return mass * sqrt(inverse * (0.5 / math.pi))


@formula
def inverse_gaussian(m: Pack, s: Pack, normal: Pack, uniform: Pack) -> tuple[Pack, Pack]:
    """A variate I of mean m and variance ms², and (I − m)/s, for floats or packs.

    It chooses between the two roots of Michael, Schucany and Haas (1976). Nothing cancels and
    nothing is divided by s, so at s = 0 the second result is normal with variance m.
    """
    half = fabs(normal) * s * 0.5
    rise = fabs(normal) * (half + sqrt(m + half * half))
    upper = m + s * rise
    ratio = m / where(upper > 0, upper, 1.0)  # the lower root is m²/upper
    high = uniform * (1 + ratio) > 1
    return where(high, upper, m * ratio), where(high, rise, -rise * ratio)
