"""Exact prices in Heston's model, for a case with an asset, dates and changing parameters."""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from cirrun.errors import warn
from cirrun.model.black import intrinsic
from cirrun.model.case import Case, Interval
from cirrun.model.inversion import FAR, TILT, Integral, inverted
from cirrun.model.timeline import Array
from cirrun.model.transform import Stretch, Transform

ACCURACY = 1e-10  # as a share of the spot


def european(case: Case, strike: float, put: bool = False) -> float:
    """A call or a put that expires at the last date (Heston 1993)."""
    case = case.until(case.timeline.dates[-1])
    forward = case.forward()
    time_value = _european_time_value(case, strike)
    return case.discount() * (intrinsic(forward, strike, put) + time_value)


@lru_cache(maxsize=4096)
def _european_time_value(case: Case, strike: float) -> float:
    transform = _transform(case, offsets=[0.0], weights=[1.0])
    return _time_value(case, transform, case.forward(), strike, f"at strike {strike:g}")


def geometric_weights(count: int) -> Array:
    """[date]: the weight of each log return in the mean of ln S over that many dates."""
    return np.arange(count, 0, -1) / count


@lru_cache(maxsize=256)
def geometric_asian(case: Case, strike: float) -> float:
    """A call on the geometric mean of S over the dates (Kim and Wee 2014)."""
    count = len(case.timeline.dates)
    transform = _transform(case, [0.0] * count, geometric_weights(count).tolist())
    convexity = transform(1).real
    drift = math.fsum(case.log_growth()) / count
    forward = case.assets[0].spot * math.exp(drift + convexity)
    name = f"of the geometric Asian at strike {strike:g}"
    time_value = _time_value(case, transform, forward, strike, name, convexity)
    return case.discount() * (intrinsic(forward, strike, put=False) + time_value)


@lru_cache(maxsize=256)
def forward_start(case: Case, start: float, moneyness: float) -> float:
    """The price of (S(T) − moneyness·S(start))⁺ (Kruse and Nögel 2005).

    With S(start) as the unit of account, it is a call on the return after the start.
    """
    T = case.timeline.dates[-1]
    if start == 0:
        return european(case, moneyness * case.assets[0].spot)
    forward = case.forward()
    strike = moneyness * case.until(start).forward()
    time_value = 0.0
    if start < T:
        transform = _transform(case.on_dates((start, T)), offsets=[1.0, 0.0], weights=[0.0, 1.0])
        name = f"of the call that starts at {start:g}"
        time_value = _time_value(case, transform, forward, strike, name)
    return case.discount() * (intrinsic(forward, strike, put=False) + time_value)


def _transform(case: Case, offsets: Sequence[float], weights: Sequence[float]) -> Transform:
    """The transform whose exponent is offset + weight·z for the log return up to each date."""
    stretches = []
    date = 0
    for interval in case.intervals():
        model = interval.model
        assert interval.asset
        parameters = (model.kappa, model.lam, model.sigma, interval.asset.correlation)
        stretches.append(Stretch(interval.length, *parameters, offsets[date], weights[date]))
        date += interval.ends_on_date
    return Transform(stretches, case.model.x0)


def _time_value(
    case: Case,
    transform: Transform,
    forward: float,
    strike: float,
    name: str,
    convexity: float = 0.0,
) -> float:
    """The undiscounted price of the call or the put, whichever is out of the money.

    The underlying is forward·exp(Y − convexity), where `transform` is that of Y and `convexity` is
    ln E exp(Y). It warns, with the option's name, if the price cannot be had to `ACCURACY`.
    """
    never_moves = case.model.x0 == 0 and not any(each.kappa * each.lam for each in case.pieces)
    if never_moves or forward == 0:
        return 0.0
    value, error = _out_of_the_money(transform, math.log(strike / forward), convexity)
    error *= forward * case.discount()
    asset = case.assets[0]
    if not error <= ACCURACY * asset.spot:
        warn(
            f"the exact price {name} is known only to within {error:.1g} for {case}, "
            f"correlation = {asset.correlation:g}. A bias of that size means nothing"
        )
    return min(max(forward * value, 0.0), forward, strike)


def _out_of_the_money(transform: Transform, k: float, convexity: float) -> Integral:
    """For G of mean 1 and the strike exp(k), from ∫ E[G^z] exp((1 − z)k)/(z(z − 1)) dz/(2πi).

    That is the call for Re z > 1, and the put for Re z < 0. Between them it is the call less 1
    (Lewis 2001), which serves where the moments of G end too close to a pole.
    """

    def exponent(z: complex) -> complex:
        return transform(z) - z * convexity + (1 - z) * k - cmath.log(z * (z - 1))

    # Each strip is its pole, its reach from there, and the residue to add.
    outer = (1.0, FAR, 0.0) if k >= 0 else (0.0, -FAR, 0.0)
    inner = (0.0, 1.0, math.exp(min(k, 0.0)))
    tilt = math.copysign(TILT, k + convexity + transform.far_slope())
    best = Integral(0.0, math.inf)
    for angle in (tilt, 0.0, -tilt):
        for pole, reach, residue in (outer, inner):
            value, error = inverted(exponent, pole, reach, angle)
            error += 1e-16 * residue
            if error < best.error:
                best = Integral(value + residue, error)
            if best.error <= 1e-12 * min(max(best.value, 1e-3), 1):
                return best
    return best


@lru_cache(maxsize=256)
def variance_swap(case: Case) -> float:
    """The fair strike E Σ (ln S(tᵢ)/S(tᵢ₋₁))²/T.

    With y the log return since the last date, the means of (1, X, X², y, Xy, y²) obey a linear
    system, since the model is polynomial (Cuchiero, Keller-Ressel and Teichmann 2012).
    """
    from scipy.linalg import expm

    x0 = case.model.x0
    means = np.array([1.0, x0, x0 * x0, 0.0, 0.0, 0.0])
    flows: dict[Any, Array] = {}  # even dates have only a few different lengths
    squares = []
    for interval in case.intervals():
        key = (interval.model, interval.asset, interval.length)
        if key not in flows:
            flows[key] = expm(_generator(interval) * interval.length)
        means = flows[key] @ means
        if interval.ends_on_date:
            squares.append(means[-1])
            means[3:] = 0
    return math.fsum(squares) / case.timeline.dates[-1]


def _generator(interval: Interval) -> Array:
    """[6, 6]: the rates of change of the means of (1, X, X², y, Xy, y²), by Itô's formula."""
    assert interval.asset
    kappa = interval.model.kappa
    sigma = interval.model.sigma
    supply = kappa * interval.model.lam
    mu = interval.asset.rate - interval.asset.dividend
    rho = interval.asset.correlation
    return np.array(
        [
            [0, 0, 0, 0, 0, 0],
            [supply, -kappa, 0, 0, 0, 0],
            [0, 2 * supply + sigma * sigma, -2 * kappa, 0, 0, 0],
            [mu, -1 / 2, 0, 0, 0, 0],
            [0, mu + rho * sigma, -1 / 2, supply, -kappa, 0],
            [0, 1, 0, 2 * mu, -1, 0],
        ]
    )


def log_moment(case: Case, k: float, *, with_B: bool = False) -> float:
    """ln E Y^k, where Y is the mean of S(T)/F given the path of X, or `with_B` S(T)/F itself.

    It is infinite where the moment has exploded.
    """
    last = case.until(case.timeline.dates[-1])
    return _transform(last, offsets=[0.0], weights=[1.0]).real(k, with_B)
