"""The exact flows of the SDE's drift and of its noise, for kernels. `p` holds the parameters."""

from math import sqrt
from typing import Any

from cirrun.native.elementary import expm1
from cirrun.native.jit import formula
from cirrun.native.packs import where


@formula
def decay(t: float, p: Any) -> float:
    """1 − exp(−κt)."""
    return -expm1(-p.kappa * t)


@formula
def accrued(rate: float, t: float, p: Any) -> float:
    """What a constant drift adds in a time t, as it decays at the rate κ."""
    return rate * decay(t, p) / p.kappa if p.kappa > 0 else rate * t


@formula
def phi(t: float, p: Any) -> float:
    """(1 − exp(−κt))/κ, which is t at κ = 0: `law.phi`, with the same bits on any machine."""
    return accrued(1.0, t, p)


@formula
def drift_flow(x: float, t: float, p: Any) -> float:
    """The flow of the Stratonovich drift, whose level is λ − σ²/(4κ)."""
    level = 2 * p.alpha / p.kappa if p.kappa > 0 else 0.0
    push = 0.0 if p.kappa > 0 else 2 * p.alpha  # with no mean reversion the drift is constant
    return x + ((level - x) * decay(t, p) + push * t)


@formula
def drift_integral(x: float, t: float, p: Any) -> float:
    """The integral of that flow over the time t. A series serves where t − φ would cancel."""
    u = p.kappa * t
    series = t * t * (1 / 2 - u * (1 / 6 - u * (1 / 24 - u * (1 / 120))))
    weight = phi(t, p)
    return x * weight + 2 * p.alpha * where(u < 1e-3, series, (t - weight) * (1 / p.kappa))


@formula
def positive_noise_flow(x: float, w: float, p: Any) -> float:
    """The flow of dX = σ√X∘dW over an increment w. It is NaN for a negative x."""
    y = sqrt(x) + p.gamma * w
    return y * y


@formula
def noise_flow(x: float, w: float, p: Any) -> float:
    """The same, but a negative x is carried along, as FT does."""
    return positive_noise_flow(0.0 if x < 0 else x, w, p) + (x if x < 0 else 0.0)


@formula
def soft_zero(p: Any) -> float:
    """Kelly and Lord's level, below which they follow the drift alone."""
    return p.lam * decay(p.h_max, p) / 2
