"""IVI, POIS-TD and POIS-GE against their formulas and closed forms, and every Heston bias."""

import csv
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import Z
from test_samplers import assert_law, gammas, poissons, rest_noise

from cirrun.brownian.descent import direct
from cirrun.definitions.constants import blank
from cirrun.model import heston
from cirrun.model.asset import Asset
from cirrun.model.case import Case
from cirrun.model.parameters import CIR
from cirrun.native.packs import BLOCK
from cirrun.schemes import SCHEMES
from cirrun.schemes.ivi import integrated_variance_implicit
from cirrun.schemes.poisson import weights
from cirrun.solver.method import Method
from cirrun.solver.solve import solve
from cirrun.solver.state import Track


def rows(name):
    with (Path(__file__).parent / "data" / name).open() as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


PRICES = {row["name"]: row for row in rows("heston_prices.csv") if row["strike"] == "100"}
ANDERSEN = CIR(0.5, 0.04, 1, 0.04, 10)
SHORT = CIR(9.4435, 0.021357, 2.9695, 0.089579, 0.25)
HARD = {
    "short": SHORT,
    "feller": CIR(2, 0.05, 0.2, 0.04, 1),
    "kappa=0": CIR(0, 0.04, 0.3, 0.04, 1),
    "lambda=0": CIR(1, 0, 0.3, 0.04, 1),
    "x0=0": CIR(2, 0.04, 0.5, 0, 1),
    "sigma=0": CIR(2, 0.04, 0, 0.09, 1),
    "sigma=1e-8": CIR(2, 0.04, 1e-8, 0.09, 1),
    "sigma=1e-14": CIR(2, 0.04, 1e-14, 0.09, 1),
    "sigma=1e-3": CIR(2, 0.04, 1e-3, 0.09, 1),
    "day": CIR(0.5, 0.04, 1, 0.04, 1 / 365),
    "century": CIR(0.1, 0.01, 0.1, 0.02, 100),
}
OWN = ["IVI", "POIS-TD", "POIS-GE"]
hard = pytest.mark.parametrize("model", HARD.values(), ids=HARD)


