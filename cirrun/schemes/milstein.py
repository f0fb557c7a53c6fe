"""Schemes of Milstein's type for X. All are defined for every a, and have strong order 1.

For this equation Milstein's step is a square plus a drift:

    X + κ(λ − X)h + σ√X ΔW + σ²(ΔW² − h)/4  =  (√X + γΔW)² + (2α − κX)h.
"""

from math import nan, sqrt

from cirrun.definitions.constants import Constants
from cirrun.schemes.definition import scheme


@scheme("TM", order=1, weak_order=1, nonnegative=True, source="Hefter and Herzwurm 2018")
def truncated_milstein(x: float, h: float, dW: float, p: Constants) -> float:
    """Truncated Milstein.

    √X is kept above γ√h before and after the noise. Hefter and Herzwurm (2018) prove that it
    converges for every parameter, which makes it a safe backstop. The floor gives it a large
    upward bias where a is large.
    """
    floor = p.gamma * sqrt(h)
    y = max(floor, max(floor, sqrt(x)) + p.gamma * dW)
    return max(y * y + (2 * p.alpha - p.kappa * x) * h, 0.0)


@scheme(
    "E0",
    order=1,
    weak_order=1,
    nonnegative=True,
    source="Alfonsi 2005",
    fails="it needs κh < 2. Shorten the step",
)
def explicit_alfonsi(x: float, h: float, dW: float, p: Constants) -> float:
    """Alfonsi's explicit scheme E(0).

    X′ = ((c√X + γΔW/c)² + 2αh)⁺ with c = 1 − κh/2 (Alfonsi 2005). It is an explicit expansion of
    IF, and needs the positive part only for a > 2. A path fails if κh ≥ 2.
    """
    c = 1 - p.kappa * h / 2
    y = c * sqrt(x) + (p.gamma / c) * dW
    new = max(y * y + 2 * p.alpha * h, 0.0)
    return new if c > 0 else nan


@scheme("KJ", order=1, weak_order=1, nonnegative=True, source="Kahl and Jäckel 2006")
def kahl_jaeckel(x: float, h: float, dW: float, p: Constants) -> float:
    """Implicit Milstein.

    X′ = ((√X + γΔW)² + 2αh)⁺/(1 + κh), which is Milstein's step with the drift taken at X′ (Kahl
    and Jäckel 2006). It is stable at any κh, and needs the positive part only for a > 2.
    """
    y = sqrt(x) + p.gamma * dW
    return max(y * y + 2 * p.alpha * h, 0.0) * (1 / (1 + p.kappa * h))
