"""The likely cause of each failed check.

Each known mistake predicts what the paths would look like. A hint names a mistake only if the paths
are much nearer to that prediction than to the model.
"""

import math
from dataclasses import replace

import numpy as np

from cirrun.model import law
from cirrun.model.case import Case
from cirrun.model.parameters import CIR
from cirrun.model.timeline import Array
from cirrun.studies.check.checks import Check, mean_integral
from cirrun.studies.check.sums import Plan, Sums

VOLATILITY = (
    "Volatility is used in place of variance, in the start or in the output: the paths start from "
    "√x0."
)
WRONG_START = "The paths do not start from x0."
SQUARED_SIGMA = "σ is confused with its square: the noise has σ² in place of σ."
ROOT_SIGMA = "σ is confused with its square: the noise has √σ in place of σ."
NO_ROOT_DT = "The noise lacks its √dt."
DT_FOR_ROOT = "The noise has dt in place of √dt."
WRONG_TIMES = (
    "The times are not the engine's: X moves as if its steps were longer or shorter. Give the "
    "engine's T, or its dates, in the unit of time that κ and σ have."
)
DRIFT = "The drift is λ − κX in place of κ(λ − X): the mean follows λ/κ."
BOUNDARY = (
    "Reflection or absorption at zero adds variance: the mean is high while σ is about right. Use "
    "full truncation with short steps, or QE."
)
NEAR_ZERO = (
    "The law of X near zero is only approximate, while its mean is about right. QE and full "
    "truncation do that at this step, and `cirrun bias` shows what it costs in prices."
)
SIGN_OF_RHO = "The sign of ρ is wrong."
UNCORRELATED = "The two noises are not correlated."
NO_CONVEXITY = "The −X/2 is missing from the drift of ln S."
NO_RATE = "The drift of the asset lacks rate − dividend."
ASSET_NOISE = "The asset's noise lacks its √dt, or has dt in its place."
WRONG_SPOT = "The asset does not start from the spot. Give prices, not logarithms or returns."
UNKNOWN = (
    "No known mistake fits. Compare the parameters and the times with the engine's, and try "
    "shorter steps: a sound scheme's bias shrinks with them."
)

TOO_FEW = "Too few paths to judge this."
LEFT_OUT = "Not judged, since too many paths have no usable value."

_OF_X = ("start", "mean", "variance", "root", "sigma")
_NEAR = 0.35  # a prediction fits if it leaves at most this share of the error unexplained
_LEAST_FACTOR = 1.1  # by which the times must be off for that to be named
_MOST_FACTOR = 1e4


def hints(checks: list[Check], tolerance: float, sums: Sums, plan: Plan) -> list[str]:
    """A sentence for each check that failed or is inconclusive, and "" for each other one."""
    failed = [check for check in checks if check.fails(tolerance)]
    of_x = _cause_in_x(checks, failed, sums, plan)
    # Such paths of X are so far from the model that nothing more can be read from the asset.
    gross = of_x in (VOLATILITY, WRONG_TIMES, SQUARED_SIGMA, ROOT_SIGMA, NO_ROOT_DT, DT_FOR_ROOT)
    own = {check: _own_cause(check, sums, plan, gross) for check in failed}
    of_asset = next(filter(None, (own[each] for each in failed if each.name != "finite")), "")

    def hint(check: Check) -> str:
        if check not in own:
            if check.is_conclusive(tolerance):
                return ""
            return TOO_FEW if check.judged else LEFT_OUT
        inherited = of_x if check.name in _OF_X else of_x or of_asset
        return own[check] or inherited or UNKNOWN

    return [hint(check) for check in checks]


