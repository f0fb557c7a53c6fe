"""Loops over paths that the quantities share. They give the same bits on any machine."""

import math

import numpy as np

from cirrun.model.timeline import Array
from cirrun.native import elementary
from cirrun.native.elementary import log
from cirrun.native.jit import kernel
from cirrun.variates.normal_law import density, mills_ratio


def _contiguous(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.float64)


def exponential(x: Array) -> Array:
    """exp of each value of a one-dimensional array."""
    out = np.empty(len(x))
    _exponential(_contiguous(x), out)
    return out


@kernel
def _exponential(x: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = elementary.exponential(x[i])


def black(forward: Array, deviation: Array, strike: float, sign: float, discount: float) -> Array:
    """[path]: Black's price of a call (sign 1) or a put (sign −1)."""
    out = np.empty(len(forward))
    _black(_contiguous(forward), _contiguous(deviation), strike, sign, discount, out)
    return out


@kernel
def _black(
    forward: Array, deviation: Array, strike: float, sign: float, discount: float, out: Array
) -> None:
    """The intrinsic value plus the price of the option that is out of the money.

    With d± = |ln(F/K)|/v ± v/2, that is min(F, K)·Φ(−d₋) − max(F, K)·Φ(−d₊). The two terms share
    the factor min(F, K)·φ(d₋), so one exponential serves, and the far tails do not cancel.
    Two loops run faster than one, whose long chain of waits would stall the processor.
    """
    for i in range(len(out)):
        out[i] = abs(log(forward[i] / strike)) / (deviation[i] + 1e-300) - deviation[i] / 2
    for i in range(len(out)):
        F = forward[i]
        v = deviation[i]
        d = out[i]
        tails = math.copysign(mills_ratio(abs(d)), d) - mills_ratio(d + v)
        share = (1.0 if d < 0 else 0.0) + density(d) * tails
        share = 0.0 if (share < 0) | (v == 0) else share
        gain = sign * (F - strike)
        out[i] = discount * ((0.0 if gain < 0 else gain) + (strike if strike < F else F) * share)


def row_statistics(values: Array) -> Array:
    """From [path, date] to [3, path]: each path's mean, least value and largest value.

    The mean of a path that holds a NaN is NaN, but its extremes need not be.
    """
    out = np.empty((3, len(values)))
    _row_statistics(_contiguous(values), out)
    return out


@kernel
def _row_statistics(values: Array, out: Array) -> None:
    paths, dates = values.shape
    for path in range(paths):
        total = 0.0
        least = values[path, 0]
        most = values[path, 0]
        for date in range(dates):
            value = values[path, date]
            total += value
            least = value if value < least else least
            most = value if value > most else most
        out[0, path] = total / dates
        out[1, path] = least
        out[2, path] = most


def geometric_means(values: Array) -> Array:
    """From [path, date] to [path]: each path's geometric mean."""
    logarithms = np.empty(values.size)
    _logarithm(_contiguous(values).ravel(), logarithms)
    return exponential(row_statistics(logarithms.reshape(values.shape))[0])


@kernel
def _logarithm(x: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = log(x[i])


def return_sums(log_return: Array, variance: Array, drift: Array, weights: Array) -> Array:
    """Sums over the dates of the asset's log returns, which are normal given the path of X.

    Takes the cumulative ΣL and V as [path, date], and each return's drift and weight as [date].
    Returns [3, path]: the mean and the variance of the weighted sum of the returns, and the mean of
    the sum of their squares.
    """
    out = np.empty((3, len(variance)))
    _return_sums(_contiguous(log_return), _contiguous(variance), drift, weights, out)
    return out


@kernel
def _return_sums(
    log_return: Array, variance: Array, drift: Array, weights: Array, out: Array
) -> None:
    paths, dates = variance.shape
    for path in range(paths):
        L_before = 0.0
        V_before = 0.0
        total_mean = 0.0
        total_variance = 0.0
        total_square = 0.0
        for date in range(dates):
            V = variance[path, date] - V_before
            V = 0.0 if V < 0 else V  # a scheme that lets X go negative can sum to less than 0
            mean = drift[date] + (log_return[path, date] - L_before) - V / 2
            total_mean += weights[date] * mean
            total_variance += weights[date] * weights[date] * V
            total_square += mean * mean + V
            L_before = log_return[path, date]
            V_before = variance[path, date]
        out[0, path] = total_mean
        out[1, path] = total_variance
        out[2, path] = total_square
