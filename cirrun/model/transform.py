"""The joint transform of Heston's log returns, under parameters that change.

Let y be ln S less its drift ∫(rate − dividend) dt, and Δyᵢ its move over interval i. Then

    E exp(Σ zᵢΔyᵢ) = exp(A + B·x0),

where A and B start from 0 at T and solve a Riccati equation backwards over each interval (Heston
1993; Mikhailov and Nögel 2003 for pieces). A European option, a geometric Asian and a forward-start
option differ only in their zᵢ.
"""

import cmath
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from cirrun.model.inversion import expm1, log_remainder
from cirrun.native.jit import Function, formula, kernel, specialised

# With more stretches the recursion is compiled, which is 20 times as fast once it has been loaded.
_MOST_INTERPRETED = 16


class Stretch(NamedTuple):
    """An interval's parameters, and its exponent zᵢ = offset + weight·z."""

    length: float
    kappa: float
    lam: float
    sigma: float
    rho: float
    offset: float
    weight: float


class Transform:
    """The function z ↦ ln E exp(Σ (offsetᵢ + weightᵢ·z)·Δyᵢ).

    It is infinite at a real z whose moment is. It has no singularity off the real axis: they are
    the eigenvalues of a pencil 1 − zP − z²Q, with P symmetric and Q positive, since X is the square
    of a Gaussian process for one choice of λ, and they do not depend on λ.
    """

    def __init__(self, stretches: Sequence[Stretch], x0: float) -> None:
        self.stretches = stretches
        self.x0 = x0
        self._rows = np.array(stretches, np.float64)

    def __call__(self, z: complex) -> complex:
        return self._at(complex(z), with_B=True)

    def real(self, k: float, with_B: bool) -> float:
        """The transform at a real k. Without B, exp(y) is replaced by its mean given X."""
        return self._at(complex(k), with_B).real

    def _at(self, z: complex, with_B: bool) -> complex:
        if len(self.stretches) <= _MOST_INTERPRETED:
            return _recursion(self.stretches, self.x0, z, with_B)
        value = np.array([z])
        _compiled()(self._rows, self.x0, with_B, value)
        return complex(value[0])

    def far_slope(self) -> float:
        """The s for which the transform turns like exp(−sz) far from the real axis."""
        slope = 0.0
        start = self.x0
        for each in self.stretches:
            supply = start + each.kappa * each.lam * each.length
            slope += each.weight * each.rho * supply / max(each.sigma, 1e-100)
            start = 0.0
        return slope


@cache
def _compiled() -> Function:
    """`_in_place` as a kernel, made of compiled copies of the functions that Python itself runs."""
    copies: dict[str, Function] = {}
    for function in (expm1, log_remainder, _decay_integral, _turns, _step, _explodes, _recursion):
        copies[function.__name__] = formula(specialised(function, function.__name__, copies))
    return kernel(specialised(_in_place, "transform", copies))


def _in_place(rows: Any, x0: float, with_B: bool, value: Any) -> None:
    """Replaces z, the one entry of `value`, by the transform there."""
    value[0] = _recursion(rows, x0, value[0], with_B)


def _recursion(stretches: Any, x0: float, z: complex, with_B: bool) -> complex:
    """A + B·x0. Each of the stretches is a `Stretch`, or a row of its seven numbers."""
    A = 0j
    B = 0j
    for i in range(len(stretches) - 1, -1, -1):
        length, kappa, lam, sigma, rho, offset, weight = stretches[i]
        exponent = offset + weight * z
        # The shares of the variance of y that come from B, and from B and W together.
        from_B = (1 - rho) * (1 + rho) if with_B else 0.0
        share = 1.0 if with_B else rho * rho
        b = kappa - rho * sigma * exponent
        c = share * exponent * (exponent - 1) / 2
        # D² = b² − 2σ²c is expanded, because its z² cancels at |ρ| = 1.
        linear = share * sigma - 2 * kappa * rho - sigma * from_B * exponent
        square = kappa * kappa + sigma * exponent * linear
        if z.imag == 0 and _explodes(length, sigma, b.real, c.real, square.real, B.real):
            return complex(math.inf, 0.0)
        integral, B = _step(length, sigma, b, c, cmath.sqrt(square), B)
        A += kappa * lam * integral
    return A + x0 * B


