"""The rates and Giles's driver, on made-up levels whose truth is known."""

import math

import numpy as np
import pytest
from support import Z

from cirrun.statistics.moments import Moments
from cirrun.studies.multilevel import Reason, bias, driver, rates
from cirrun.studies.multilevel.bias import Ladder
from cirrun.studies.multilevel.level import Level

H = [2.0**-k for k in range(24)]


def normal_moments(n, mean, variance):
    second = variance * (n - 1) / n
    reach = 4 * math.sqrt(variance)
    return Moments(n, mean, mean - reach, mean + reach, 1.0, (1, 0, second, 0, 3 * second**2))


def normal_level(n, mean, variance, cost, fine_variance=1.0):
    work = n * cost, n * cost, n * cost * cost
    fine = normal_moments(n, 1.0, fine_variance)
    return Level(n, 0, *work, fine, normal_moments(n, mean, variance))


class Toy:
    """Normal differences about a known bias. The true value is 0."""

    def __init__(self, bias_at, beta, seed=0, h=H, scale=0.1):
        self.h = h
        self.rng = np.random.default_rng(seed)
        self.means = np.diff([0, *map(bias_at, h)])
        self.variances = [1.0, *(scale * step**beta for step in h[1:])]
        self.sums = [{0: 0.0} for _ in h]

    def level(self, k, n):
        """The first n paths, by Brownian interpolation between the sums already drawn."""
        sums, variance = self.sums[k], self.variances[k]
        if n not in sums:
            low, high = max(m for m in sums if m < n), min((m for m in sums if m > n), default=0)
            share = (n - low) / (high - low) if high else 0
            spread = math.sqrt(variance * (n - low) * (1 - share))
            sums[n] = sums[low] + share * (sums[high] - sums[low]) + spread * self.rng.normal()
        return normal_level(n, self.means[k] + sums[n] / n, variance, 1 / self.h[k])

    def estimate(self, eps, max_steps=1e18, levels=None, M=1000, first_asymptotic=1):
        ladder = Ladder(self.h[:levels], first_asymptotic)
        running = driver.estimate(eps, ladder, [self.level(k, M) for k in range(3)], max_steps)
        answer = None
        try:
            while True:
                answer = [self.level(k, n) for k, n in enumerate(running.send(answer))]
        except StopIteration as end:
            return end.value


@pytest.mark.parametrize("h", [H[:7], [1, 1 / 3, 1 / 4, 1 / 12, 1 / 52, 1 / 100]])
@pytest.mark.parametrize("order", [-0.3, 0.1, 1])
def test_a_rate_is_not_floored_on_any_ladder(h, order):
    means = np.diff([0, *(step**order for step in h)])
    levels = [normal_level(10**9, m, abs(m), 1 / step) for m, step in zip(means, h, strict=True)]
    fitted = rates.finest_levels(len(h) - 1)
    assert rates.weak_order(levels, h, fitted).value == pytest.approx(order, abs=0.02)
    assert rates.variance_order(levels, h, fitted).value == pytest.approx(order, abs=0.02)
    assert rates.cost_order(levels, h, fitted).bounds == pytest.approx((1, 1, 1))


def test_coarse_levels_do_not_flatter_a_rate():
    levels = [normal_level(10**9, v, v, 1) for v in (1, 100, 10, 1, 0.9, 0.81, 0.729, 0.6561)]
    assert rates.finest_levels(7) == range(4, 8)
    for fit in rates.weak_order, rates.variance_order:
        assert fit(levels, H, range(4, 8)).value == pytest.approx(-math.log2(0.9))


def test_the_weak_order_is_empty_in_noise_and_its_interval_covers():
    covered = []
    for seed in range(400):
        toy = Toy(lambda h: h, 1, seed)
        levels = [toy.level(k, 4000) for k in range(10)]
        order = rates.weak_order(levels, H, rates.finest_clear_levels(levels))
        covered.append(order.low < 1 < order.high)
    assert np.mean(covered) > 0.95 - Z * math.sqrt(0.05 * 0.95 / 400)
    toy = Toy(lambda h: 0, 1)
    assert not rates.finest_clear_levels([toy.level(k, 4000) for k in range(10)])


