"""The least-squares slope of a line with its 95% interval, which is how every order is measured.

The slope is a weighted sum of the points' heights. `fit_slope` gives its interval when the points
are independent, and `bootstrap.log_means_and_slope` when they come from the same sample.
"""

import math
from collections.abc import Sequence

from cirrun.statistics.intervals import Estimate

_NARROWEST = 1e-9  # points closer together than this in x have no slope


def slope_weights(x: Sequence[float]) -> list[float]:
    """The weights w for which the slope is Σ w·y. They are NaN unless two of the x differ."""
    if len(x) < 2 or not max(x) - min(x) > _NARROWEST:
        return [math.nan] * len(x)
    centre = math.fsum(x) / len(x)
    offsets = [each - centre for each in x]
    spread = math.fsum(offset * offset for offset in offsets)
    return [offset / spread for offset in offsets]


def fit_slope(x: Sequence[float], y: Sequence[Estimate | float]) -> Estimate:
    """The slope through independent points. It is all NaN unless two of the x differ.

    A plain number in `y` has no error. The interval allows for the points' own errors, and not for
    a line that bends.

    >>> fit_slope([0, 1], [Estimate(1, 0.3, 0.3), Estimate(3, 0.4, 0.4)]).bounds
    (2.0, 1.5, 2.5)
    """
    weights = slope_weights(x)
    if not weights or math.isnan(weights[0]):
        return Estimate()
    terms, lowering, raising = [], [], []
    for weight, height in zip(weights, y, strict=True):
        point = height if isinstance(height, Estimate) else Estimate(height, 0.0, 0.0)
        terms.append(weight * point.value)
        lowering.append(weight * (point.below if weight > 0 else point.above))
        raising.append(weight * (point.above if weight > 0 else point.below))
    return Estimate(math.fsum(terms), math.hypot(*lowering), math.hypot(*raising))
