"""Schemes that alternate the exact flows of the drift and of the noise.

In Stratonovich's form the equation is dX = (2α − κX) dt + σ√X ∘ dW. Each part has an exact flow:
F(t) follows the drift for a time t, and G(w) maps X to (√X + γw)².

For α < 0 the drift can take X below zero. NV and HOS carry the negative part, as FT does.
"""

from math import sqrt

from cirrun.definitions.constants import Constants
from cirrun.definitions.definition import Function
from cirrun.model.flows import (
    decay,
    drift_flow,
    drift_integral,
    noise_flow,
    positive_noise_flow,
    soft_zero,
)
from cirrun.native.jit import formula
from cirrun.schemes.definition import scheme
from cirrun.schemes.integrals import Integrals, with_return

_C = (3 - sqrt(3)) / 6  # the share of a step that each of HOS's outer flows takes


@formula
def _stage(x: float, t: float, w: float, p: Constants) -> tuple[float, float, float]:
    """The drift for a time t and then the noise w: X, ∫X dt and the Stratonovich ∫√X dW."""
    drifted = drift_flow(x, t, p)
    y = sqrt(0.0 if drifted < 0 else drifted)
    Z = y * w + p.sigma * w * w / 4
    return noise_flow(drifted, w, p), max(drift_integral(x, t, p), 0.0), Z


@formula
def _closed(x: float, t: float, integral: float, Z: float, h: float, p: Constants) -> Integrals:
    """Adds the last flow of the drift, and Itô's correction."""
    return with_return(integral + max(drift_integral(x, t, p), 0.0), Z - p.sigma * h / 4, p)


def _nv_integrals(x: float, new: float, h: float, dW: float, H: float, p: Constants) -> Integrals:
    """I and Z along NV's own flows."""
    x, integral, Z = _stage(x, h / 2, dW, p)
    return _closed(x, h / 2, integral, Z, h, p)


@formula
@scheme(
    "NV",
    order=1,
    weak_order=2,
    nonnegative=True,
    truncated=True,
    integrals=_nv_integrals,
    source="Ninomiya and Victoir 2008",
)
def ninomiya_victoir(x: float, h: float, dW: float, p: Constants) -> float:
    """Strang splitting.

    F(h/2), G(ΔW), F(h/2). It has strong order 1 and weak order 2 (Ninomiya and Victoir 2008). For
    a < 2 it is a cheap and accurate choice where only ΔW is at hand.
    """
    x = drift_flow(x, h / 2, p)
    x = noise_flow(x, dW, p)
    return drift_flow(x, h / 2, p)


@formula
def _kicks(dW: float, H: float) -> tuple[float, float]:
    """The two increments into which HOS splits ΔW, so that its path has the Lévy area H."""
    return dW / 2 + sqrt(3) * H, dW / 2 - sqrt(3) * H


def _hos_integrals(x: float, new: float, h: float, dW: float, H: float, p: Constants) -> Integrals:
    """I and Z along HOS's own flows."""
    first, second = _kicks(dW, H)
    x, early, Z_early = _stage(x, _C * h, first, p)
    x, late, Z_late = _stage(x, (1 - 2 * _C) * h, second, p)
    return _closed(x, _C * h, early + late, Z_early + Z_late, h, p)


@formula
def _hos(x: float, h: float, dW: float, H: float, noise: Function, p: Constants) -> float:
    """HOS's step, with `noise` for G."""
    first, second = _kicks(dW, H)
    x = noise(drift_flow(x, _C * h, p), first, p)
    x = noise(drift_flow(x, (1 - 2 * _C) * h, p), second, p)
    return drift_flow(x, _C * h, p)


def _hos_shortcut(x: float, h: float, dW: float, H: float, p: Constants) -> float:
    """Saves the test for a negative X, which cannot occur for α ≥ 0."""
    return _hos(x, h, dW, H, positive_noise_flow, p)


@scheme(
    "HOS",
    order=1.5,
    weak_order=2,
    nonnegative=True,
    truncated=True,
    integrals=_hos_integrals,
    shortcut=_hos_shortcut,
    source="Foster, dos Reis and Strange 2022",
)
def high_order_splitting(x: float, h: float, dW: float, H: float, p: Constants) -> float:
    """High-order splitting.

    F(ch), G(ΔW/2 + √3 H), F((1 − 2c)h), G(ΔW/2 − √3 H), F(ch), with c = (3 − √3)/6 and H the step's
    space-time Lévy area. It has strong order 3/2 (Foster, dos Reis and Strange 2022), and is the
    first choice for accurate paths at a small a.
    """
    return _hos(x, h, dW, H, noise_flow, p)


@formula
def _missed(y: float, h: float, dW: float, H: float, p: Constants) -> float:
    """The part of ∫α/Y dt that HOS misses, given ΔW and H. y is Y between its two kicks.

    Over a step, HOS's three values of W have the path's mean, but not its next two central moments.
    """
    square = h / 15 - (1 / (4 * sqrt(3)) + _C - 1 / 3) * dW * dW - (sqrt(3) - 6 / 5) * H * H
    cubic = 2 * _C - (1 - 2 * _C) * (sqrt(3) - 1) * (4 - 2 * sqrt(3)) - 2 / 35
    cube = H * ((1.5 * _C - 1 / 10) * dW * dW + cubic * H * H + h / 70)
    mean = max(y + p.gamma * (1 - sqrt(3)) * H, p.gamma * sqrt(h / 2))  # the series fails near 0
    ratio = p.gamma / mean
    return p.alpha * h * ratio * ratio * (square - ratio * cube) / mean if mean > 0 else 0.0


@scheme(
    "HOS-C",
    order=1.5,
    weak_order=2,
    nonnegative=True,
    truncated=True,
    integrals=_hos_integrals,
    source="cirrun, after HOS",
)
def corrected_splitting(x: float, h: float, dW: float, H: float, p: Constants) -> float:
    """HOS with its mean error corrected.

    Before its second kick, X gains what HOS misses of the drift on average, given ΔW and H. The
    order stays 3/2 and the error is smaller, so it suits a step that drives a costly model too.
    """
    first, second = _kicks(dW, H)
    x = noise_flow(drift_flow(x, _C * h, p), first, p)
    x = drift_flow(x, (1 - 2 * _C) * h, p)
    y = sqrt(0.0 if x < 0 else x)
    x = noise_flow(x + 2 * y * _missed(y, h, dW, H, p), second, p)
    return drift_flow(x, _C * h, p)


@scheme(
    "KL",
    order=1,
    weak_order=1,
    needs="kappa * lambda > 0",
    nonnegative=True,
    rule="soft-zero",
    source="Kelly and Lord 2023",
)
def kelly_lord(x: float, h: float, dW: float, p: Constants) -> float:
    """Splitting with a soft zero.

    X′ = exp(−κh)·(√(X + 2αh) + γΔW)², which has strong order 1 (Kelly and Lord 2023). For a > 2 the
    scheme's own rule keeps the root real, and below a small level X follows its mean with no noise.
    """
    lost = decay(h, p)
    if p.alpha < 0 and x < soft_zero(p):
        return x + (p.lam - x) * lost
    x = noise_flow(max(x + 2 * p.alpha * h, 0.0), dW, p)
    return x - x * lost