HARD = {
    "Euler": (lambda h: h, 1, 3e-3),
    "no bias": (lambda h: 0, 1, 3e-3),
    "collapsed rates": (lambda h: 0.2 * h**0.5, 0.5, 1e-2),
    "weak order 0.3": (lambda h: 0.1 * h**0.3, 0.6, 1e-2),
    "a mean of zero on level 2": (lambda h: 0.1 * (0.75 * h - h * h), 2, 3e-3),
    "a mean of zero on level 4": (lambda h: 3 / 16 * h - h * h, 2, 3e-3),
    "first order under second": (lambda h: h * h + 0.01 * h, 3, 1e-4),
    "means that grow at first": (lambda h: 0.05 * h / (h + 0.02), 2, 3e-3),
}


@pytest.mark.parametrize("name", HARD)
def test_the_error_is_within_eps(name):
    bias_at, beta, eps = HARD[name]
    estimates = [Toy(bias_at, beta, seed).estimate(eps) for seed in range(50)]
    assert not any(each.reason for each in estimates)
    assert math.sqrt(np.mean([each.value**2 for each in estimates])) < eps


def sharp_levels(*means):
    """Level 0 and a level for each mean, with almost no noise."""
    return [normal_level(10**6, m, h**1.3, 1) for m, h in zip((1, *means), H, strict=False)]


def test_means_that_plunge_are_not_taken_at_their_order():
    assert bias.safe_order(sharp_levels(16, 8, 4, 2, 1), Ladder(H)) == pytest.approx(1, abs=0.01)
    assert bias.safe_order(sharp_levels(16, 9, 6, 2, 0.5), Ladder(H)) == 0.5


def test_no_bias_is_judged_on_means_that_cross_zero():
    def size(*means):
        return bias.judge(sharp_levels(*means), Ladder(H), len(means), 1.0, allowed=1.0).size

    assert size(2, 0.5, 0.1) == pytest.approx(0.5)
    assert size(2, 0.5, -0.1) == math.inf
    assert size(2, 0.5, 0, 0, -0.1) == math.inf
    assert size(2, 0.5, -0.4, -0.4, -0.2, -0.1) == pytest.approx(0.1)


def test_no_bias_is_judged_on_equal_paths_unless_there_is_no_noise():
    levels = [normal_level(10**4, 0.0, 0.0, 1, fine_variance=0.0)] * 4
    assert bias.judge(levels, Ladder(H), 3, 1.0, 1.0).size == math.inf
    assert bias.judge(levels, Ladder(H, random=False), 3, 1.0, 1.0).size == 0


def test_coarse_levels_that_agree_do_not_end_an_estimate():
    def bias_at(h):
        return min(1, 64 * h)

    assert Toy(bias_at, 2).estimate(0.05).value > 0.8  # if it is not told of them
    assert abs(Toy(bias_at, 2).estimate(0.05, first_asymptotic=7).value) < Z * 0.05
    short = Toy(bias_at, 2).estimate(0.05, levels=6, first_asymptotic=7)
    assert (short.reason, short.bias) == (Reason.LIMITS, math.inf)
    assert short.forecast.levels >= 9


def test_the_work_is_near_the_least_possible():
    toy, eps = Toy(lambda h: h, 2), 1e-4
    estimate = toy.estimate(eps)
    assert len(estimate.levels) == 16  # 2^-15 is the first bias below eps/2
    roots = sum(math.sqrt(v / h) for v, h in zip(toy.variances[:16], H, strict=False))
    assert estimate.steps == pytest.approx(2 * roots**2 / eps**2, rel=0.05)


def test_a_hopeless_target_is_given_up_early_with_its_cost():
    full, short = Toy(lambda h: h, 1).estimate(1e-5), Toy(lambda h: h, 1).estimate(1e-5, 1e11)
    assert (full.reason, short.reason) == (None, Reason.LIMITS)
    assert short.steps < 1e8
    assert short.forecast.steps == pytest.approx(full.steps, rel=0.3)
    assert abs(short.forecast.levels - len(full.levels)) <= 1


def test_a_bias_too_noisy_to_judge_is_given_up_early():
    for seed in range(10):
        estimate = Toy(lambda h: 0.02 * h**0.1, 0.1, seed, scale=1).estimate(1e-3, 1e11)
        assert estimate.steps < 1e10
        assert estimate.forecast.steps > 1e11


def test_the_limits_are_never_passed():
    for most in np.geomspace(1e5, 1e9, 20):
        estimate = Toy(lambda h: h, 1).estimate(3e-3, most)
        assert estimate.steps <= most
        assert not estimate.reason or estimate.forecast.steps > most
    assert not estimate.reason
    estimate = Toy(lambda h: h, 1).estimate(3e-3, levels=5)
    assert len(estimate.levels) <= 5 < estimate.forecast.levels
