"""The schemes of Choi and Kwok (2023), which draw X exactly and condition ∫X on a Poisson count.

With δ = 2κλ/σ² and c = σ²(1 − exp(−κh))/(2κ), X′ is c times a gamma variate of shape δ + N, where N
is a Poisson count of mean X·exp(−κh)/c. Given X, X′ and N, I = ∫X dt is a sum of gamma variates.

Both schemes find Z = ∫√X dW from the SDE: σZ = X′ − X − κλh + κI. The right side has mean 0, so it
is summed from each variate's excess over its own mean, and does not cancel as σ → 0.
"""

import math
from fractions import Fraction

import numpy as np

from cirrun.definitions.constants import Constants, P
from cirrun.model.flows import decay, phi
from cirrun.native.elementary import polynomial
from cirrun.native.jit import formula, inline
from cirrun.native.packs import Pack, convert, count, sqrt, where
from cirrun.schemes.definition import scheme
from cirrun.schemes.integrals import with_return
from cirrun.variates.draws import Draws, normals, uniforms
from cirrun.variates.samplers import gamma, inverse_gaussian, poisson

_Weights = tuple[float, float, float, float]
_SOURCE = "Choi and Kwok 2023"
# A smaller σ is raised to this. X cannot show it, and Z comes out normal with variance I.
_LEAST_SIGMA = 1e-60
# Each random variate of a step has a slot of its own in the generator's counter. Term k of the
# gamma expansion has the slots 2k + 1 and 2k + 2.
_REST, _COUNT, _GAMMA = range(3)


def _series() -> list[tuple[float, ...]]:
    """The coefficients of the four `weights` in powers of −y²."""
    zeta = [Fraction(0), Fraction(1, 6)]  # ζ(2n)/π^(2n)
    for n in range(2, 14):
        zeta.append(2 * sum(zeta[k] * zeta[n - k] for k in range(1, n)) / Fraction(2 * n + 1))
    rows = [
        (2 * n * zeta[n], zeta[n] / 2, n * (n + 1) * zeta[n + 1], n * zeta[n + 1] / 4)
        for n in range(1, 13)
    ]
    return [tuple(map(float, column)) for column in zip(*rows, strict=True)]


_E_ENDS, _E_SHAPE, _V_ENDS, _V_SHAPE = _series()


@formula
def weights(h: float, p: Constants) -> _Weights:
    """The weights of X + X′ and of σ²h(δ + 2N), in I's mean over h and in its variance over σ²h³.

    They are the sums over k ≥ 1 of 2π²k²/q², 1/(2q), 2π²k²/q³ and 1/(4q²), with q = y² + π²k² and
    y = κh/2.
    """
    y = p.kappa * h / 2
    y2 = y * y
    if y < 0.6:  # the closed forms cancel
        return (
            polynomial(-y2, _E_ENDS),
            polynomial(-y2, _E_SHAPE),
            polynomial(-y2, _V_ENDS),
            polynomial(-y2, _V_SHAPE),
        )
    lost = decay(h, p)
    C = y * (2 - lost) / lost  # y coth y
    D = 4 * y2 * (1 - lost) / (lost * lost)  # y² csch² y
    return (
        (C - D) / (2 * y2),
        (C - 1) / (4 * y2),
        (C + D - 2 * C * D) / (8 * y2 * y2),
        (C + D - 2) / (16 * y2 * y2),
    )


@inline
def _transition(
    x: Pack, h: float, sigma: float, draws: Draws, p: Constants
) -> tuple[Pack, Pack, Pack]:
    """X′, the shape δ + 2N, and the mean of Z given both."""
    c = sigma * sigma * phi(h, p) / 2
    delta = 2 * p.kappa * p.lam / (sigma * sigma)
    e_ends, e_shape, _, _ = weights(h, p)
    N, N_excess = poisson(x * ((1 - decay(h, p)) / c), draws, _COUNT)
    G, G_excess = gamma(delta + N, draws, _GAMMA)
    by_new = (1 + p.kappa * h * e_ends) * c / sigma
    by_count = 2 * p.kappa * sigma * h * h * e_shape
    Z = (G_excess + N_excess) * by_new + N_excess * by_count
    return c * G, delta + 2 * N, Z


