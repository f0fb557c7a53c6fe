"""Each check's estimate and interval. docs/explanation/checks.md gives the reasons.

A small sample from a skewed law has too small a mean and too small a variance at once. So each
interval takes its width from the exact law where that is known, and has a term for the rare paths
that the sample may have missed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from cirrun.model import heston, law
from cirrun.model.case import Case
from cirrun.model.timeline import Array, Booleans
from cirrun.studies.check import FALSE_ALARMS
from cirrun.studies.check.sums import Plan, Range, Steps, StepSums, Sums

# Values that were saved in single precision, or with few digits, may be off by this share.
ROUNDING = 1e-6
_CONCLUSIVE = 0.25  # the widest reach of an interval that still says something
_MOST_LEFT_OUT = 1e-3  # the share of paths that can be left out without distorting the others
CHECKED_STRIKES = slice(2, 7, 2)  # of the nine in `strikes`


@dataclass(frozen=True)
class Check:
    """An estimate with its interval, and what it should be."""

    name: str
    time: float
    estimate: float
    low: float
    high: float
    expected: float
    unit: float  # what the tolerance is a share of
    rounding: float = 0.0  # an error that is allowed whatever the tolerance
    judged: bool = True  # False if the sample is known to be distorted

    def fails(self, tolerance: float) -> bool:
        """Whether the interval lies wholly outside the tolerance."""
        allowed = tolerance * self.unit + self.rounding
        outside = self.low > self.expected + allowed or self.high < self.expected - allowed
        return self.judged and outside

    def is_conclusive(self, tolerance: float) -> bool:
        """Whether it failed, or else was sharp enough to have seen a gross error."""
        reach = max(self.high - self.estimate, self.estimate - self.low)
        sharp = reach <= max(_CONCLUSIVE, tolerance) * self.unit + self.rounding
        return self.fails(tolerance) or (self.judged and sharp)


class Level(NamedTuple):
    """How unlikely each end of each interval is to be wrong."""

    chance: float

    @property
    def log(self) -> float:
        return -math.log(self.chance)

    @property
    def normal(self) -> float:
        return -float(ndtri(self.chance))

    def student(self, freedom: int) -> float:
        return -float(stdtrit(freedom, self.chance))


def all_checks(sums: Sums, plan: Plan) -> list[Check]:
    """Every check that these paths allow, in the order of the table."""
    case = plan.case
    pieces = np.unique(plan.steps.piece[plan.steps.piece >= 0])
    count = 3 * len(plan.checked) + len(pieces)
    if case.asset:
        count += len(pieces) + 2 + len(plan.strikes[CHECKED_STRIKES])
    level = Level(FALSE_ALARMS / (2 * count))  # Bonferroni's bound, over both ends of each

    checks = list(_of_values(sums, case))
    if sums.paths < 2:
        return checks
    moments = [_of_moments(sums, plan, i, level) for i in range(len(plan.checked))]
    checks += [check for kind in zip(*moments, strict=True) for check in kind]
    implied = [each for piece in pieces for each in _implied(sums, plan, piece, level)]
    checks += sorted(implied, key=lambda check: check.name != "sigma")
    if case.asset:
        checks += _of_prices(sums, plan, level)
    return checks


def _is_whole(sums: Sums, also_missing: int = 0) -> bool:
    return sums.not_finite.count + also_missing <= _MOST_LEFT_OUT * sums.paths


def _of_values(sums: Sums, case: Case) -> Iterator[Check]:
    """The checks that need no statistics: of values that are impossible, and of the start."""
    for name, flaw in (("finite", sums.not_finite), ("positive", sums.negative_asset)):
        if flaw.count:
            yield Check(name, case.T, flaw.count, flaw.count, flaw.count, 0.0, unit=0.0)

    def start(name: str, seen: Range, expected: float, size: float) -> Check:
        mean = min(max(seen.total / sums.paths, seen.least), seen.most)
        return Check(name, 0.0, mean, seen.least, seen.most, expected, expected, ROUNDING * size)

    if sums.start.least <= sums.start.most:
        yield start("start", sums.start, case.model.x0, case.model.x0 or case.model.lam)
    if case.asset and sums.asset_start.least <= sums.asset_start.most:
        yield start("spot", sums.asset_start, case.asset.spot, case.asset.spot)


# The moments of X


def _largest_deviation(variance: float, scale: float, log_chance: float) -> float:
    """What a variable with an exponential tail exceeds its mean by, with chance exp(−log_chance).

    It is Bernstein's bound for a sub-gamma law (Boucheron, Lugosi and Massart 2013, section 2.4).
    """
    return math.sqrt(2 * variance * log_chance) + scale * log_chance


def _of_moments(sums: Sums, plan: Plan, i: int, level: Level) -> tuple[Check, Check, Check]:
    """The mean, the variance and E√X at the i-th of the checked dates."""
    time = plan.case.timeline.dates[plan.checked[i]]
    until = plan.case.until(time)
    exact = law.law_of(until)
    n = sums.paths
    rounding = ROUNDING * max(exact.mean, plan.case.model.x0)

    def check(
        name: str, found: float, expected: float, normal: float, tail: float, rounding: float
    ) -> Check:
        """A right engine's estimate may be too low by `normal`, and too high by `tail` more."""
        low = max(found - normal - tail, 0.0)
        return Check(
            name, time, found, low, found + normal, expected, expected, rounding, _is_whole(sums)
        )

    offset, square = sums.centred[:, i] / n
    normal = level.normal * math.sqrt(exact.variance / n)
    tail = exact.scale * level.log / n
    mean = check("mean", plan.means[i] + offset, plan.means[i], normal, tail, rounding)

    # The two paths of an antithetic pair have nearly the same square, so they count as one.
    fourth = exact.cumulant(4) + 2 * exact.variance**2
    normal = level.normal * math.sqrt(fourth / (n / 2))
    tail = _largest_deviation(exact.variance, exact.scale, level.log + math.log(n)) ** 2 / (n / 2)
    found = max(square - offset * offset, 0.0) * n / (n - 1)
    slack = rounding * (rounding + 2 * math.sqrt(exact.variance))
    variance = check("variance", found, exact.variance, normal, tail, slack)

    expected = law.root(until)
    normal = level.normal * math.sqrt(max(exact.mean - expected * expected, 0.0) / n)
    tail = math.sqrt(exact.scale) * level.log / n
    slack = math.sqrt(exact.mean + rounding) - math.sqrt(exact.mean)
    return mean, variance, check("root", sums.root[i] / n, expected, normal, tail, slack)


