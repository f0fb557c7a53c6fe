"""The shared path is Brownian, and is the same path however it is read."""

import numba
import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import Z, increments

import cirrun
from cirrun.brownian.descent import direct
from cirrun.brownian.tree import TICKS
from cirrun.meshes import RULES
from cirrun.model.case import Case
from cirrun.native import elementary
from cirrun.native.packs import PACK, load, store
from cirrun.schemes import SCHEMES
from cirrun.solver.method import Method
from cirrun.solver.reference import Dyadic, solve_dyadic
from cirrun.solver.solve import solve
from cirrun.variates.normals import box_muller, philox

WORD = st.integers(0, 2**32 - 1)


@numba.njit
def words(key, counter, address):
    out = np.empty((2, PACK), np.uint32)
    inputs = np.full(PACK, counter, np.uint64), np.full(PACK, address, np.uint64)
    first, second = philox(key, load(inputs[0], 0), load(inputs[1], 0))
    store(out[0], 0, first)
    store(out[1], 0, second)
    return out[0, 0], out[1, -1]


@numba.njit
def transformed(first, second):
    out = np.empty((2, len(first)), np.float32)
    for i in range(0, len(first), PACK):
        one, other = box_muller(load(first, i), load(second, i))
        store(out[0], i, one)
        store(out[1], i, other)
    return out


def test_philox_gives_the_known_answers_of_random123():
    assert words(0, 0, 0) == (0xFF1DAE59, 0x6CD10DF2)
    assert words(*[0xFFFFFFFF] * 3) == (0x2C3F628B, 0xAB4FD7AD)
    assert words(0x13198A2E, 0x243F6A88, 0x85A308D3) == (0xDD7CE038, 0xF62A4C12)


@given(WORD, WORD, WORD)
def test_philox_matches_plain_integers(key, counter, address):
    assert words(key, counter, address) == plain.philox(key, counter, address)


def test_normals_have_the_right_radius_out_to_six_and_a_half_deviations():
    first = np.concatenate([np.arange(1024), np.geomspace(1024, 2**32 - 1, 3072)]).astype(np.uint32)
    pair = transformed(first, np.full(len(first), 2, np.uint32)).astype(float)
    assert pair.max() > 6.5
    np.testing.assert_allclose(
        (pair**2).sum(axis=0), -2 * np.log((first + 0.5) / 2**32), rtol=1e-6, atol=2e-7
    )


