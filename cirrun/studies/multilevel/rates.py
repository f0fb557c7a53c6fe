"""How a level's mean, variance and cost go with its step h: Giles's α, β and γ.

The mean of the difference goes as h^α, its variance as h^β, and its cost as h^−γ. Each function
takes the levels, the step `h[k]` of each, and the numbers of the levels to fit.
"""

import math
from collections.abc import Sequence

from cirrun.statistics.intervals import Estimate
from cirrun.statistics.slopes import fit_slope
from cirrun.studies.multilevel.level import Level

_MOST_FITTED = 4  # levels. Coarser ones would flatter a rate that is still changing.


def finest_levels(last: int, first: int = 1) -> range:
    """Up to four levels that end at `last`. Level 1 is left out if three others remain."""
    return range(max(last + 1 - _MOST_FITTED, 2 if last > 3 else 1, first), last + 1)


def significant_run(levels: Sequence[Level], first: int = 1) -> range:
    """The finest two or more consecutive levels whose means stand out, and have one sign."""
    signs = [level.sign if k >= first else 0 for k, level in enumerate(levels)]
    for last in range(len(levels) - 1, first, -1):
        start = last
        while signs[last] and signs[start - 1] == signs[last]:
            start -= 1
        if start < last:
            return range(start, last + 1)
    return range(0)


def finest_clear_levels(levels: Sequence[Level]) -> range:
    """The finest levels of the significant run, on which a weak order is reported."""
    run = significant_run(levels)
    return finest_levels(run[-1], first=run[0]) if run else run


def weak_order(levels: Sequence[Level], h: Sequence[float], fitted: range) -> Estimate:
    """α. The means of the fitted levels must stand out of their noise."""
    sizes = [abs(levels[k].mean) for k in fitted]
    errors = [levels[k].error / abs(levels[k].mean) for k in fitted]
    return _order_of_differences(h, fitted, sizes, errors)


def variance_order(levels: Sequence[Level], h: Sequence[float], fitted: range) -> Estimate:
    """β, which is NaN if the difference does not vary on one of the levels."""
    if any(math.isnan(levels[k].kurtosis) for k in fitted):
        return Estimate()
    variances = [levels[k].variance for k in fitted]
    errors = [math.sqrt(max(levels[k].kurtosis - 1, 2) / levels[k].paths) for k in fitted]
    return _order_of_differences(h, fitted, variances, errors)


def cost_order(levels: Sequence[Level], h: Sequence[float], fitted: range) -> Estimate:
    """γ."""
    costs = [Estimate.normal(math.log(levels[k].cost), levels[k].cost_error) for k in fitted]
    return fit_slope([-math.log(h[k]) for k in fitted], costs)


def _order_of_differences(
    h: Sequence[float], fitted: range, values: Sequence[float], relative_errors: Sequence[float]
) -> Estimate:
    """The order in h of values that each belong to a pair of steps, h[k − 1] and h[k].

    A value is placed between its two steps and divided by their distance, both on a log scale, so
    that a ladder of uneven ratios does not bend the line.
    """
    x = [(math.log(h[k - 1]) + math.log(h[k])) / 2 for k in fitted]
    y = [
        Estimate.normal(math.log(value / math.log(h[k - 1] / h[k])), error)
        for k, value, error in zip(fitted, values, relative_errors, strict=True)
    ]
    return fit_slope(x, y)