def _cause_in_x(checks: list[Check], failed: list[Check], sums: Sums, plan: Plan) -> str:
    """The one mistake that best explains the failed checks of X, or ""."""
    names = {check.name for check in failed}
    case = plan.case
    x0 = case.model.x0
    if "start" in names:
        start = sums.start.total / sums.paths
        return VOLATILITY if math.isclose(start, math.sqrt(x0), rel_tol=0.02) else WRONG_START
    if not names & set(_OF_X):
        return ""

    if sums.start.least > sums.start.most:  # with no column for time 0, the mean must show it
        from_root = _with_pieces(case, [replace(each, x0=math.sqrt(x0)) for each in case.pieces])
        dates = np.array(case.timeline.dates)[plan.drawn]
        roots = np.array([law.root(case.until(date)) for date in dates])
        for predicted in (law.moments(from_root)[0][plan.drawn], roots):
            if _mean_follows(predicted, sums, plan):
                return VOLATILITY

    if _runs_on_another_clock(sums, plan):
        return WRONG_TIMES
    for check in failed:
        if check.name == "sigma" and (cause := _cause_in_sigma(check, plan)):
            return cause

    reaches_zero = max(each.a for each in case.pieces) > 0.5
    if all(1e-6 < each.kappa < 1e6 and 1e-6 < each.lam < 1e6 for each in case.pieces):
        divided = _with_pieces(case, [replace(p, lam=p.lam / p.kappa) for p in case.pieces])
        # Truncation at zero raises the mean, and so takes back part of a fall.
        falls = all(each.kappa > 1 for each in case.pieces)
        near = 2 * _NEAR if falls and reaches_zero else _NEAR
        if _mean_follows(law.moments(divided)[0][plan.drawn], sums, plan, near):
            return DRIFT
    return _cause_at_zero(checks, failed) if reaches_zero else ""


def _cause_at_zero(checks: list[Check], failed: list[Check]) -> str:
    """What an engine does wrong where X reaches zero, if its σ is about right."""
    sigmas = [each for each in checks if each.name == "sigma"]
    if any(each.low > 1.3 * each.expected or each.high < each.expected / 1.3 for each in sigmas):
        return ""
    means = [each for each in checks if each.name == "mean"]
    if any(each in failed for each in means):
        return BOUNDARY if all(each.estimate > each.expected for each in means) else ""
    return NEAR_ZERO if any(each.name == "root" for each in failed) else ""


def _with_pieces(case: Case, pieces: list[CIR]) -> Case:
    return replace(case, pieces=tuple(pieces))


def _mean_follows(predicted: Array, sums: Sums, plan: Plan, near: float = _NEAR) -> bool:
    """Whether X's mean at the drawn dates is much nearer to a prediction than to the model's."""
    found = sums.x[plan.drawn] / sums.paths
    expected = law.moments(plan.case)[0][plan.drawn]
    return bool(np.linalg.norm(found - predicted) < near * np.linalg.norm(found - expected))


def _runs_on_another_clock(sums: Sums, plan: Plan) -> bool:
    """Whether the steps look c times as long as they are said to be, for some c far from 1.

    The slope of X′ on X is then exp(−cκh), which gives c. What that slope leaves unexplained must
    be the model's variance over a step of ch. A wrong σ changes that variance, but not the slope.
    """
    from scipy.optimize import brentq  # which is slow to import, and only a failure needs it

    steps = plan.steps
    n = sums.paths
    if len(steps.length) < 2 or not steps.kappa.min() > 0 or steps.decay.min() < 1e-8:
        return False
    # Each is [step].
    mean = sums.steps.before.sum(axis=0) / n
    after = sums.x_squared / n - (sums.x / n) ** 2
    before = np.append(0.0, after[:-1])
    shock = sums.steps.shock_squared.sum(axis=0) / n - (sums.steps.shock.sum(axis=0) / n) ** 2
    covariance = (after + steps.decay**2 * before - shock) / (2 * steps.decay)

    def excess(c: float) -> float:
        return float((steps.decay**c * before - covariance).sum())

    if not excess(1 / _MOST_FACTOR) > 0 > excess(_MOST_FACTOR):
        return False
    c = brentq(excess, 1 / _MOST_FACTOR, _MOST_FACTOR)
    slope = steps.decay**c
    found = float((after - 2 * slope * covariance + slope**2 * before).sum())
    predicted = 0.0
    for x, e, h, piece in zip(mean, slope, steps.length, steps.piece, strict=True):
        predicted += law.transition_moments(x, 1 - e, c * h, plan.case.pieces[piece])[1]
    if not (found > 0 and predicted > 0) or 1 / _LEAST_FACTOR < c < _LEAST_FACTOR:
        return False
    standard_error = math.sqrt(found / len(slope) * before.sum() / n)  # of `excess`
    if abs(excess(1.0)) < 6 * standard_error:
        return False
    return abs(math.log(found / predicted)) < _NEAR * min(abs(math.log(c)), 1.0)


