"""The integrated variance implicit scheme, which draws ∫X first and finds X from it."""

from math import sqrt

from cirrun.definitions.constants import Constants
from cirrun.model.flows import decay, phi
from cirrun.schemes.definition import scheme
from cirrun.schemes.integrals import with_return
from cirrun.variates.samplers import inverse_gaussian


@scheme(
    "IVI", order=None, weak_order=1, nonnegative=True, own_integral=True, source="Abi Jaber 2024"
)
def integrated_variance_implicit(
    x: float, h: float, dW: float, U: float, p: Constants
) -> tuple[float, float, float]:
    """Integrated variance implicit.

    I = ∫X dt is inverse Gaussian with its exact mean, and X′ = λ + κ(I − λh)/(exp(κh) − 1).
    Returns X′, I and L. It has weak order 1, and suits Heston prices with few steps at a large a
    (Abi Jaber 2024).
    """
    span = phi(h, p)
    mean = x * span + p.lam * max(h - span, 0.0)
    integral, Z = inverse_gaussian(mean, p.sigma * span, dW * (1 / sqrt(h)), U)
    slope = (1 - decay(h, p)) / span  # κ/(exp(κh) − 1)
    new = slope * integral + p.lam * max(1 - slope * h, 0.0)
    _, L = with_return(integral, Z, p)
    return new, integral, L
