"""TRANSITIONAL: use `cirrun.model.law`."""

import math
from typing import Any

from cirrun.model import law
from cirrun.model.case import Case
from cirrun.model.law import bond_exponents as bond_exponents
from cirrun.model.law import transition_moments as transition_moments


def moments(model: Any) -> tuple[float, float]:
    means, variances = law.moments(Case.of(model))
    return float(means[-1]), float(variances[-1])


def bond_price(model: Any) -> float:
    return math.exp(law.log_bond(Case.of(model)))
