"""95% intervals for several means over one sample, and for their slope, by a studentised bootstrap.

The sample is dealt into groups, and whole groups are resampled. A group keeps all its series
together, so the slope's interval allows for their correlation, and memory does not grow with the
sample. The method is the symmetric bootstrap-t of Hall (1988), with standard errors from the delta
method.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from cirrun.statistics.intervals import Estimate
from cirrun.statistics.slopes import slope_weights

Array = NDArray[np.float64]

_RESAMPLES = 999
_NO_NOISE = 1e-12  # a standard error below this is rounding
_WIDEST = 50  # a wider half interval for a logarithm says nothing


def log_means_and_slope(
    sums: Array, sizes: Array, x: Sequence[float], power: int = 1
) -> tuple[list[Estimate], Estimate]:
    """ln(mean)/power for each series of non-negative values, and the slope of those against x.

    `sums[series, group]` adds up a series over the `sizes[group]` members of a group. With sums of
    squared errors and a power of 2, `np.exp(estimate.bounds)` is a root mean square error with its
    interval. A series of zeros gives −inf.
    """
    sums = sums[:, sizes > 0]
    sizes = sizes[sizes > 0]
    picked = _multiplicities(len(sizes))
    with np.errstate(all="ignore"):
        totals = np.einsum("bg,sg->sb", picked, sums)  # [series, resample]
        members = np.einsum("bg,g->b", picked, sizes)  # [resample]
        logs = np.log(totals / members) / power

        # What each group adds to a logarithm, to first order: [series, resample, group].
        influence = sums[:, None] / totals[:, :, None]
        influence -= sizes / members[:, None]  # in place: fresh pages cost more than the arithmetic
        influence /= power

        means = [
            _studentised(log, own, picked) if total[0] else Estimate(-np.inf, 0.0, 0.0)
            for log, own, total in zip(logs, influence, totals, strict=True)
        ]
        weights = np.array(slope_weights(list(x)))
        slopes = np.einsum("s,sb->b", weights, logs)
        slope = _studentised(slopes, np.einsum("s,sbg->bg", weights, influence), picked)
    return means, slope


def log_means(sums: Array, sizes: Array, power: int = 1) -> list[Estimate]:
    """The means of `log_means_and_slope` alone, for hundreds of series.

    Without a slope, a resample's standard error follows from three of its sums. That saves the
    array of every group's influence in every resample, and most of the time.
    """
    sums = sums[:, sizes > 0]
    sizes = sizes[sizes > 0]
    picked = _multiplicities(len(sizes))

    def resampled(values: Array) -> Array:
        """From [..., group] to [..., resample]. BLAS would round differently on each machine."""
        return np.einsum("bg,...g->...b", picked, values)

    with np.errstate(all="ignore"):
        mean = sums.sum(axis=1, keepdims=True) / sizes.sum()
        excess = sums - mean * sizes  # centred, so that the squares below do not cancel
        members = resampled(sizes)
        shift = resampled(excess) / members  # of each resample's mean
        squares = resampled(excess * excess) - 2 * shift * resampled(excess * sizes)
        squares += shift * shift * resampled(sizes * sizes)
        logs = np.log(mean + shift) / power
        errors = np.sqrt(np.maximum(squares, 0)) / ((mean + shift) * members * power)
        return [
            _interval(log, error) if own else Estimate(-np.inf, 0.0, 0.0)
            for log, error, own in zip(logs, errors, mean[:, 0], strict=True)
        ]


@cache
def _multiplicities(groups: int) -> Array:
    """[resample, group]: how often each group is picked. Row 0 is the sample itself."""
    stream = np.random.RandomState(0)  # whose numbers NumPy has promised never to change
    picks = stream.randint(groups, size=(_RESAMPLES, groups), dtype=np.int64)
    counts = [np.bincount(row, minlength=groups) for row in picks]
    return np.vstack([np.ones(groups), *counts])


def _studentised(values: Array, influence: Array, picked: Array) -> Estimate:
    """The estimate `values[0]`, from its `values[resample]` and `influence[resample, group]`."""
    return _interval(values, np.sqrt(np.einsum("bg,bg,bg->b", picked, influence, influence)))


def _interval(values: Array, errors: Array) -> Estimate:
    """The same, from each resample's standard error."""
    value = float(values[0])
    if not np.isfinite(value):
        return Estimate()
    if errors[0] < _NO_NOISE:
        return Estimate(value, 0.0, 0.0)
    t = np.abs(values[1:] - value) / errors[1:]
    half_width = float(np.sort(t)[round(0.95 * (_RESAMPLES + 1)) - 1] * errors[0])
    return Estimate(value, half_width, half_width) if half_width < _WIDEST else Estimate(value)
