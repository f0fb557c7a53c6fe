"""Moments, intervals and slopes, against NumPy and SciPy and by counting their coverage."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cirrun.statistics.bootstrap import log_means_and_slope
from cirrun.statistics.intervals import Estimate, mean_interval, student_quantile
from cirrun.statistics.moments import Moments, merge_all
from cirrun.statistics.slopes import fit_slope


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    sizes=st.lists(st.integers(1, 700), min_size=3, max_size=6),
    offset=st.sampled_from([0.0, 1.0, -1e4]),
    scale=st.sampled_from([1e-100, 1.0, 1e100]),
)
def test_merged_moments_are_those_of_the_whole_sample(sizes, offset, scale):
    unscaled = offset + np.random.default_rng(sum(sizes)).lognormal(size=sum(sizes))
    parts = np.split(scale * unscaled, np.cumsum(sizes)[:-1])
    packed = (np.array(Moments.of(part).packed()) for part in parts)
    whole = merge_all(map(Moments.unpacked, packed))
    assert whole.size == len(unscaled)
    assert whole.mean / scale == pytest.approx(unscaled.mean(), rel=1e-12)
    assert whole.variance / scale**2 == pytest.approx(unscaled.var(ddof=1), rel=1e-9)
    assert whole.standard_error / scale == pytest.approx(stats.sem(unscaled), rel=1e-9)
    assert whole.kurtosis == pytest.approx(stats.kurtosis(unscaled, fisher=False), rel=1e-8)
    squares = (unscaled - unscaled.mean()) ** 2
    assert whole.of_squared_deviations().deviation / scale**2 == pytest.approx(squares.std())


def test_equal_values_have_no_variance_at_all():
    whole = merge_all(Moments.of(np.full(size, 0.1)) for size in (3, 1000, 77))
    assert (whole.mean, whole.variance) == (0.1, 0.0)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e300])
def test_one_bad_value_leaves_no_moments(bad):
    whole = Moments.of(np.ones(5)).merged(Moments.of(np.array([1.0, bad, 2.0])))
    assert math.isnan(whole.mean)
    assert math.isnan(whole.variance)


@pytest.mark.parametrize("freedom", [3, 999, 1000, 1e4, 1e8])
def test_students_quantile(freedom):
    assert student_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-12)


def test_the_plain_interval_is_students():
    values = np.random.default_rng(1).normal(size=30)
    expected = stats.t.interval(0.95, 29, values.mean(), stats.sem(values))
    assert mean_interval(Moments.of(values), skewed=False).bounds[1:] == pytest.approx(expected)


def test_the_slope_is_numpys():
    x, y = np.random.default_rng(2).normal(size=(2, 7)).tolist()
    assert fit_slope(x, y).bounds == pytest.approx([np.polyfit(x, y, 1)[0]] * 3)


@pytest.mark.parametrize("x", [[], [1.0], [2.0, 2.0]])
def test_there_is_no_slope_without_two_abscissae(x):
    assert all(map(math.isnan, fit_slope(x, x)))


def test_a_lopsided_point_moves_the_slope_one_way():
    assert fit_slope([0, 1], [Estimate(0, 0, 0.5), 1.0]).bounds == (1.0, 0.5, 1.0)


def covers(estimates, truth):
    """Whether the share of intervals that hold the truth is within 4 standard errors of 95%."""
    share = np.mean([each.low <= truth <= each.high for each in estimates])
    return abs(share - 0.95) < 4 * math.sqrt(0.95 * 0.05 / len(estimates))


def test_the_interval_of_a_slope_through_independent_points_covers():
    x = [0, 1, 2, 4]
    errors = np.array([0.1, 0.5, 0.2, 1.0])
    heights = np.random.default_rng(3).normal(2 * np.array(x), errors, size=(4000, 4))
    assert covers([fit_slope(x, list(map(Estimate.normal, y, errors))) for y in heights], 2)


def test_the_bootstrap_covers_when_the_series_share_their_noise():
    rng = np.random.default_rng(4)
    x = np.arange(3.0)
    fits = []
    for _ in range(300):
        noise = rng.gamma(20, 1 / 20, size=32) * rng.gamma(200, 1 / 200, size=(3, 32))
        fits.append(log_means_and_slope(np.exp(x)[:, None] * noise, np.ones(32), x, power=2))
    assert covers([means[2] for means, _ in fits], 1.0)
    assert covers([slope for _, slope in fits], 0.5)