# The implied σ and ρ


class _Totals(NamedTuple):
    """Sums over the paths and the steps of one piece. Each but the first two is a model's mean."""

    shock_squared: float  # Σd², whose mean is σ²Σu
    product: float  # Σd·r, whose mean is ρσΣC − σ²ΣV/2
    u: float
    C: float
    V: float
    integral: float  # of X over the step

    @property
    def sigma(self) -> float:
        return math.sqrt(self.shock_squared / self.u) if self.u > 0 else math.nan

    @property
    def correlation(self) -> float:
        if not self.sigma * self.C > 0:
            return math.nan
        return (self.product + self.sigma**2 * self.V / 2) / (self.sigma * self.C)


def _totals(sums: StepSums, steps: Steps, groups: Booleans) -> _Totals:
    """Over some groups. Each step's shocks are centred, so that a wrong drift does not move σ."""
    n, x, d, d_squared, r, d_r = (each[groups].sum(axis=0) for each in sums)
    if n[0] < 2:
        return _Totals(*[math.nan] * len(_Totals._fields))
    _, h, kappa, lam, _, e, phi = steps
    bessel = n / (n - 1)
    # V is the integral of Var X(t)·exp(−κ(h − t))/σ². Its closed form cancels for a short step.
    closed = (x * e * (h - phi) + n * lam * (phi * (1 + e) / 2 - h * e)) / np.maximum(kappa, 1e-300)
    series = x * h * h / 2 + n * kappa * lam * h**3 / 6
    per_step = (
        np.maximum(d_squared - d * d / n, 0.0) * bessel,
        (d_r - d * r / n) * bessel,
        phi * (x * e + n * kappa * lam * phi / 2),
        n * lam * phi + (x - n * lam) * h * e,
        np.where(kappa * h < 1e-4, series, closed),
        n * lam * h + (x - n * lam) * phi,
    )
    return _Totals(*(float(each.sum()) for each in per_step))


