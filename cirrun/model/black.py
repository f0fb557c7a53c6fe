"""The volatility at which Black's (1976) formula gives the price of a European option."""

import math

from cirrun.model.case import Case


def intrinsic(forward: float, strike: float, put: bool) -> float:
    """The undiscounted price with no volatility."""
    return max(strike - forward if put else forward - strike, 0.0)


def _upper_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def _time_value(forward: float, strike: float, deviation: float) -> float:
    """The undiscounted price of the call or the put, whichever is out of the money."""
    if deviation == 0:
        return 0.0
    d = abs(math.log(forward / strike)) / deviation
    received = min(forward, strike) * _upper_tail(d - deviation / 2)
    paid = max(forward, strike) * _upper_tail(d + deviation / 2)
    return max(received - paid, 0.0)


def implied_volatility(price: float, strike: float, case: Case, put: bool = False) -> float | None:
    """None where the price is not strictly within its bounds, by more than its rounding."""
    forward = case.forward()
    undiscounted = price / case.discount()
    target = undiscounted - intrinsic(forward, strike, put)
    rounding = 1e-12 * abs(undiscounted)
    if not rounding < target < min(forward, strike) - rounding:
        return None
    low = 1e-20
    high = 100.0
    for _ in range(60):  # bisection of the deviation's logarithm, to the last bit
        middle = math.sqrt(low * high)
        if _time_value(forward, strike, middle) < target:
            low = middle
        else:
            high = middle
    return high / math.sqrt(case.T)