@inline
def _moments(ends: Pack, shape: Pack, h: float, sigma: float, w: _Weights) -> tuple[Pack, Pack]:
    """The mean of I, and its variance over σ², given X + X′ and δ + 2N."""
    scaled = shape * (sigma * sigma * h)
    mean = (ends * w[0] + scaled * w[1]) * h
    spread = (ends * w[2] + scaled * w[3]) * (h * h * h)
    return mean, spread


@scheme("POIS-TD", order=None, weak_order=2, nonnegative=True, own_integral=True, source=_SOURCE)
def poisson_time_discretisation(
    x: Pack, h: float, draws: Draws, p: Constants
) -> tuple[Pack, Pack, Pack]:
    """Poisson conditioning, with the conditional mean of ∫X.

    Returns X′, I and L. X has its exact law at any step, so this is the scheme to use for X alone.
    I lacks its noise about that mean, which costs the asset a bias of order h².
    """
    sigma = max(p.sigma, _LEAST_SIGMA)
    rho = p.correlation
    new, shape, Z = _transition(x, h, sigma, draws, p)
    integral, spread = _moments(x + new, shape, h, sigma, weights(h, p))
    # L lacks the noise of I about its mean. Half its variance keeps the forward a martingale.
    loading = rho * (p.kappa - rho * sigma / 2)
    rest = spread * (loading * loading / 2)
    if count(shape > 1e12):  # that noise is normal to six digits, so drawing it is exact
        normal = convert(normals(draws, _REST, 0)[0], np.float64)
        rest = where(shape > 1e12, loading * sqrt(spread) * normal, rest)
    return new, integral, with_return(integral, Z, p)[1] + rest


@scheme(
    "POIS-GE",
    order=None,
    weak_order=2,
    nonnegative=True,
    own_integral=True,
    source=_SOURCE,
    parameters={"terms": 0},
    allowed={"terms": (lambda K: 0 <= K <= 1000 and K % 1 == 0, "a whole number from 0 to 1000")},
)
def poisson_gamma_expansion(x: Pack, h: float, draws: Draws, p: P) -> tuple[Pack, Pack, Pack]:
    """Poisson conditioning, with a gamma expansion of ∫X.

    Returns X′, I and L. X has its exact law. The first `terms` gamma variates of I are drawn, so
    the asset's law tends to the exact one as `terms` grows, at any step.
    """
    sigma = max(p.sigma, _LEAST_SIGMA)
    new, shape, Z = _transition(x, h, sigma, draws, p)
    ends = x + new
    integral = x * 0
    w = weights(h, p)  # of the terms that are still to be drawn
    y = p.kappa * h / 2
    unit = sigma * sigma * h
    for k in range(1, int(p.terms) + 1):
        wave = math.pi * k * math.pi * k
        r = 1 / (y * y + wave)
        N, N_excess = poisson(ends * (4 * wave * r / unit), draws, _COUNT + 2 * k)
        G, G_excess = gamma(shape + N, draws, _GAMMA + 2 * k)
        integral = integral + G * (unit * h * r / 2)
        Z = Z + (G_excess + N_excess) * (p.kappa * sigma * h * h * r / 2)
        w = w[0] - 2 * wave * r * r, w[1] - r / 2, w[2] - 2 * wave * r * r * r, w[3] - r * r / 4
    # An inverse Gaussian stands for the remaining terms.
    mean, spread = _moments(ends, shape, h, sigma, w)
    s = sqrt(spread / where(mean > 0, mean, 1.0))
    normal = convert(normals(draws, _REST, 0)[0], np.float64)
    uniform = uniforms(draws, _REST, 0, np.float64)[0]
    rest, excess = inverse_gaussian(mean, sigma * s, normal, uniform)
    integral, L = with_return(integral + rest, Z + p.kappa * s * excess, p)
    return new, integral, L