def _jackknife_error(left_out: list[_Totals], statistic: Callable[[_Totals], float]) -> float:
    """The standard error of a statistic, from its values with each group left out in turn."""
    error = float(np.std([statistic(each) for each in left_out])) * math.sqrt(len(left_out) - 1)
    return error if math.isfinite(error) else math.inf


def _implied(sums: Sums, plan: Plan, piece: int, level: Level) -> Iterator[Check]:
    """The σ and the ρ that the steps within one piece imply.

    Each interval covers both the jackknife's and that which the model itself would give.
    """
    within = plan.steps.piece == piece
    steps = Steps(*(each[within] for each in plan.steps))
    step_sums = StepSums(*(each[:, within] for each in sums.steps))
    time = plan.case.timeline.dates[np.flatnonzero(within)[-1]]
    sigma = plan.case.pieces[piece].sigma
    groups = np.arange(len(step_sums.paths))
    whole = _totals(step_sums, steps, groups >= 0)
    if not whole.u > 0:  # X is 0 and has no drift, so it cannot move
        return
    left_out = [_totals(step_sums, steps, groups != group) for group in groups]
    student = level.student(len(groups) - 1)

    x = step_sums.before.sum(axis=0)
    x_squared = np.append(sums.paths * plan.case.model.x0**2, sums.x_squared[:-1])[within]
    rounding = ROUNDING * math.sqrt(float((x_squared + sums.x_squared[within]).sum()) / whole.u)
    normal, tail = _noise_of_squares(steps, x, x_squared, sums, level)
    normal /= whole.u
    tail /= whole.u

    low = whole.sigma / math.sqrt(1 + normal + tail)
    high = whole.sigma / math.sqrt(1 - normal) if normal < 1 else math.inf
    if whole.sigma > rounding:
        error = _jackknife_error(left_out, lambda each: float(np.log(each.sigma)))
        factor = math.exp(min(student * error, 700))
        low = min(low, whole.sigma / factor)
        high = max(high, whole.sigma * factor) if factor < 1e6 else math.inf
    elif sigma <= rounding:
        high = min(high, rounding)
    yield Check("sigma", time, whole.sigma, low, high, sigma, sigma, rounding)

    if plan.case.asset and min(sigma, whole.sigma) > 100 * rounding:
        # d·r has the noise of d², scaled by the ratio of the deviations of r and of d.
        ratio = math.sqrt(whole.integral * whole.u) * (1 + sigma * steps.phi.max() / 2) / whole.C
        error = _jackknife_error(left_out, lambda each: each.correlation)
        reach = max((normal + tail) * ratio, student * error)
        rho = whole.correlation
        expected = plan.case.assets[piece].correlation
        judged = _is_whole(sums, sums.zero_asset)
        yield Check("correlation", time, rho, rho - reach, rho + reach, expected, 1.0, 0.0, judged)


def _noise_of_squares(
    steps: Steps, x: Array, x_squared: Array, sums: Sums, level: Level
) -> tuple[float, float]:
    """How far Σd²/σ² may fall on either side of Σu in the model, and how much further above.

    `x` and `x_squared` are the sums of X and X² at the start of each step. Given X, a shock has the
    variance σ²(aX + b) and the fourth cumulant 3σ⁶φ²(aX + b/2).
    """
    n = sums.paths
    a = steps.phi * steps.decay
    b = steps.kappa * steps.lam * steps.phi**2 / 2
    fourth_cumulant = 3 * (steps.sigma * steps.phi) ** 2 * (a * x + n * b / 2)
    variance = fourth_cumulant + 2 * (a * a * x_squared + 2 * a * b * x + n * b * b)
    log_chance = level.log + math.log(n * len(a))
    scale = float((steps.sigma * steps.phi).max()) / 2
    largest = _largest_deviation(float((a * sums.largest + b).max()), scale, log_chance)
    # The factors of 2 are for antithetic pairs, whose shocks have nearly the same squares.
    return level.normal * math.sqrt(2 * float(variance.sum())), 2 * largest**2


# Prices


def mean_integral(case: Case) -> float:
    """E∫X dt up to the last date."""
    total = 0.0
    mean = case.model.x0
    for interval in case.until(case.timeline.dates[-1]).intervals():
        model = interval.model
        span = law.phi(model.kappa, interval.length)
        total += model.lam * (interval.length - span) + mean * span
        mean += model.kappa * (model.lam - mean) * span
    return total


