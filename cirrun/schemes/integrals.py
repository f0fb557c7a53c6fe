"""What a step adds to Heston's asset: I = ∫X dt, and L = ρZ − ρ²I/2 with Z = ∫√X dW.

Given the path of X, the asset's log return is normal, with variance (1 − ρ²)ΣI, and exp(ΣL) scales
its forward. Each function of (x, new, h, dW, H, p) here returns I and L from X before and after
the step. A scheme names one as its `integrals`, and a run prints the first line of its docstring.
"""

from math import sqrt

from cirrun.definitions.constants import Constants
from cirrun.model.flows import decay, phi
from cirrun.native.jit import formula

Integrals = tuple[float, float]  # I and L
FAINT = 1e-10  # below this σ, the trace that Z leaves in X is lost in rounding


@formula
def with_return(integral: float, Z: float, p: Constants) -> Integrals:
    """I and L, from I and Z."""
    return integral, p.correlation * (Z - p.correlation * integral / 2)


@formula
def trapezoid(x: float, new: float, h: float) -> float:
    return h / 2 * (x + new)


@formula
def _bridged(x: float, new: float, h: float, p: Constants) -> float:
    """I = λh + (X + X′ − 2λ)·tanh(κh/2)/κ, which is exact in the mean and at σ = 0."""
    weight = phi(h, p) / (2 - decay(h, p))
    return p.lam * max(h - 2 * weight, 0.0) + (max(x, 0.0) + max(new, 0.0)) * weight


@formula
def by_identity(
    x: float, new: float, integral: float, h: float, dW: float, p: Constants
) -> Integrals:
    """Z from the SDE itself, σZ = X′ − X + κ(I − λh). This divides any error of the step by σ."""
    if p.sigma < FAINT:
        return with_return(integral, sqrt(integral * (1 / h)) * dW, p)
    Z = (new - x + p.kappa * (integral - p.lam * h)) * (1 / p.sigma)
    return with_return(integral, Z, p)


def left_end(x: float, new: float, h: float, dW: float, H: float, p: Constants) -> Integrals:
    """I and Z from the left end of the step.

    I = Xh and Z = √X ΔW, under which the asset is a martingale.
    """
    x = max(x, 0.0)
    return with_return(x * h, sqrt(x) * dW, p)


def along_path(x: float, new: float, h: float, dW: float, H: float, p: Constants) -> Integrals:
    """I from both ends and the drift, Z from ΔW with Milstein's term.

    This is the default for a scheme that follows ΔW.
    """
    Z = sqrt(max(x, 0.0)) * dW + p.sigma * (dW * dW - h) / 4
    return with_return(_bridged(x, new, h, p), Z, p)


def from_ends(x: float, new: float, h: float, dW: float, H: float, p: Constants) -> Integrals:
    """I from both ends and the drift, Z from the SDE.

    This is the default for a scheme that is right in law only.
    """
    return by_identity(x, new, _bridged(x, new, h, p), h, dW, p)
