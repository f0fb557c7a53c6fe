"""The bias that is left beyond an estimate's finest level, extrapolated from the levels' means.

If the bias at step h is c·h^α, the mean on level k is c·(h[k]^α − h[k − 1]^α), so any level's mean
gives c. As in Giles's code, the three finest levels each give a value, and the largest counts. All
of this holds only for steps in the asymptotic range, so on other levels the bias is not judged.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from cirrun.statistics.intervals import Z95
from cirrun.studies.multilevel import rates
from cirrun.studies.multilevel.level import Level

JUDGED_LEVELS = 3

# The orders α with which a bias is extrapolated.
FASTEST = 1.0  # a faster fall may hide a term of first order, as on a halving mesh
_DEFAULT = 0.5  # the most that is assumed without the means' own evidence
_SLOWEST = 0.1  # means that do not fall are taken to add up to 14 times the last
_SUSPECT = 1.2  # means that fall faster may be on their way through zero, to a slow term beyond

_PRECISE_ORDER = 0.16  # the half width of an order's interval that needs no coarser levels
_NEGLIGIBLE = 1 / 16  # of the allowed bias. Such a mean is harmless even at the slowest order.


class Ladder(NamedTuple):
    """The levels that an estimate may use, and what is known of them before any path is run."""

    h: Sequence[float]  # the step of each, falling
    first_asymptotic: int = 1  # the levels before this one are too coarse to show the bias
    random: bool = True  # False if the model has no noise, so that equal paths are to be expected


class Bias(NamedTuple):
    size: float  # infinite if it cannot be judged
    least: float  # what more paths could not bring it under
    factors: dict[int, float]  # for each judged level, the bias that a mean of 1 would imply


def judge(
    levels: Sequence[Level], ladder: Ladder, finest: int, order: float, allowed: float
) -> Bias:
    """The bias of the sum that ends on level `finest`, if its last levels can show it.

    `levels` may go on beyond `finest`. `allowed` is the bias that the estimate can afford.
    """
    judged = _judged(ladder, finest)
    # Two levels cannot show that the means have begun to fall, so they serve only as a last resort.
    enough = JUDGED_LEVELS if finest + 1 < len(ladder.h) else JUDGED_LEVELS - 1
    if len(judged) < enough or _cross_zero(levels, ladder, judged, allowed):
        return Bias(math.inf, math.inf, {})
    if ladder.random and any(levels[k].all_equal for k in judged):
        return Bias(math.inf, 0.0, {})
    return extrapolate(levels, ladder, finest, order)


def best_guess(levels: Sequence[Level], ladder: Ladder, order: float) -> float:
    """The bias beyond all the levels, for an estimate that stopped short. It may be infinite."""
    cut = ladder._replace(h=ladder.h[: len(levels)])
    return judge(levels, cut, len(levels) - 1, order, allowed=math.inf).size


def extrapolate(levels: Sequence[Level], ladder: Ladder, finest: int, order: float) -> Bias:
    """The bias beyond level `finest`, if it falls at that order. It is 0 with no level to go by."""
    h = ladder.h
    factors = {
        k: 1 / ((h[k - 1] / h[finest]) ** order - (h[k] / h[finest]) ** order)
        for k in _judged(ladder, finest)
    }
    size = 0.0
    least = _shown_by(levels[finest + 1 :])
    for k, factor in factors.items():
        mean = abs(levels[k].mean) - levels[k].rounding
        size = max(size, factor * mean)
        least = max(least, factor * (mean - 2 * levels[k].error))
    return Bias(max(size, least), least, factors)


def safe_order(levels: Sequence[Level], ladder: Ladder) -> float:
    """The order α at which the means can safely be taken to go on falling.

    A mean is at most the root of its mean square, so in the end it falls at half the variance's
    order or faster. That is the default, and the means must show a slower or a steady faster fall.
    """
    h = ladder.h
    fitted = rates.finest_levels(len(levels) - 1, ladder.first_asymptotic)
    beta = rates.variance_order(levels, h, fitted).value
    default = _DEFAULT if math.isnan(beta) else min(max(beta / 2, _SLOWEST), _DEFAULT)
    run = rates.significant_run(levels, ladder.first_asymptotic)
    if not run:
        return default

    for count in range(JUDGED_LEVELS, max(len(run), JUDGED_LEVELS) + 1):
        alpha = rates.weak_order(levels, h, run[-count:])
        if alpha.half_width < _PRECISE_ORDER:
            break
    cautious = alpha.value - alpha.below / Z95  # one standard error less
    last = run[-1]
    if alpha.high < default:
        finer = range(last + 1, len(levels))
        has_since_fallen = any(_falls_faster(levels, h, last, k, default) for k in finer)
        return default if has_since_fallen else max(cautious, _SLOWEST)

    after = min(last + 1, len(levels) - 1)
    plunges = any(_falls_faster(levels, h, k, after, _SUSPECT) for k in run[-3:] if k < after)
    if plunges or cautious > _SUSPECT or len(run) < JUDGED_LEVELS:
        return default
    return min(max(cautious, default), FASTEST)


def _judged(ladder: Ladder, finest: int) -> range:
    """The levels whose means are extrapolated: the last three, if they are asymptotic."""
    return range(max(finest + 1 - JUDGED_LEVELS, ladder.first_asymptotic), finest + 1)


def _cross_zero(levels: Sequence[Level], ladder: Ladder, judged: range, allowed: float) -> bool:
    """Whether a judged level's mean has another sign than the last clear mean before it."""
    clear = [
        k
        for k in range(ladder.first_asymptotic, judged.stop)
        if levels[k].sign and abs(levels[k].mean) > _NEGLIGIBLE * allowed
    ]
    return any(levels[j].sign != levels[k].sign for j, k in pairwise(clear) if k in judged)


def _falls_faster(
    levels: Sequence[Level], h: Sequence[float], coarse: int, fine: int, order: float
) -> bool:
    """Whether the mean falls faster than h^order between two levels, beyond its noise."""
    direction = levels[coarse].sign
    most = direction * levels[fine].mean + levels[fine].error + levels[fine].rounding
    return most < abs(levels[coarse].mean) * (h[fine] / h[coarse]) ** order


def _shown_by(finer: Sequence[Level]) -> float:
    """The bias that finer levels show directly, in the sums of their means, beyond their noise."""
    shown = 0.0
    total = 0.0
    variance = 0.0
    for level in finer:
        total += level.mean
        variance += level.error * level.error
        shown = max(shown, abs(total) - 3 * math.sqrt(variance) - level.rounding)
    return shown