def _cause_in_sigma(check: Check, plan: Plan) -> str:
    """The mistake whose σ is nearest to the implied one, if any is near. Errors are logarithms."""
    if not (check.expected > 0 and check.estimate > 0):
        return ""
    error = math.log(check.estimate / check.expected)
    log_sigma = math.log(check.expected)
    log_root_step = math.log(float(np.median(plan.steps.length))) / 2
    predictions = {
        SQUARED_SIGMA: log_sigma,
        ROOT_SIGMA: -log_sigma / 2,
        NO_ROOT_DT: -log_root_step,
        DT_FOR_ROOT: log_root_step,
    }
    cause = min(predictions, key=lambda cause: abs(error - predictions[cause]))
    if abs(error - predictions[cause]) < _NEAR * abs(predictions[cause]):
        return cause
    # An engine whose steps are shorter than the gaps between the dates is off by more.
    if abs(error) > max(-log_root_step, math.log(3)):
        return NO_ROOT_DT if error > 0 else DT_FOR_ROOT
    return ""


def _own_cause(check: Check, sums: Sums, plan: Plan, gross: bool) -> str:
    """The cause of a failed check, as far as that check alone shows it, or ""."""
    if check.name == "finite":
        return (
            f"NaN, infinite or missing values, first in {sums.not_finite.first}. Is the root of a "
            "negative X taken?"
        )
    if check.name == "positive":
        return (
            f"The asset is negative, first in {sums.negative_asset.first}. Step ln S and not S, "
            "and save prices and not logarithms."
        )
    if check.name == "spot":
        return WRONG_SPOT
    if gross:
        return ""
    error = check.estimate - check.expected
    if check.name == "correlation":
        if abs(check.estimate + check.expected) < _NEAR / 2 * abs(error):
            return SIGN_OF_RHO
        if abs(check.estimate) < _NEAR / 2 * abs(error):
            return UNCORRELATED
    if check.name == "forward" and check.estimate > 0:
        return _cause_in_forward(check, sums, plan)
    if check.name == "variance-swap" and check.expected > 0:
        step = float(np.median(plan.steps.length))
        ratio = check.estimate / check.expected
        if step < 0.2 and not 2 * step < ratio < 1 / (2 * step):
            return ASSET_NOISE
    return ""


def _cause_in_forward(check: Check, sums: Sums, plan: Plan) -> str:
    """The drift of ln S that best explains the forward's error, if one does."""
    error = math.log(check.estimate / check.expected)
    noise = (check.high - check.low) / (2 * check.expected)
    # The paths' own ∫X dt serves, in case X has a bias too. The dates must be dense for that.
    integral = mean_integral(plan.case)
    exact_means = law.moments(plan.case)[0]
    if len(exact_means) >= 4 and exact_means.any():
        integral *= float(sums.x.sum() / sums.paths / exact_means.sum())
    predictions = {NO_CONVEXITY: integral / 2, NO_RATE: -float(plan.case.log_growth()[-1])}
    cause = min(predictions, key=lambda cause: abs(error - predictions[cause]))
    predicted = predictions[cause]
    fits = abs(error - predicted) < _NEAR * abs(predicted) + noise / 2
    return cause if fits and error * predicted > 0 else ""
