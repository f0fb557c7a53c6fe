"""European prices with constant parameters. plain_prices.py recomputes the stored ones."""

import csv
import math
import warnings
from functools import cache
from pathlib import Path

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from cirrun import CIR, CirrunWarning, InputError
from cirrun.model import black, heston
from cirrun.model.asset import Asset
from cirrun.model.case import Case

pytestmark = pytest.mark.filterwarnings("error::cirrun.CirrunWarning")
quick = settings(max_examples=60, deadline=None, derandomize=True)

with (Path(__file__).parent / "data" / "heston_prices.csv").open() as file:
    STORED = list(csv.DictReader(file))


def price(model, asset, strike, put=False):
    return heston.european(Case.of(model, asset), strike, put)


def powers(low, high):
    return st.floats(low, high).map(lambda p: 10**p)


def or_zero(numbers):
    return st.just(0.0) | numbers


models = st.builds(
    CIR,
    kappa=or_zero(powers(-3, 2)),
    lam=or_zero(powers(-4, 0)),
    sigma=powers(-2, 1) | powers(-12, -2),
    x0=or_zero(powers(-5, 0)),
    T=powers(-3, 2),
)
assets = st.builds(
    Asset,
    spot=st.just(100),
    correlation=st.sampled_from([-1, 1]) | st.floats(-1, 1),
    rate=st.floats(-0.02, 0.1),
    dividend=st.floats(0, 0.05),
)
strikes = powers(1.9, 2.1) | powers(0, 4)


def lewis(model, rho, K, F=100):
    """The undiscounted call from the textbook transform, in 60 digits, along Re z = 1/2.

    QUADPACK's rule for oscillating integrands takes one octave of u at a time.
    """

    @cache
    def exponent(u):
        with mpmath.workdps(60):
            kappa, lam, sigma, x0, T = map(mpmath.mpf, vars(model).values())
            z = mpmath.mpc(0.5, u)
            b = kappa - rho * sigma * z
            D = mpmath.sqrt(b * b + sigma**2 * z * (1 - z))
            g, E = (b - D) / (b + D), mpmath.exp(-D * T)
            A = kappa * lam * ((b - D) * T - 2 * mpmath.log((1 - g * E) / (1 - g)))
            return (A + x0 * (b - D) * (1 - E) / (1 - g * E)) / sigma**2 + 1j * u * math.log(F / K)

    def octave(low, high):
        turns = float((exponent(high) - exponent(low)).imag) / (high - low)

        @cache
        def slow(u):
            with mpmath.workdps(60):
                return complex(mpmath.exp(exponent(u) - mpmath.mpc(0, turns) * u)) / (u * u + 0.25)

        rule = {"a": low, "b": high, "wvar": turns, "epsabs": 1e-14, "epsrel": 1e-13, "limit": 200}
        even = integrate.quad(lambda u: slow(u).real, weight="cos", **rule)[0]
        return even - integrate.quad(lambda u: slow(u).imag, weight="sin", **rule)[0]

    total, u = octave(0.0, 0.5), 0.5
    while math.exp(exponent(u).real) / u > 1e-14:
        total, u = total + octave(u, 2 * u), 2 * u
    return F - math.sqrt(F * K) / math.pi * total


def black_scholes(variance, K, asset, T):
    F, v = asset.spot * math.exp((asset.rate - asset.dividend) * T), math.sqrt(variance) or 1e-100
    d = math.log(F / K) / v + v / 2
    return math.exp(-asset.rate * T) * (F * stats.norm.cdf(d) - K * stats.norm.cdf(d - v))


@pytest.mark.parametrize("row", STORED, ids=lambda row: f"{row['name']}-{row['strike']}")
def test_stored_prices(row):
    model = CIR(*(float(row[key]) for key in ("kappa", "lambda", "sigma", "x0", "T")))
    asset = Asset(*(float(row[key]) for key in ("spot", "correlation", "rate", "dividend")))
    found, expected = price(model, asset, float(row["strike"])), float(row["call"])
    assert found == pytest.approx(expected, rel=0, abs=1e-12)
    assert found == pytest.approx(expected, rel=1e-9, abs=0)  # the least has ten digits


