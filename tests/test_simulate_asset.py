"""Heston's asset from `simulate`: many dates, changes, a caller's noise, and the warnings."""

import math

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import qmc
from support import ROOT, Z

from cirrun import CIR, CirrunWarning, InputError, simulate

pytestmark = pytest.mark.filterwarnings("error::cirrun.CirrunWarning")

MODEL = CIR(1.5768, 0.0398, 0.5751, 0.0175)
ASSET = {"spot": 100, "correlation": -0.5711}
CALL = 5.785155450  # at 100, from Fang and Oosterlee (2008)
CASES = yaml.safe_load((ROOT / "tests/data/dated_prices.yaml").read_text(encoding="utf-8"))


def near(sample, exact):
    return abs(sample.mean() - exact) < Z * sample.std() / math.sqrt(len(sample))


def prices(model, method, h, paths, asset=ASSET, seed=1, **options):
    return simulate(model, method, h, paths, seed=seed, output="asset", asset=asset, **options)


def test_daily_prices_are_a_martingale_and_price_the_call():
    S = prices(MODEL, "QE-M", 1 / 252, 50_000, times=252)
    assert all(near(column, 100) for column in S.T[1::25])
    assert near((S[:, -1] - 100).clip(0), CALL)


@pytest.mark.parametrize("name", ["kim-wee", "three-sigmas", "all-change"])
def test_geometric_asians_from_the_paths(name):
    case = CASES[name]
    model = CIR(**case["parameters"])
    options = {"times": case["times"], "changes": case.get("changes")}
    S = prices(model, "QE-M", 1 / 104, 100_000, case["asset"], **options)
    dates = S[:, 1:] if isinstance(case["times"], int) else S
    geometric_mean = np.exp(np.log(dates).mean(axis=1))
    discount = math.exp(-case["asset"]["rate"] * model.T)
    asians = [each for each in case["quantities"] if each["quantity"] == "geometric-asian"]
    assert asians
    for asian in asians:
        assert near(discount * (geometric_mean - asian["strike"]).clip(0), asian["value"])


def test_own_noise_for_both_factors_gives_the_plain_euler_path():
    h = 1 / 40
    dW, dB = np.random.default_rng(1).normal(0, math.sqrt(h), (2, 300, 40))
    changes = {0.25: {"rho": 0.4, "sigma": 0.2}, 0.5: {"rate": 0.1}, 0.75: {"dividend": 0.03}}
    S = prices(MODEL, "FT", h, 300, times=40, changes=changes, dW=dW, dB=dB)

    state = np.full(300, MODEL.x0)
    log_S = [np.zeros(300)]
    for n in range(40):
        rho = -0.5711 if n < 10 else 0.4
        sigma = 0.5751 if n < 10 else 0.2
        drift = 0.1 * (n >= 20) - 0.03 * (n >= 30)
        x = state.clip(0)
        noise = rho * dW[:, n] + math.sqrt(1 - rho**2) * dB[:, n]
        log_S.append(log_S[-1] + (drift - x / 2) * h + np.sqrt(x) * noise)
        state = state + MODEL.kappa * (MODEL.lam - x) * h + sigma * np.sqrt(x) * dW[:, n]
    np.testing.assert_allclose(S, 100 * np.exp(log_S).T, rtol=1e-9)


def test_sobol_points_drive_both_factors_without_a_warning():
    normals = ndtri(qmc.Sobol(17, seed=1).random(2**14))
    S = prices(MODEL, "QE-W", 1 / 16, 2**14, dW=normals[:, 1:] / 4, dB=normals[:, :1])
    assert near((S[:, -1] - 100).clip(0), CALL)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dB": np.zeros((2, 3))}, r"\(paths, dates\) = \(2, 1\)"),
        ({"dB": [[0], [math.nan]]}, r"dB\[1, 0\] is nan"),
        ({"dB": np.zeros((2, 1)), "output": "X"}, "needs the output asset"),
        ({"changes": {0.5: {"correlation": 2}}}, "from -1 to 1"),
        ({"changes": {0.5: {"rate": 0.1}}, "asset": None, "output": "X"}, "asset"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(InputError, match=words):
        simulate(MODEL, "FT", 0.5, 2, **{"output": "asset", "asset": ASSET} | options)


@pytest.mark.parametrize("paths", [1000, 50_000])
@pytest.mark.parametrize("correlation", [-0.7, 0.7])
def test_an_asset_that_is_no_martingale_gets_a_warning(paths, correlation):
    asset = {"spot": 100, "correlation": correlation}
    with pytest.warns(CirrunWarning, match="martingale test.*QE-M"):
        prices(CIR(9.44, 0.0214, 0.05, 0.09), "QE", 1 / 4, paths, asset)


@settings(max_examples=60)
@given(
    st.sampled_from([0.1, 0.5, 9.44]),
    st.sampled_from([0.02, 0.3]),
    st.sampled_from([0, 0.05, 1, 3]),
    st.sampled_from([1 / 365, 1, 30]),
    st.sampled_from([-1, -0.7, 0, 0.5, 0.9]),
    st.sampled_from([1, 2, 30, 3000]),
    st.integers(0, 1000),
)
def test_a_right_scheme_raises_no_alarm_even_with_heavy_tails(
    kappa, lam, sigma, T, correlation, paths, seed
):
    asset = {"spot": 100, "correlation": correlation, "rate": 0.03}
    S = prices(CIR(kappa, lam, sigma, 0.09, T), "QE-M", 1 / 16, paths, asset, seed)
    assert np.isfinite(S).all()


NOISES = {
    "between 0 and 1": lambda rng, shape: rng.random(shape),
    "has a mean of": lambda rng, shape: rng.normal(0.1, 0.25, shape),
    "has a variance of": lambda rng, shape: rng.normal(0, 1 / 16, shape),
    "take their differences": lambda rng, shape: rng.normal(0, 0.25, shape).cumsum(axis=1),
    "kurtosis 1.8": lambda rng, shape: rng.uniform(-1, 1, shape) * math.sqrt(3) / 4,
    "kurtosis 1.0": lambda rng, shape: rng.choice([-0.25, 0.25], shape),
    "skewness is": lambda rng, shape: (rng.exponential(1, shape) - 1) / 4,
}


@pytest.mark.parametrize("words", NOISES)
def test_noise_that_is_not_brownian_gets_a_warning(words):
    dW = NOISES[words](np.random.default_rng(1), (1000, 16))
    with pytest.warns(CirrunWarning, match=f"dW .*{words}"):
        simulate(MODEL, "FT", 1 / 16, 1000, dW=dW)


@settings(max_examples=200)
@given(st.sampled_from([1, 7, 30, 1000]), st.sampled_from([1, 4, 100]), st.integers(0, 10**6))
def test_brownian_noise_on_uneven_steps_gets_none(paths, dates, seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 1, dates))
    dW = rng.standard_normal((paths, dates)) * np.sqrt(np.diff(times, prepend=0))
    W = simulate(CIR(1, 1, 0.1, 1), "FT", 1, paths, times=times, dW=dW, output="W")
    np.testing.assert_allclose(W, dW.cumsum(axis=1), atol=1e-12)
