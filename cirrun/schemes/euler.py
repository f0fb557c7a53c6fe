"""Euler's scheme for X, with each of the usual answers to a negative value.

All have strong order 1/2 and weak order 1, and they are one recursion for as long as X stays
positive. Lord, Koekkoek and van Dijk (2010), "A comparison of biased simulation schemes for
stochastic volatility models", compare them.
"""

from functools import partial
from math import nan, sqrt

from cirrun.definitions.constants import Constants
from cirrun.native.jit import formula
from cirrun.schemes.definition import scheme
from cirrun.schemes.integrals import left_end

_SURVEY = "Lord, Koekkoek and van Dijk 2010"
euler_scheme = partial(scheme, weak_order=1, integrals=left_end)


@formula
def euler(x: float, in_drift: float, in_noise: float, h: float, dW: float, p: Constants) -> float:
    """Euler's step from x, with the values that stand for X in the drift and in the noise."""
    return x + h * p.kappa * (p.lam - in_drift) + p.sigma * sqrt(in_noise) * dW


@euler_scheme("EF", source="Higham and Mao 2005")
def explicit_fixed(x: float, h: float, dW: float, p: Constants) -> float:
    """Euler with √|X|.

    X can be negative. It is one of the fixed-step methods that Kelly, Lord and Maulana compare.
    """
    return euler(x, x, abs(x), h, dW, p)


@euler_scheme("FT", truncated=True, nonnegative=True, source=_SURVEY)
def fully_truncated(v: float, h: float, dW: float, p: Constants) -> float:
    """Fully truncated Euler.

    The state V may stay negative, and X is its positive part. Of this family it has the least
    bias, so it is the one to use.
    """
    x = max(v, 0.0)
    return euler(v, x, x, h, dW, p)


@euler_scheme("PT", source="Deelstra and Delbaen 1998")
def partially_truncated(x: float, h: float, dW: float, p: Constants) -> float:
    """Partially truncated Euler.

    Only the noise sees the positive part, so X can be negative.
    """
    return euler(x, x, max(x, 0.0), h, dW, p)


@euler_scheme("EE", nonnegative=True, source="Maruyama 1955")
def explicit_euler(x: float, h: float, dW: float, p: Constants) -> float:
    """Plain Euler, which fails below zero.

    Its count of failed paths shows how often the others of the family need their remedy.
    """
    new = euler(x, x, x, h, dW, p)
    return new if new >= 0 else nan


@euler_scheme("ABS", nonnegative=True, source=_SURVEY)
def absorbed(x: float, h: float, dW: float, p: Constants) -> float:
    """Euler, absorbed at zero.

    Each visit to zero adds to X, so the mean is too high where a is large.
    """
    return max(euler(x, x, x, h, dW, p), 0.0)


@euler_scheme("REF", nonnegative=True, source="Berkaoui, Bossy and Diop 2008")
def reflected(x: float, h: float, dW: float, p: Constants) -> float:
    """Euler, reflected at zero.

    Each visit to zero adds twice as much to X as absorption does.
    """
    return abs(euler(x, x, x, h, dW, p))
