"""Prices as integrals of a transform along a ray in the complex plane.

The ray starts at the saddle point on the real axis, where the integrand is about as large as the
price, so that small prices keep their digits. It is tilted, so that the integrand decays where it
would oscillate. Both ideas, and the quadrature, are those of Andersen and Lake (2018).

All of it is scalar, since the last digits of NumPy's exp and log depend on the instruction set.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

Exponent = Callable[[complex], complex]  # the logarithm of an integrand

TILT = math.pi / 8  # a Gaussian decays along any ray that is tilted by less than π/4
FAR = 1e40  # stands for the end of a strip that has none
_GOLDEN = (math.sqrt(5) - 1) / 2
_FIRST_STEP = 0.25
_FIRST_NODES = range(-21, 22)  # t reaches from 1e-41 to 1e41 times its scale
_MOST_HALVINGS = 9
_TOLERANCE = 1e-13


class Integral(NamedTuple):
    """The result of a quadrature, and a bound on its absolute error."""

    value: float
    error: float


def expm1(z: complex) -> complex:
    """exp(z) − 1, without cancellation near 0."""
    if abs(z) > 1:
        return cmath.exp(z) - 1
    return 2 * cmath.exp(z / 2) * cmath.sinh(z / 2)


def log_remainder(w: complex) -> complex:
    """1 − ln(1 + w)/w, which is about w/2."""
    if abs(w) > 0.25:
        return 1 - cmath.log(1 + w) / w
    s = w / (2 + w)  # ln(1 + w) = 2 artanh s
    series = 0j
    for n in range(21, 1, -2):
        series = series * s * s + 1 / n
    return s - (1 - s) * s * s * series


def half_line(
    f: Callable[[float], complex], scale: float, tolerance: float = _TOLERANCE
) -> Integral:
    """Re ∫₀^∞ f(t) dt by the trapezoidal rule in s, where t = scale·exp(sinh s).

    A first pass finds the range of s that matters. The step is then halved until the sum moves
    by less than the tolerance, as a share of the integral of |f|.
    """

    def term(s: float) -> complex:
        t = scale * math.exp(math.sinh(s))
        return f(t) * t * math.cosh(s)

    h = _FIRST_STEP
    terms = [term(n * h) for n in _FIRST_NODES]
    negligible = 1e-19 * max(map(abs, terms))
    kept = [n for n, each in zip(_FIRST_NODES, terms, strict=True) if not abs(each) < negligible]
    first = (kept[0] - 1) * h
    last = (kept[-1] + 1) * h
    truncation = abs(terms[0]) + abs(terms[-1])
    value = h * math.fsum(each.real for each in terms)
    for _ in range(_MOST_HALVINGS):
        terms += [term(first + (n + 0.5) * h) for n in range(round((last - first) / h))]
        h /= 2
        before = value
        value = h * math.fsum(each.real for each in terms)
        mass = h * math.fsum(map(abs, terms))
        if abs(value - before) <= tolerance * mass and h < 0.1:
            break
    return Integral(value, abs(value - before) + truncation + 1e-15 * mass)


def inverted(
    exponent: Exponent, pole: float, reach: float, tilt: float, tolerance: float = _TOLERANCE
) -> Integral:
    """∫ exp(exponent(z)) dz/(2πi), upwards through the strip from `pole` to `pole + reach`.

    On the real axis the exponent is convex, and infinite beyond the transform's domain. A positive
    `tilt` turns the ray to the right. A ray on which the integrand overflows has an infinite error.
    """
    offset = _saddle(lambda offset: exponent(pole + offset).real, pole, reach)
    start = pole + offset
    peak = exponent(start).real
    if peak < -850:
        return Integral(0.0, 0.0)
    if not peak < 600:
        return Integral(0.0, math.inf)

    # The width of the peak is the distance at which the integrand has fallen by a factor of e.
    width = abs(offset)
    while exponent(complex(start, width)).real > peak - 1 and width < FAR * abs(reach):
        width *= 2
    while exponent(complex(start, width)).real < peak - 1:
        width /= 2
    ray = complex(math.sin(tilt), math.cos(tilt))

    def integrand(t: float) -> complex:
        return cmath.exp(exponent(start + t * ray) - peak) * ray * -1j

    try:
        value, error = half_line(integrand, width, tolerance)
    except OverflowError:
        return Integral(0.0, math.inf)
    size = math.exp(peak) / math.pi
    return Integral(value * size, error * size)


class _Point(NamedTuple):
    log_offset: float
    height: float


def _saddle(height: Callable[[float], float], pole: float, reach: float) -> float:
    """The offset from the pole at which the height is least, by golden sections of its log."""
    low = math.log(max(1e-13 * abs(pole), 1e-80 * abs(reach)))
    high = math.log(abs(reach))

    def point(log_offset: float) -> _Point:
        return _Point(log_offset, height(math.copysign(math.exp(log_offset), reach)))

    near = point(high - _GOLDEN * (high - low))
    far = point(low + _GOLDEN * (high - low))
    while high - low > 1e-3:
        if near.height <= far.height:
            high = far.log_offset
            far = near
            near = point(high - _GOLDEN * (high - low))
        else:
            low = near.log_offset
            near = far
            far = point(low + _GOLDEN * (high - low))
    return math.copysign(math.exp(low), reach)