HARD = {
    "a day": (CIR(9.4435, 0.021357, 2.9695, 0.089579, 1 / 365), -0.7, 101),
    "thirty years": (CIR(0.5, 0.04, 1, 0.04, 30), -0.9, 100),
    "moments that explode": (CIR(0.1, 0.04, 2, 0.04, 30), 0.9, 150),
    "a high strike": (CIR(0.5, 0.04, 1, 0.04, 10), 0.3, 5000),
    "a low strike": (CIR(0.5, 0.04, 1, 0.04, 10), -0.9, 1),
    "correlation -1": (CIR(0.5, 0.04, 1, 0.04, 1), -1, 103),
    "correlation 1": (CIR(1.5, 0.04, 0.6, 0.04, 1), 1, 95),
    "a transform that decays like a power": (CIR(0.5, 0.04, 1, 0.04, 1), 1, 100),
    "x0 = 0 for a day": (CIR(2, 0.04, 1, 0, 1 / 365), -0.7, 100),
    "sigma near 0": (CIR(2, 0.04, 1e-7, 0.09, 1), -0.7, 110),
    "kappa = 0": (CIR(0, 0.04, 0.5, 0.04, 2), -0.5, 90),
    "lambda = 0": (CIR(2, 0, 0.5, 0.04, 2), -0.5, 105),
}


@pytest.mark.parametrize(("model", "rho", "K"), HARD.values(), ids=HARD)
def test_hard_prices_match_another_form_on_another_contour(model, rho, K):
    assert price(model, Asset(100, rho), K) == pytest.approx(lewis(model, rho, K), rel=0, abs=1e-10)


@quick
@given(models, assets, strikes)
def test_prices_allow_no_arbitrage(model, asset, K):
    stock, bond = 100 * math.exp(-asset.dividend * model.T), math.exp(-asset.rate * model.T)
    low, call, high = (price(model, asset, K * share) for share in (0.99, 1, 1.01))
    slack = 1e-10
    assert max(stock - K * bond, 0) - slack <= call <= stock + slack
    assert -slack <= call - high <= low - call + slack <= 0.01 * K * bond + 2 * slack
    assert call - price(model, asset, K, put=True) == pytest.approx(stock - K * bond, abs=slack)


@quick
@given(models, assets, strikes, st.sampled_from([0, 1e-15]))
def test_without_noise_in_the_variance_the_price_is_black_scholes(model, asset, K, sigma):
    kappa, lam, _, x0, T = vars(model).values()
    span = -math.expm1(-kappa * T) / kappa if kappa else T
    expected = black_scholes(lam * (T - span) + x0 * span, K, asset, T)
    assert price(CIR(kappa, lam, sigma, x0, T), asset, K) == pytest.approx(expected, abs=1e-9)


def test_at_correlation_minus_one_the_asset_has_a_ceiling():
    """ln(S/F) = (x0 + κλT − X(T) − (κ + σ/2)∫X dt)/σ."""
    model, ceiling = CIR(0.5, 0.04, 1, 0.04, 1), 100 * math.exp(0.06)
    assert price(model, Asset(100, -1), ceiling * 0.999) > 1e-9
    assert price(model, Asset(100, -1), ceiling * 1.001) == 0


def test_a_price_beyond_the_quadrature_gets_one_warning():
    model, asset = CIR(0.5, 0.04, 1, 0.04, 100), Asset(100, -0.9, dividend=-0.3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for put in (False, True, False):
            price(model, asset, 1e15, put)
    assert [each.category for each in caught] == [CirrunWarning]
    assert "known only to within" in str(caught[0].message)


def test_a_rate_in_percent_is_named():
    with pytest.raises(InputError, match=r"0\.05 for 5%"):
        price(CIR(1, 0.04, 1, 0.04, 100), Asset(100, 0, rate=5), 100)


@quick
@given(powers(-2, 0), st.floats(-3, 3), assets, powers(-3, 1), st.booleans())
def test_implied_volatility_inverts_the_price(volatility, moneyness, asset, T, put):
    case = Case.of(CIR(1, 0.04, 1, 0.04, T), asset)
    K = case.forward() * math.exp(moneyness * volatility * math.sqrt(T))
    value = black_scholes(volatility**2 * T, K, asset, T)
    value -= put * case.discount() * (case.forward() - K)
    assert black.implied_volatility(value, K, case, put) == pytest.approx(volatility, rel=1e-7)


@pytest.mark.parametrize("value", [-1, 0, 9.9, 10, 100, 120, math.nan, math.inf])
def test_a_price_out_of_bounds_has_no_implied_volatility(value):
    case = Case.of(CIR(1, 0.04, 1, 0.04), Asset(100, 0))
    assert black.implied_volatility(value, 90, case) is None
