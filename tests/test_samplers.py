"""The Poisson, gamma and inverse Gaussian samplers, against their laws."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import Z

from cirrun.native import elementary
from cirrun.native.jit import inline, kernel
from cirrun.native.packs import BLOCK, PACK, convert, load, store
from cirrun.variates.draws import Draws, normals, uniforms
from cirrun.variates.samplers import gamma, inverse_gaussian, poisson

M = 2**20
RARE = 2 * stats.norm.sf(Z)
ANY_SIZE = st.one_of(st.floats(0, 100), st.floats(0, 1e200))


def sampler(draw):
    """Makes `draw(pack, draws, slot)`, which returns two packs, a function of an array."""

    @kernel
    def fill(given, seed, paths, step, slot, out):
        for i in range(0, len(given), PACK):
            one, other = draw(load(given, i), Draws(seed, load(paths, i), step), slot)
            store(out[0], i, one)
            store(out[1], i, other)

    def sample(given, size=M, seed=1, step=0, slot=0, paths=None):
        paths = np.arange(size) if paths is None else paths
        out = np.empty((2, size))
        fill(np.zeros(size) + given, seed, paths.astype(np.uint64), step, slot, out)
        return out

    return sample


@inline
def _noise(_, draws, slot):
    normal = convert(normals(draws, slot, 0)[0], np.float64)
    return normal, uniforms(draws, slot, 0, np.float64)[0]


@sampler
@inline
def inverse_gaussians(s, draws, slot):
    normal, uniform = _noise(s, draws, slot)
    return inverse_gaussian(s * 0 + 2, s, normal, uniform)


gammas, poissons, rest_noise = sampler(gamma), sampler(poisson), sampler(_noise)
both = pytest.mark.parametrize("sample", [gammas, poissons], ids=["gamma", "poisson"])


def assert_law(sample, edges, cdf):
    """Chi-square on the cells between the edges, at which the law has `cdf`."""
    cdf, first = np.unique(cdf, return_index=True)
    keep = (cdf * len(sample) > 20) & ((1 - cdf) * len(sample) > 20)
    below = np.searchsorted(np.sort(sample), edges[first][keep], side="right")
    seen = np.diff(below, prepend=0, append=len(sample))
    expected = np.diff(cdf[keep], prepend=0, append=1) * len(sample)
    assert len(seen) > 1
    assert stats.chisquare(seen, expected).pvalue > RARE


def assert_moments(excess, variance, kurtosis):
    """Mean 0 and this variance, given the excess kurtosis."""
    z = excess / math.sqrt(variance)
    assert abs(z.mean()) < Z / math.sqrt(len(z))
    assert abs((z * z).mean() - 1) < Z * math.sqrt((2 + kurtosis) / len(z))


SCORES = np.linspace(-4, 4, 65)
LEVELS = special.ndtr(SCORES)


@pytest.mark.parametrize(
    "shape", [1e-3, 0.04, 0.5, 1 - 1e-9, 1, 1.04, 2.5, 7.5, 30, 400, 1e4, 1e6, 1e8]
)
def test_gamma_has_its_law(shape):
    value, excess = gammas(shape)
    edges = special.gammaincinv(shape, LEVELS)
    edges = edges[edges > 1e-250]
    if shape > 1e5:  # SciPy loses the lower tail. Wilson and Hilferty's error falls as 1/shape
        assert_law(value, shape * (1 - 1 / (9 * shape) + SCORES / (3 * shape**0.5)) ** 3, LEVELS)
    else:
        assert_law(value, edges, special.gammainc(shape, edges))
    assert_moments(excess, shape, 6 / shape)
    np.testing.assert_allclose(value - shape, excess, rtol=0, atol=1e-15 * shape)


def test_gamma_of_a_tiny_shape_has_its_rare_large_values():
    shape, edges = 1e-6, np.array([1e-250, 1e-120, 1e-60, 1e-20, 1e-4])
    value = np.concatenate([gammas(shape, step=step)[0] for step in range(8)])
    assert_law(value, edges, special.gammainc(shape, edges))


@pytest.mark.parametrize("mean", [1e-4, 0.05, 1, 4.5, 20, 63.99, 64, 64.6, 150.3, 1e3, 1e5 + 0.5])
def test_poisson_has_its_law(mean):
    value, excess = poissons(mean)
    edges = np.unique(stats.poisson.ppf(special.ndtr(np.linspace(-4, 4, 400)), mean))
    assert_law(value, edges, stats.poisson.cdf(edges, mean))
    assert_moments(excess, mean, 1 / mean)
    assert (value % 1 == 0).all()
    np.testing.assert_allclose(value - mean, excess, rtol=1e-15)


@both
@pytest.mark.parametrize("size", [1e10, 1e12, 1e15, 1e18, 1e40, 1e150])
def test_the_excess_over_a_huge_mean_is_normal(sample, size):
    value, excess = sample(size)
    assert_law(excess / math.sqrt(size), SCORES, LEVELS)
    assert_moments(excess, size, 0)
    np.testing.assert_allclose(value, size + excess, rtol=2e-15)


@pytest.mark.parametrize("s", [1e-2, 0.3, 1.5, 10, 300])
def test_inverse_gaussian_has_its_law(s):
    value, excess = inverse_gaussians(s)
    law = stats.invgauss(s * s / 2, scale=4 / (s * s))
    edges = np.quantile(law.rvs(100_000, random_state=1), LEVELS[8:-8:2])
    assert_law(value, edges, law.cdf(edges))
    if s <= 10:
        assert_moments(excess, 2, 15 * s * s / 2)
    np.testing.assert_allclose(value - 2, s * excess, rtol=1e-14, atol=1e-14)


@pytest.mark.parametrize("s", [0, 1e-300, 1e-12])
def test_inverse_gaussian_keeps_its_noise_as_the_variance_vanishes(s):
    value, excess = inverse_gaussians(s)
    assert_law(excess / math.sqrt(2), SCORES, LEVELS)
    np.testing.assert_allclose(value, 2, rtol=1e-11)


def test_a_mean_of_zero_gives_zero():
    assert not gammas(0).any()
    assert not poissons(0).any()
    for s in 0.0, 1.0:
        for normal in 0.0, 2.0:
            assert inverse_gaussian(0.0, s, normal, 1 - 2**-33) == (0, 0)


@both
def test_a_bad_lane_gets_nan_and_spares_the_others(sample):
    good = np.geomspace(1e-3, 1e6, BLOCK)
    mixed = good.copy()
    mixed[::4] = np.resize([math.nan, math.inf, -math.inf, -1.0, -1e-9], BLOCK // 4)
    bad = mixed != good
    assert np.isnan(sample(mixed, BLOCK)[:, bad]).all()
    assert np.array_equal(sample(mixed, BLOCK)[:, ~bad], sample(good, BLOCK)[:, ~bad])
    assert np.isnan(sample(math.nan, BLOCK)).all()


@both
def test_a_variate_does_not_depend_on_its_neighbours(sample):
    rng = np.random.default_rng(1)
    sizes = np.sort(10 ** rng.uniform(-4, 8, 2**14))
    order = rng.permutation(len(sizes))
    shuffled = sample(sizes[order], len(sizes), paths=order)
    assert np.array_equal(shuffled, sample(sizes, len(sizes))[:, order])


def test_seeds_steps_slots_and_paths_are_independent():
    size = 2**16
    places = [{}, {"seed": 2}, {"seed": 1 + 2**32}, {"seed": 2**63 - 1}, {"step": 1}, {"slot": 1}]
    places += [{"seed": 0, "slot": 1}, {"seed": 0, "step": 1}, {"paths": np.arange(size) + 1}]
    for sample, mean in (gammas, 3), (poissons, 3), (poissons, 300):
        correlations = np.corrcoef([sample(mean, size, **place)[0] for place in places])
        assert abs(correlations - np.eye(len(places))).max() < Z / math.sqrt(size)


@both
@settings(derandomize=True, deadline=None, max_examples=200)
@given(ANY_SIZE, st.integers(0, 2**63 - 1), st.integers(0, 2**32 - 1))
def test_any_mean_gives_a_variate_near_it(sample, mean, seed, step):
    value, excess = sample(mean, BLOCK, seed, step)
    assert (value >= 0).all()
    assert (abs(excess) < 30 + 8 * math.sqrt(mean)).all()


def test_exp_and_log_give_a_pack_the_bits_that_they_give_a_float():
    exp, log = elementary.exp, elementary.log
    x = np.random.default_rng(1).uniform(-800, 800, 1024)
    packed = sampler(inline(lambda x, draws, slot: (exp(x), log(x * x))))(x, len(x))
    assert packed.tolist() == [[exp(each) for each in x], [log(each * each) for each in x]]


def test_the_narrow_logarithm_is_accurate():
    narrow = elementary.narrow_log1p
    logs = sampler(
        inline(lambda x, _, __: (convert(narrow(convert(x, np.float32)), np.float64), x))
    )
    x = np.concatenate([np.geomspace(1e-20, 10, 2**14), -np.linspace(1e-9, 1 - 1e-7, 2**14)])
    x = x.astype(np.float32).astype(float)
    np.testing.assert_allclose(logs(x, len(x))[0], np.log1p(x), rtol=4e-7)