def test_the_path_matches_a_plain_tree():
    dW, H = increments(np.arange(33) * TICKS // 32, seed=7, first=256, T=2.5)
    for lane in 0, 77:
        expected = plain.tree(7, 256 + lane, 5, 2.5)
        np.testing.assert_allclose(np.c_[dW[:, lane], H[:, lane]], expected, atol=2e-6)


def uncorrelated(a, b):
    return abs(np.mean(a * b)) < Z * np.sqrt(np.mean(a**2) * np.mean(b**2) / a.size)


@pytest.mark.parametrize(
    "ticks",
    [
        np.arange(9) * TICKS // 8,
        np.array([0, 0.1, 1 / 3, 0.34, 0.499, 0.503, 0.77, 1]) * TICKS // 1,
        np.array([0, 2**31 - 17, 2**31 - 1, 2**31 + 16, 2**31 + 1001, TICKS - 99, TICKS]),
    ],
    ids=["dyadic", "other", "tiny"],
)
def test_increments_and_areas_are_independent_normals(ticks):
    T = 3.0
    h = np.diff(ticks)[:, None] * T / TICKS
    dW, H = increments(ticks, blocks=400, T=T)
    z = np.vstack([dW / np.sqrt(h), H / np.sqrt(h / 12)])
    n = z.shape[1]
    assert abs(z.mean(axis=1)).max() < Z / np.sqrt(n)
    assert abs(z.var(axis=1) - 1).max() < Z * np.sqrt(2 / n)
    for values in z, z**2:  # squares show dependence that correlation misses
        assert abs(np.corrcoef(values) - np.eye(len(z))).max() < Z / np.sqrt(n)
    assert min(stats.kstest(row, "norm").pvalue for row in z) > 1e-5


@pytest.mark.parametrize("steps", [2048, 2000])
def test_tails(steps):
    dW, H = increments(np.arange(steps + 1) * TICKS // steps, blocks=40, visits=4096)
    for z in dW * np.sqrt(steps), H * np.sqrt(12 * steps):
        for side in z, -z:
            for level in 2, 3, 4, 4.5:
                expected = z.size * stats.norm.sf(level)
                assert abs((side > level).sum() - expected) < Z * np.sqrt(expected)


def test_paths_and_seeds_are_independent():
    ticks = np.arange(301) * TICKS // 300
    one, other = (increments(ticks, seed, blocks=8) for seed in (1, 2))
    for a in one:
        for b in other:
            assert uncorrelated(a, b)
            assert uncorrelated(a[:, 1:], b[:, :-1])
        for lag in 1, 2, 32, 128:
            assert uncorrelated(a[:, lag:], a[:, :-lag])
            assert uncorrelated(a[:, lag:] ** 2 - a.var(), a[:, :-lag] ** 2 - a.var())


@given(st.lists(st.integers(1, TICKS - 1), min_size=1, max_size=6, unique=True), WORD)
def test_pieces_of_the_path_add_up_to_the_whole(cuts, seed):
    ticks = np.array([0, *sorted(cuts), TICKS])
    (dW, H), (w, area) = increments(ticks, seed), increments([0, TICKS], seed)
    np.testing.assert_allclose(dW.sum(axis=0), w[0], atol=1e-14)
    integral = (np.diff(ticks)[:, None] / TICKS * (dW.cumsum(axis=0) - dW / 2 + H)).sum(axis=0)
    np.testing.assert_allclose(integral, (w / 2 + area)[0], atol=1e-13)


def test_the_level_of_the_table_changes_no_bit():
    ticks = np.sort(np.random.default_rng(0).integers(1, TICKS, (20, 128)), axis=0)
    ticks[0], ticks[-1] = 0, TICKS
    assert np.array_equal(increments(ticks, visits=1), increments(ticks, visits=1e6))


@pytest.fixture
def probe():
    """A scheme whose end value depends on every ΔW and H, and on their order."""

    @cirrun.scheme("probe")
    def step(x, h, dW, H, p):
        return 0.999 * x + p.kappa * dW + p.sigma * H

    return SCHEMES["probe"]


@pytest.mark.parametrize("level", [0, 1, 3, 4, 11])
def test_streaming_and_random_access_give_the_same_path(probe, level):
    model = cirrun.CIR(1, 1, 3, 0, T=0.7)
    streamed = solve_dyadic(
        [Dyadic(probe, Case.of(model), level), Dyadic(probe, Case.of(model), 12)], 5, 128, 2
    )
    dW, H = increments(np.arange(2**level + 1) * (TICKS >> level), 5, 128, 2, model.T)
    expected = 0.999 ** np.arange(2**level)[::-1] @ (dW + 3 * H)
    np.testing.assert_allclose(streamed[0, :, 0], expected, atol=1e-9)


@pytest.mark.parametrize("strategy", [None, "one-sided"])
def test_direct_draws_are_normal_and_independent(probe, strategy):
    # ρ is so near 1 that the rule's step is h_max whatever the state.
    method = Method("probe", probe, strategy and RULES[strategy], rho=1 + 1e-12)
    x = solve(method, Case.of(cirrun.CIR(1, 1, 3, 0)), 1 / 7, direct(3, 0), blocks=800).x[:, 0]
    variance = (1 + 9 / 12) / 7 * (0.999 ** (2 * np.arange(7))).sum()
    assert stats.kstest(x / np.sqrt(variance), "norm").pvalue > 1e-5
    assert abs(x.var() / variance - 1) < Z * np.sqrt(2 / len(x))
    assert uncorrelated(x[1:], x[:-1])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", st.floats(-700, 700)),
        ("expm1", st.floats(-700, 700)),
        ("log", st.floats(1e-300, 1e300)),
        ("log1p", st.floats(0, 1e10)),
    ],
)
@given(data=st.data())
def test_portable_functions_are_accurate(name, values, data):
    x = data.draw(values)
    assert getattr(elementary, name)(x) == pytest.approx(getattr(np, name)(x), rel=1e-15, abs=0)
