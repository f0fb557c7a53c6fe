"""The halving mesh, which looks at a step's noise before it takes the step.

Halving on the noise is James Foster's idea (github.com/james-m-foster/cir-simulation). This test
and its constants are cirrun's.
"""

import math
from math import sqrt

from cirrun.definitions.constants import P
from cirrun.meshes.definition import rule
from cirrun.model.parameters import CIR

_POSITIVE = (lambda value: 1e-30 <= value <= 1e30, "positive")
_MODEST = (lambda value: 0 <= value <= 100, "from 0 to 100")


def _typical(model: CIR) -> float:
    """The mean of X over [0, T]. If X stays at 0, the size of the noise stands in."""
    u = model.kappa * model.T
    share = -math.expm1(-u) / u if u else 1.0  # of x0 in that mean
    mean = model.x0 * share + model.lam * (1 - share)
    return mean or model.gamma**2 * model.T or 1.0


@rule(
    "halving",
    parameters={
        "tolerance": 0.5,  # the longest step at a typical X, as a share of h_max
        "margin": 0.35,  # how far below its estimated dip W may go, in units of √h
        "cushion": 0.012,  # keeps the steps at X = 0 from shrinking for ever
        "swing": 0,  # the weight of ΔW² beside h in a step's error
        "typical": _typical,
    },
    allowed={
        "tolerance": _POSITIVE,
        "margin": _MODEST,
        "cushion": _POSITIVE,
        "swing": _MODEST,
        "typical": _POSITIVE,
    },
    source="after Foster",
)
def halving(y: float, h: float, dW: float, H: float, p: P) -> bool:
    """Halves a step whose noise may take Y near zero."""
    # Between W's lowest point and its mean. The lowest alone doubles the systematic error.
    dip = 0.6 * min(0.0, dW, dW / 2 + 1.5 * H) + 0.4 * (dW / 2 + H) - p.margin * sqrt(h)
    low = max(0.0, y + p.gamma * dip)
    speed = max(p.gamma * p.gamma, p.kappa * max(p.lam, p.typical))  # at which X can move near 0
    room = low * low + p.cushion * speed * h
    allowed = room * ((p.tolerance * p.h_max) ** 2 / p.typical)
    # The variance of a step's error is about h³(h + swing·ΔW²)/X².
    variance = h * h * h * (h + p.swing * dW * dW)
    return variance <= (math.inf if p.gamma == 0 else allowed * allowed * (1 + p.swing))
