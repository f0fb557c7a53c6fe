"""Heston's asset: dS/S = (rate − dividend) dt + √X (ρ dW + √(1 − ρ²) dB)."""

import math
from dataclasses import dataclass
from numbers import Real

from cirrun.errors import InputError

RANGES = {
    "spot": (1e-12, 1e18),
    "correlation": (-1.0, 1.0),
    "rate": (-1e12, 1e12),
    "dividend": (-1e12, 1e12),
}
_MOST_GROWTH = 200  # of a logarithm, so that the square of a price is still a float


@dataclass(frozen=True)
class Asset:
    """The asset's parameters. The rate and the dividend yield are continuously compounded."""

    spot: float
    correlation: float
    rate: float = 0.0
    dividend: float = 0.0

    def __post_init__(self) -> None:
        for name, (low, high) in RANGES.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not low <= float(value) <= high:
                raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
            object.__setattr__(self, name, float(value) + 0.0)  # not −0


def compounded(name: str, accrued: float, time: float) -> float:
    """exp(accrued), where the rate of that name has accrued so much over the time."""
    if abs(accrued) > _MOST_GROWTH:
        raise InputError(
            f"{name} = {accrued / time:g} over T = {abs(time):g} compounds beyond any price. "
            "Give rates as fractions: 0.05 for 5%"
        )
    return math.exp(accrued)
