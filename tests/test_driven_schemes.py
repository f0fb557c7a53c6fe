"""QE-W, E0 and KJ against plain NumPy, and the normal law that QE-W rests on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import Z, small

import cirrun
from cirrun import CIR
from cirrun.variates.normal_law import normal_cdf, upper_tail

pytestmark = pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")
NAMES = ("QE-W", "E0", "KJ")


def plain_step(name, x, h, dW, model):
    """Each step as its source writes it."""
    kappa, lam, sigma = model.kappa, model.lam, model.sigma
    if name == "E0":
        c = 1 - kappa * h / 2
        square = (c * np.sqrt(x) + sigma * dW / (2 * c)) ** 2
        return np.maximum(square + (kappa * lam - sigma**2 / 4) * h, 0)
    if name == "KJ":
        top = x + kappa * lam * h + sigma * np.sqrt(x) * dW + sigma**2 * (dW**2 - h) / 4
        return np.maximum(top / (1 + kappa * h), 0)
    e = np.exp(-kappa * h)
    m = lam + (x - lam) * e
    v = x * sigma**2 * e * (1 - e) / kappa + lam * sigma**2 * (1 - e) ** 2 / (2 * kappa)
    psi = v / m**2
    z = dW / np.sqrt(h)
    with np.errstate(invalid="ignore"):
        b2 = 2 / psi - 1 + np.sqrt(2 / psi) * np.sqrt(2 / psi - 1)
        quadratic = m * (np.sqrt(b2) + z) ** 2 / (1 + b2)
    p = (psi - 1) / (psi + 1)
    exponential = m / (1 - p) * np.maximum(np.log((1 - p) / special.ndtr(-z)), 0)
    return np.where(psi <= 1.5, quadratic, exponential)


@given(st.floats(-35, 35))
def test_both_tails_of_the_normal_law_keep_their_digits(z):
    tolerance = 1e-15 * (1 + z * z)  # the rounding of z² in the exponent
    assert upper_tail(z) == pytest.approx(special.ndtr(-z), rel=tolerance, abs=0)
    assert normal_cdf(z) == pytest.approx(special.ndtr(z), rel=tolerance, abs=0)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sigma", [0.2, 0.6, 2.2])
def test_a_users_increments_give_the_plain_steps(name, sigma):
    """Step by step, since near zero a path amplifies rounding."""
    model = CIR(2, 0.05, sigma, 0.04)
    h = 1 / 16
    dW = np.sqrt(h) * np.random.default_rng(1).standard_normal((500, 16))
    dW[0, 8] = 9 * np.sqrt(h)  # where 1 − Φ rounds to 0
    x = cirrun.simulate(model, name, h, 500, times=16, dW=dW)
    expected = plain_step(name, x[:, :-1], h, dW, model)
    np.testing.assert_allclose(x[:, 1:], expected, rtol=1e-11, atol=1e-13)


def test_qe_w_has_the_law_of_qe():
    model = CIR(0.5, 0.04, 1, 0.04)
    driven = cirrun.simulate(model, "QE-W", 1 / 8, 100_000, seed=1)[:, -1]
    plain = cirrun.simulate(model, "QE", 1 / 8, 100_000, seed=2)[:, -1]
    assert stats.ks_2samp(driven, plain).pvalue > 1e-4
    assert abs(driven.mean() - 0.04) < Z * stats.sem(driven)


def test_qe_w_couples_across_levels():
    """At strong order 1, the variance of a level's difference falls by 4 as the step halves."""
    config = small(methods="QE-W", h_max=[2**-3, 2**-4, 2**-5, 2**-6], M=20_000, quantities="mean")
    del config["reference"]
    variances = [row["difference_variance"] for row in cirrun.mlmc(config).levels]
    assert variances[-2] / variances[-1] == pytest.approx(4, rel=0.2)


def test_e0_fails_with_a_reason_where_it_is_undefined():
    config = small(parameters={"kappa": 16, "lambda": 1, "sigma": 1, "x0": 1}, methods="E0")
    with pytest.warns(cirrun.CirrunWarning, match="κh < 2"):
        rows = cirrun.converge(config).rmse
    assert [row["failed_paths"] for row in rows] == [200, 0, 0]


@pytest.mark.parametrize("name", NAMES)
def test_an_older_plugin_of_the_same_name_still_runs(name):
    with pytest.warns(cirrun.CirrunWarning, match="takes the place of the built-in"):

        @cirrun.scheme(name)
        def mine(x, h, dW, p):
            return x + h

    x = cirrun.simulate(CIR(2, 0.05, 0.2, 0.5), name, 0.25, 3)
    assert x[:, -1].tolist() == [1.5] * 3