def strikes(case: Case) -> Array:
    """[9]: round strikes, up to about one standard deviation of ln S(T) from the money."""
    deviation = min(math.sqrt(mean_integral(case)), 2.0)
    if deviation < 10 * ROUNDING:
        return np.empty(0)
    spot = case.assets[0].spot
    forward = case.forward()
    centre = spot if abs(math.log(forward / spot)) < deviation / 4 else forward
    found = []
    for position in range(-4, 5):
        strike = centre * math.exp(position * deviation / 4)
        decimals = -math.floor(math.log10(strike * deviation / 8))
        found.append(spot if strike == spot else round(strike, decimals))
    return np.array(found)


def payoff_moments(sums: Sums) -> tuple[Array, Array]:
    """[value] each: the means of `Sums.payoffs`, and their standard errors."""
    means, squares = sums.payoffs / sums.paths
    return means, np.sqrt(np.maximum(squares - means * means, 0.0) / (sums.paths - 1))


def _missed(case: Case, share: float, put: bool) -> float:
    """What paths in a tail of S(T) that were not drawn could add to a mean payoff.

    Beyond a price c they are worth an option struck there. Short of it, a share of the paths could
    each add up to |c − F|. Any c gives a bound, so the least of several is taken.
    """
    forward = case.forward()
    deviation = math.sqrt(mean_integral(case))
    bounds = []
    for multiple in (0.5, 1, 2, 3, 4, 6, 10, 20):
        price = forward * math.exp(min(multiple * deviation, 20) * (-1 if put else 1))
        beyond = heston.european(case, price, put) / case.discount()
        bounds.append(beyond + share * abs(price - forward))
        if len(bounds) > 1 and bounds[-1] >= bounds[-2]:
            break
    return min(bounds)


def _of_prices(sums: Sums, plan: Plan, level: Level) -> Iterator[Check]:
    """The forward, some calls, and the variance swap."""
    case = plan.case
    n = sums.paths
    discount = case.discount()
    means, errors = payoff_moments(sums)
    reach = level.student(n - 1) * errors
    share = level.log / n  # of the paths, that a sample misses with the level's chance
    crashes = _missed(case, share, put=True)
    rallies = _missed(case, share, put=False)
    rounding = ROUNDING * plan.forward
    judged = _is_whole(sums)

    found = plan.forward + means[0]
    low = found - reach[0] - crashes
    high = found + reach[0] + rallies
    unit = heston.european(case, plan.forward) / discount
    yield Check("forward", case.T, found, low, high, plan.forward, unit, rounding, judged)

    for i, strike in list(enumerate(plan.strikes, 2))[CHECKED_STRIKES]:
        low = max(means[i] - reach[i] - min(crashes, share * means[i]), 0.0)
        bounds = discount * means[i], discount * low, discount * (means[i] + reach[i] + rallies)
        price = heston.european(case, strike)
        yield Check(f"call({strike:.9g})", case.T, *bounds, price, price, rounding, judged)

    # Antithetic pairs have nearly the same squared returns, so they count as one path.
    expected = heston.variance_swap(case)
    normal = math.sqrt(2) * reach[1]
    high = means[1] + normal + 2 * share * _realised_variance_scale(case, expected)
    bounds = means[1], max(means[1] - normal, 0.0), high
    rounding = ROUNDING * (math.sqrt(expected) + ROUNDING * len(case.timeline.dates) / case.T)
    judged = _is_whole(sums, sums.zero_asset)
    yield Check("variance-swap", case.T, *bounds, expected, expected, rounding, judged)


def _realised_variance_scale(case: Case, mean: float) -> float:
    """About how much one rare path adds to the realised variance.

    E exp(s∫X dt) is finite up to about s = (κ² + (π/T)²)/(2σ²), so 1/s is the scale of the tail of
    ∫X dt. A return's square has a χ² tail on top of that, and holds the square of its drift.
    """
    T = case.T
    scale = max(2 * each.sigma**2 / (each.kappa**2 + (math.pi / T) ** 2) for each in case.pieces)
    longest = float(np.diff(case.timeline.dates, prepend=0.0).max()) / T
    return scale * (1 + 2 * longest) * (1 + scale * longest) / T + 2 * mean * longest
