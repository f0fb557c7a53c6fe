"""The exact law of X with constant parameters, against textbook formulas in many digits."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from cirrun import CIR, InputError
from cirrun.model import law
from cirrun.model.case import Case


def bond_price(model):
    return math.exp(law.log_bond(Case.of(model)))


def moments(model):
    (mean,), (variance,) = law.moments(Case.of(model))
    return mean, variance


def root(model):
    return law.root(Case.of(model))


def x_call(model, strike):
    return law.x_call(Case.of(model), strike)


def bond_call(model, strike, maturity):
    return law.bond_call(Case.of(model), strike, maturity)


def test_known_bond_prices():
    assert bond_price(CIR(0.1, 0.05, 1e-10, 0.03, 10)) == pytest.approx(
        0.6882687528140472, rel=1e-14
    )
    assert bond_price(CIR(0.1, 0.1, 0.5, 0.05, 5)) == pytest.approx(0.8216564162702395, rel=1e-14)


@given(
    kappa=st.floats(-8, 2).map(lambda p: 10**p),
    lam=st.floats(1e-3, 1),
    sigma=st.just(0.0) | st.floats(-12, 1).map(lambda p: 10**p),
    x0=st.floats(0, 1),
    T=st.floats(-4, 2).map(lambda p: 10**p),
)
@example(kappa=100, lam=0.05, sigma=0.0, x0=0.03, T=10)
@example(kappa=10, lam=0.05, sigma=0.5, x0=0.03, T=100)
def test_the_bond_price_has_twelve_digits(kappa, lam, sigma, x0, T):
    price = bond_price(CIR(kappa, lam, sigma, x0, T))
    with mpmath.workdps(200):
        kappa, lam, sigma, T = map(mpmath.mpf, (kappa, lam, sigma or 1e-40, T))
        g = mpmath.sqrt(kappa**2 + 2 * sigma**2)
        D = (g + kappa) * mpmath.expm1(g * T) + 2 * g
        A = (2 * g * mpmath.exp((kappa + g) * T / 2) / D) ** (2 * kappa * lam / sigma**2)
        expected = float(A * mpmath.exp(-2 * mpmath.expm1(g * T) / D * x0))
    assert price == pytest.approx(expected, rel=1e-13, abs=0)


def test_moments_are_those_of_the_law():
    c = 0.6**2 * (1 - np.exp(-2.1)) / (4 * 0.7)
    chi_square = stats.ncx2(4 * 0.7 * 0.05 / 0.6**2, 0.3 * np.exp(-2.1) / c, scale=c)
    assert moments(CIR(0.7, 0.05, 0.6, 0.3, 3)) == pytest.approx(chi_square.stats(), rel=1e-12)


def test_known_roots_and_calls():
    fit, wild = CIR(9.4435, 0.021357, 2.9695, 0.089579, 0.25), CIR(0.5, 0.04, 1, 0.04, 1)
    found = [root(fit), x_call(fit, 0.04), root(wild), x_call(wild, 0.04)]
    expected = [0.0604359241573, 0.0222539176844, 0.0742122814175, 0.0337629301204]
    assert found == pytest.approx(expected, rel=0, abs=5e-14)
    rates = CIR(0.1166, 0.13649, 0.14998, 0.06, 0.5)
    assert bond_call(rates, 0.6, 5) == pytest.approx(0.108536046494, rel=0, abs=5e-13)


def mixture(d, n, term):
    """The mean of term(k) under a non-central χ², where k is the shape of one of its gamma laws."""
    count = range(int(n / 2 + 15 * mpmath.sqrt(n) + 60))
    weights = (mpmath.exp(-n / 2) * (n / 2) ** j / mpmath.factorial(j) for j in count)
    return mpmath.fsum(weight * term(d / 2 + j) for j, weight in enumerate(weights))


def tail(d, n, x):
    return mixture(d, n, lambda k: mpmath.gammainc(k, x / 2, regularized=True) if k else 0)


def textbook(model, K, bond_strike, maturity):
    """root, x-call and bond-call from non-central χ² laws, in 50 digits."""
    with mpmath.workdps(50):
        kappa, lam, sigma, x0, T = map(mpmath.mpf, vars(model).values())
        kappa = kappa or mpmath.mpf(1e-40)
        c = -(sigma**2) * mpmath.expm1(-kappa * T) / (4 * kappa)
        d, n = 4 * kappa * lam / sigma**2, x0 * mpmath.exp(-kappa * T) / c
        square_root = mpmath.sqrt(2 * c) * mixture(d, n, lambda k: mpmath.rf(k, 0.5))
        call = c * (d * tail(d + 2, n, K / c) + n * tail(d + 4, n, K / c)) - K * tail(d, n, K / c)
        g = mpmath.sqrt(kappa**2 + 2 * sigma**2)

        def bond(t):
            D = (g + kappa) * mpmath.expm1(g * t) + 2 * g
            A = (2 * g * mpmath.exp((kappa + g) * t / 2) / D) ** (d / 2)
            return A, 2 * mpmath.expm1(g * t) / D

        A, B = bond(maturity - T)
        level = max(mpmath.log(A / bond_strike) / B, 0)
        phi, psi = 2 * g / (sigma**2 * mpmath.expm1(g * T)), (kappa + g) / sigma**2

        def leg(t, rate):
            below = 1 - tail(d, 2 * phi**2 * x0 * mpmath.exp(g * T) / rate, 2 * level * rate)
            return bond(t)[0] * mpmath.exp(-bond(t)[1] * x0) * below

        option = leg(maturity, phi + psi + B) - bond_strike * leg(T, phi + psi)
        return [float(square_root), float(call), float(option)]


HARD = {
    "a = 25": (CIR(0.5, 0.04, 1, 0.04, 10), 0.04),
    "a = 50000": (CIR(0.01, 0.001, 1, 0, 1), 0.04),
    "a day": (CIR(9.4435, 0.021357, 2.9695, 0.089579, 1 / 365), 0.1),
    "a century": (CIR(10, 0.04, 0.5, 0.09, 100), 0.03),
    "a far strike": (CIR(2, 0.04, 0.3, 0.04, 1), 1),
    "a strike near 0": (CIR(0.5, 0.04, 1, 0.04, 1), 1e-9),
    "small sigma": (CIR(2, 0.04, 0.02, 0.05, 1), 0.042),
    "x0 = 0": (CIR(2, 0.04, 0.5, 0, 0.5), 0.01),
    "kappa = 0": (CIR(0, 0.04, 0.5, 0.04, 2), 0.05),
    "lambda = 0": (CIR(2, 0, 0.5, 0.04, 1), 0.01),
    "lambda = 0, long after": (CIR(2, 0, 0.5, 0.04, 30), 0.01),
}


@pytest.mark.parametrize(("model", "K"), HARD.values(), ids=HARD)
def test_roots_and_calls_have_twelve_digits(model, K):
    found = [root(model), x_call(model, K), bond_call(model, 0.9, model.T + 2)]
    assert found == pytest.approx(textbook(model, K, 0.9, model.T + 2), rel=1e-12, abs=0)


@pytest.mark.parametrize("sigma", [1e-7, 1e-11, 1e-15, 1e-30, 1e-200, 0])
def test_as_sigma_vanishes_the_law_is_normal_and_then_a_point(sigma):
    model = CIR(2, 0.04, sigma, 0.09, 1)
    mean, variance = moments(model)
    assert root(model) == pytest.approx(math.sqrt(mean) * (1 - variance / mean**2 / 8), rel=1e-14)
    at_the_money = math.sqrt(variance / (2 * math.pi))
    assert x_call(model, mean) == pytest.approx(at_the_money, rel=1e-10, abs=1e-17)
    assert x_call(model, 0.04) == pytest.approx(mean - 0.04, rel=1e-14)
    assert x_call(model, 0.05) == 0
    certain = bond_price(CIR(2, 0.04, sigma, 0.09, 5)) - 0.8 * bond_price(model)
    assert bond_call(model, 0.8, 5) == pytest.approx(certain, rel=1e-13)


def powers(low, high):
    return st.just(0.0) | st.floats(low, high).map(lambda p: 10**p)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    powers(-4, 3), powers(-6, 1), powers(-12, 1), powers(-8, 1), st.floats(1e-3, 100), powers(-4, 0)
)
@example(25.168598924794214, 0, 5.3838248735588685, 9.182799995832174e-05, 26.342557714101233, 0.5)
def test_roots_and_calls_keep_their_bounds(kappa, lam, sigma, x0, T, K):
    model = CIR(kappa, lam, sigma, x0, T)
    mean, variance = moments(model)

    def within(low, value, high):
        return low - 1e-12 * high - 1e-240 <= value <= high * (1 + 1e-12) + 1e-150

    least = mean * math.sqrt(mean / (variance + mean**2)) if mean > 1e-100 else 0  # Hölder
    assert within(least, root(model), math.sqrt(mean))
    assert within(max(mean - K, 0), x_call(model, K), mean)
    longer, K = bond_price(CIR(kappa, lam, sigma, x0, T + 1)), K or 0.95
    assert within(max(longer - K * bond_price(model), 0), bond_call(model, K, T + 1), longer)


def test_the_limits_at_kappa_and_lambda_of_zero():
    assert moments(CIR(0, 0.3, 0.5, 0.04, 2)) == pytest.approx((0.04, 0.02), rel=1e-15)
    g = math.sqrt(0.5)
    expected = math.exp(-0.04 * 2 / g * math.tanh(g))
    assert bond_price(CIR(0, 0.3, 0.5, 0.04, 2)) == pytest.approx(expected, rel=1e-15)
    assert bond_price(CIR(0, 0, 0, 0.04, 2)) == pytest.approx(math.exp(-0.08), rel=1e-15)
    left = 0.04 * math.exp(-60)
    assert moments(CIR(2, 0, 0.5, 0.04, 30)) == pytest.approx((left, left / 8), rel=1e-14, abs=0)
    dead = CIR(2, 0, 0.5, 0, 1)
    assert (*moments(dead), root(dead), x_call(dead, 0.01), bond_price(dead)) == (0, 0, 0, 0, 1)
    assert bond_call(dead, 0.9, 3) == pytest.approx(0.1, rel=1e-14)
    assert dead.a == CIR(0, 0.04, 0.5, 0.04).a == math.inf


@pytest.mark.parametrize(
    "words",
    ["kappa theta xi v0", "Kappa THETA Xi V0", "KAPPA Lambda ETA X0", "κ θ Vol_Of_Vol v_0"],
)
def test_the_model_takes_hestons_words(words):
    values = (2, 0.04, 0.5, 0.09)
    assert CIR(**dict(zip(words.split(), values, strict=True)), t=3) == CIR(*values, 3)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"theta": 0.04}, "lam and theta are the same"),
        ({"rho": -0.7}, "belongs to the asset"),
        ({"mu": 1}, "takes no mu"),
        ({"kappa": -1}, "kappa must be 0 or a positive number"),
    ],
)
def test_a_wrong_word_is_named(extra, message):
    with pytest.raises(InputError, match=message):
        CIR(**{"kappa": 2, "lam": 0.04, "sigma": 0.5, "x0": 0.09} | extra)