def _explodes(length: float, sigma: float, b: float, c: float, square: float, B: float) -> bool:
    """Whether a real solution of B′ = σ²B²/2 − bB + c reaches infinity within the length.

    It does when cosh(Dt/2) + (b − σ²B)·sinh(Dt/2)/D reaches 0 (Andersen and Piterbarg 2007).
    """
    D = math.sqrt(abs(square))
    pull = b - sigma * sigma * B
    if square < 0:
        return math.atan2(D, -pull) <= D * length / 2
    growth = sigma * sigma * (2 * c - B * (b + pull))  # pull² − D², without its cancellation
    if pull >= 0 or growth <= 0:
        return False
    if D == 0:
        return -pull * length >= 2
    return math.log1p(2 * D * (D - pull) / growth) <= D * length


def _step(
    length: float, sigma: float, b: complex, c: complex, D: complex, B: complex
) -> tuple[complex, complex]:
    """Solves B′ = σ²B²/2 − bB + c over a length τ. Returns ∫B dt and the new B.

    With the stable root r = (b − D)/σ², y = (1 − exp(−Dτ))/D and w = σ²(r − B)y/2,

        ∫B dt = rτ + (B − r)·y·ln(1 + w)/w,    B ← r + (B − r)·exp(−Dτ)/(1 + w).

    Both are rearranged so that nothing cancels as σ, κ or τ → 0.
    """
    if c == 0 and B == 0:
        return 0j, 0j
    variance = sigma * sigma
    y, gap = _decay_integral(D, length)
    decay = cmath.exp(-D * length)
    if abs(b - D) > abs(b + D):
        r = (b - D) / variance
    elif b + D == 0:
        r = 0j
    else:
        r = 2 * c / (b + D)
    w = variance * (r - B) * y / 2
    if abs(1 + w) > 0.1 or r == 0:
        whole = 1 + w
        remainder = log_remainder(w)
    else:
        whole = decay + c * y / r - variance * B * y / 2
        remainder = 1 - cmath.log(whole) / w
    turns = _turns(length, D, variance * (r - B) / 2, whole)
    if turns:
        remainder -= 2j * math.pi * turns / w
    integral = r * (gap + y * remainder) + B * y * (1 - remainder)
    return integral, (B * (decay - variance * r * y / 2) + c * y) / whole


def _decay_integral(D: complex, length: float) -> tuple[complex, complex]:
    """y = (1 − exp(−Dτ))/D, and τ − y."""
    if abs(D * length) >= 0.25:
        y = -expm1(-D * length) / D
        return y, length - y
    share = 0j
    for n in range(14, 1, -1):
        share = D * length * (1 / n) * (1 - share)
    return length - length * share, length * share


def _turns(length: float, D: complex, slope: complex, whole: complex) -> int:
    """How many turns the principal logarithm of `whole` misses.

    `whole` is the end of the spiral 1 + slope·(1 − exp(−Dt))/D, whose centre is 1 + slope/D. The
    spiral can circle 0 only while its radius is larger than the centre's distance from 0.
    """
    if abs(slope) * length < 1 or D.imag == 0 or abs(slope) <= abs(D + slope):
        return 0
    radius = abs(slope / D)
    distance = abs(1 + slope / D)
    circling = length
    turning_point = whole
    if radius * math.exp(-D.real * length) < distance and D.real > 0:
        circling = math.log(radius / distance) / D.real
        turning_point = 1 + slope * _decay_integral(D, circling)[0]
    # Up to that point the spiral is exp(−Dt) times a factor that turns by less than π. After it,
    # the spiral itself turns by less than π.
    spin = D.imag * circling
    angle = cmath.phase(turning_point * cmath.exp(1j * spin)) - spin
    angle += cmath.phase(whole * turning_point.conjugate())
    return round((angle - cmath.phase(whole)) / (2 * math.pi))