def simulated(name, model, steps, rho=-0.7, paths=2**16, terms=0, seed=1, first=0):
    method = Method(name, SCHEMES.find(name), values=(("terms", terms),))
    case = Case.of(model, Asset(100, rho))
    track = Track(integral=True, asset_sums=True)
    return solve(method, case, model.T / steps, direct(seed, first), paths // BLOCK, track=track)


def ends(*arguments, **options):
    """X, ∫X dt and L at T. For a scheme with an integral of its own, ∫X dt is also ΣI."""
    found = simulated(*arguments, **options)
    return found.x[:, -1], found.integral[:, -1], found.log_return[:, -1]


def calls(integral, L, rho):
    """Black and Scholes's prices given the path, with a spot and a strike of 100."""
    s = np.sqrt(np.maximum((1 - rho * rho) * integral, 1e-200))
    return 100 * (np.exp(L) * special.ndtr(L / s + s / 2) - special.ndtr(L / s - s / 2))


def assert_mean(sample, mean, error=0.0):
    noise = math.hypot(sample.std() / math.sqrt(len(sample)), error)
    assert abs(sample.mean() - mean) <= Z * noise + 1e-13 * abs(mean)


def plain_inverse_gaussian(m, v, normal, uniform):
    w = normal**2 * v / (2 * m * m)
    r = 1 + w + np.sqrt(w * (w + 2))
    return np.where(uniform < r / (1 + r), m / r, m * r)


def plain_weights(y, lib=np):
    C, D = 1 / lib.tanh(y), 1 / lib.sinh(y) ** 2
    return (
        (C - y * D) / (2 * y),
        (y * C - 1) / (4 * y**2),
        (C + y * D - 2 * y**2 * C * D) / (8 * y**3),
        (y * C + y**2 * D - 2) / (16 * y**4),
    )


def plain_poisson_step(x, h, model, rho, terms, step):
    """POIS-GE, or POIS-TD if `terms` is None, as published, on cirrun's variates."""
    kappa, lam, sigma, place = model.kappa, model.lam, model.sigma, {"size": len(x), "step": step}
    e = math.exp(-kappa * h)
    c, delta = sigma**2 * (1 - e) / (2 * kappa), 2 * kappa * lam / sigma**2
    N = poissons(x * e / c, slot=1, **place)[0]
    new = c * gammas(delta + N, slot=2, **place)[0]
    total, shape, f = x + new, delta + 2 * N, plain_weights(kappa * h / 2)
    E = total * h * f[0] + shape * sigma**2 * h**2 * f[1]
    V = total * sigma**2 * h**3 * f[2] + shape * sigma**4 * h**4 * f[3]
    if terms is None:
        integral, correction = E, rho**2 * (kappa / sigma - rho / 2) ** 2 * V / 2
    else:
        integral = correction = 0
        for k in range(1, terms + 1):
            w = (2 * math.pi * k) ** 2
            g = (kappa**2 * h**2 + w) / (2 * sigma**2 * h**2)
            mean = total * 4 * w / (sigma**2 * h * (kappa**2 * h**2 + w))
            jumps = poissons(mean, slot=2 * k + 1, **place)[0]
            integral += gammas(shape + jumps, slot=2 * k + 2, **place)[0] / g
            E, V = E - (mean + shape) / g, V - (2 * mean + shape) / g**2
        integral += plain_inverse_gaussian(E, V, *rest_noise(0, **place))
    noise = (new - x - kappa * lam * h + kappa * integral) / sigma
    return new, integral, rho * noise - rho**2 * integral / 2 + correction


@pytest.mark.parametrize("terms", [None, 0, 3])
@pytest.mark.parametrize("model", [ANDERSEN, SHORT, CIR(2, 0.05, 0.03, 0.04, 1)], ids=str)
def test_the_poisson_schemes_follow_their_formulas(model, terms):
    x, integral, L = np.full(1024, model.x0), 0, 0
    for step in range(3):
        x, more, rise = plain_poisson_step(x, model.T / 3, model, -0.7, terms, step)
        integral, L = integral + more, L + rise
    found = ends("POIS-TD" if terms is None else "POIS-GE", model, 3, -0.7, len(x), terms or 0)
    np.testing.assert_allclose(found, (x, integral, L), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("model", [ANDERSEN, SHORT], ids=str)
def test_ivi_follows_its_formulas(model):
    rng, rho, h = np.random.default_rng(1), -0.7, model.T / 5
    x, normal, U = rng.exponential(0.05, 200), rng.normal(size=200), rng.random(200)
    kappa, lam = model.kappa, model.lam
    phi = (1 - math.exp(-kappa * h)) / kappa
    m, s = lam * h + (x - lam) * phi, model.sigma * phi
    integral = plain_inverse_gaussian(m, m * s * s, normal, U)
    new = lam + kappa * (integral - lam * h) / (math.exp(kappa * h) - 1)
    L = rho * (integral - m) / s - rho**2 * integral / 2
    p = blank(())._replace(kappa=kappa, lam=lam, sigma=model.sigma, correlation=rho)
    found = [
        integrated_variance_implicit(start, h, z * math.sqrt(h), u, p)
        for start, z, u in zip(x, normal, U, strict=True)
    ]
    np.testing.assert_allclose(np.transpose(found), (new, integral, L), rtol=1e-11)


@pytest.mark.parametrize("y", [0, 1e-9, 1e-3, 0.3, 0.5999, 0.6, 0.8, 3, 40, 1e6])
def test_the_weights_of_the_integral_do_not_cancel(y):
    with mpmath.workdps(200):
        exact = [float(each) for each in plain_weights(mpmath.mpf(y or 1e-30), mpmath)]
    np.testing.assert_allclose(weights(1.0, blank(())._replace(kappa=2.0 * y)), exact, rtol=1e-12)


@pytest.mark.parametrize("name", ["POIS-TD", "POIS-GE"])
@pytest.mark.parametrize("steps", [1, 7])
@pytest.mark.parametrize("model", [ANDERSEN, SHORT, HARD["feller"], HARD["day"]], ids=str)
def test_the_poisson_schemes_draw_x_exactly(name, steps, model):
    e = math.exp(-model.kappa * model.T)
    c = model.sigma**2 * (1 - e) / (4 * model.kappa)
    law = stats.ncx2(2 / model.a, model.x0 * e / c, scale=c)
    edges = law.ppf(np.linspace(0.02, 0.98, 49))
    assert_law(ends(name, model, steps)[0], edges, law.cdf(edges))


@hard
@pytest.mark.parametrize(("name", "terms"), [(name, 0) for name in OWN] + [("POIS-GE", 5)])
def test_the_means_are_exact_at_any_step(name, terms, model):
    """Those of X, I and Z, and Itô's isometry wherever I is drawn."""
    x, integral, L = ends(name, model, 2, rho=1.0, terms=terms)
    span = -math.expm1(-model.kappa * model.T) / model.kappa if model.kappa else model.T
    assert_mean(x, model.x0 + (model.lam - model.x0) * model.kappa * span)
    assert_mean(integral, model.lam * model.T + (model.x0 - model.lam) * span)
    if name != "POIS-TD":
        assert_mean(L + integral / 2, 0)
        assert_mean((L + integral / 2) ** 2 - integral, 0)


@hard
@pytest.mark.parametrize(("name", "steps"), [("IVI", 256), ("POIS-TD", 64), ("POIS-GE", 16)])
def test_short_steps_give_the_exact_price(name, steps, model):
    _, integral, L = ends(name, model, steps, paths=2**15)
    assert_mean(calls(integral, L, -0.7), heston.european(Case.of(model, Asset(100, -0.7)), 100))


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("sigma", [0, 1e-200, 1e-14, 1e-8])
def test_without_sigma_one_long_step_is_black_and_scholes(name, sigma):
    _, integral, L = ends(name, CIR(5, 0.04, sigma, 0.09, 2), 1, rho=-1.0)
    variance = 0.08 - 0.05 * math.expm1(-10) / 5
    np.testing.assert_allclose(integral, variance, rtol=100 * sigma + 1e-14)
    scores = np.linspace(-3, 3, 25)
    assert_law((L + variance / 2) / math.sqrt(variance), scores, special.ndtr(scores))


def test_many_terms_give_the_exact_price_in_one_step():
    _, integral, L = ends("POIS-GE", ANDERSEN, 1, -0.9, 2**13, terms=1000)
    assert_mean(calls(integral, L, -0.9), float(PRICES["andersen-1"]["call"]))


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("sigma", [0, 1])
def test_nothing_comes_of_nothing(name, sigma):
    assert not np.any(ends(name, CIR(1, 0, sigma, 0), 3, paths=BLOCK, terms=2))


@pytest.mark.parametrize("name", OWN)
def test_a_path_does_not_depend_on_where_its_run_starts(name):
    whole = np.array(ends(name, SHORT, 11, paths=3 * BLOCK, terms=2))
    assert np.array_equal(ends(name, SHORT, 11, paths=BLOCK, terms=2, first=37), whole[:, 37:165])


SIZES = st.floats(-12, 12).map(lambda power: 10**power)


@pytest.mark.parametrize("name", OWN)
@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.builds(CIR, *[SIZES | st.just(0.0)] * 4, SIZES), st.floats(-1, 1), st.integers(0, 20))
def test_any_model_gives_finite_paths_that_are_not_negative(name, model, rho, terms):
    x, integral, L = ends(name, model, 5, rho, BLOCK, terms)
    assert np.isfinite([x, integral, L]).all()
    assert min(x.min(), integral.min()) >= 0


@pytest.mark.parametrize(
    ("model", "steps", "rho"),
    [(ANDERSEN, 1, -0.9), (ANDERSEN, 10, -0.9), (SHORT, 1, -0.7), (SHORT, 3, 0.3)]
    + [(HARD[name], 2, -0.7) for name in ("feller", "kappa=0", "lambda=0", "sigma=1e-8")],
    ids=str,
)
def test_the_forward_is_unbiased_for_qe_m(model, steps, rho):
    assert_mean(np.exp(ends("QE-M", model, steps, rho, 2**19)[2]), 1)


@pytest.mark.parametrize(
    "row",
    [row for row in rows("heston_bias.csv") if int(row["steps"]) <= 20],  # benchmarks/ has all
    ids=lambda row: " ".join(list(row.values())[:4]),
)
def test_the_bias_of_a_call_is_the_expected_one(row):
    case = PRICES[row["name"]]
    model = CIR(*(float(case[key]) for key in ("kappa", "lambda", "sigma", "x0", "T")))
    rho, terms = float(case["correlation"]), int(row["terms"] or 0)
    found = simulated(row["method"], model, int(row["steps"]), rho, 2**19, terms)
    integral = found.variance[:, -1] / (1 - rho * rho)
    L = found.log_return[:, -1]
    expected = float(case["call"]) + float(row["bias"])
    assert_mean(calls(integral, L, rho), expected, float(row["standard_error"]))
