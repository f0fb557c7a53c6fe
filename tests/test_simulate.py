"""What `simulate` gives beside X, what it takes beside a model, and what it warns of."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, Z, refused

from cirrun import CIR, CirrunWarning, InputError, simulate
from cirrun.model.case import Case
from cirrun.model.law import law_of, log_bond

pytestmark = pytest.mark.filterwarnings("error::cirrun.CirrunWarning")

MODEL = CIR(2, 0.05, 0.2, 0.04, T=1.5)
FIT = CIR(9.4435, 0.021357, 2.9695, 0.089579, T=10)
ASSET = {"spot": 100, "correlation": -0.7, "rate": 0.05, "dividend": 0.02}
ALL = ["X", "integral", "discount", "W", "asset"]
OPTIONS = "--kappa 2 --theta 0.05 --xi 0.2 --v0 0.04 --T 3/2 --h-max 1/8 --paths 300 --method FT"


@pytest.fixture(autouse=True)
def _new_process(monkeypatch):
    monkeypatch.setattr("cirrun.studies.paths.study._on_omitted_seed", set())


def near(sample, exact):
    return abs(sample.mean() - exact) < Z * sample.std() / math.sqrt(len(sample))


def test_the_first_releases_arguments_give_its_bits():
    options = {"times": [0, 0.1, 0.1 + 0.2, 1.4999999999999998], "changes": {0.3: {"sigma": 0.5}}}
    for name, seed, *row in list(csv.reader((ROOT / "tests/data/release_paths.csv").open()))[1:]:
        seeded = {"seed": int(seed)} if int(seed) else {}
        x = simulate(
            CIR(2, 0.05, 0.4, 0.04, 1.5), name, 0.07, 200, shift=-0.01, **options, **seeded
        )
        assert x[-1].tolist() == list(map(float, row)), name


def test_own_increments_give_every_output_as_plain_numpy_does():
    rng, h, k = np.random.default_rng(1), 0.125, MODEL
    dW, x0 = rng.normal(0, math.sqrt(h), (300, 12)), rng.uniform(0, 0.1, 300)
    asset = ASSET | {"correlation": -1}
    got = simulate(k, "FT", h, 300, times=4, shift=0.01, dW=dW, x0=x0, output=ALL, asset=asset)
    v, integral, log_S = [x0], [0 * x0], [0 * x0]
    for w in dW.T:
        x = v[-1].clip(0)
        v.append(v[-1] + k.kappa * (k.lam - x) * h + k.sigma * np.sqrt(x) * w)
        integral.append(integral[-1] + h * ((x + v[-1].clip(0)) / 2 + 0.01))
        log_S.append(log_S[-1] + (0.03 - x / 2) * h - np.sqrt(x) * w)
    W = np.cumsum([0 * x0, *dW.T], axis=0)
    plain = (
        np.clip(v, 0, None) + 0.01,
        integral,
        np.exp(-np.array(integral)),
        W,
        np.exp(log_S) * 100,
    )
    assert list(got) == ALL
    for name, expected in zip(ALL, plain, strict=True):
        np.testing.assert_allclose(got[name], np.array(expected)[::3].T, 1e-12, 1e-15, err_msg=name)


def test_no_output_depends_on_the_others_or_on_the_count():
    options = {"times": 5, "asset": ASSET, "seed": 2}
    many = simulate(MODEL, "FT", 0.1, 20_000, output=ALL, workers=2, **options)
    for name in ALL:
        assert np.array_equal(
            simulate(MODEL, "FT", 0.1, 70, output=name, **options), many[name][:70]
        )
    assert len(np.unique(many["asset"][:, 1:])) == 5 * 20_000


@pytest.mark.parametrize("method", ["EA", {"method": "HOS", "strategy": "halving"}])
def test_w_is_what_drove_an_adaptive_mesh(method):
    """The SDE of Y gives Y(T) − Y(0) − γW = ∫drift dt, which hardly varies at so small a σ."""
    model = CIR(0.01, 1, 0.02, 1)
    got = simulate(model, method, 1 / 16, 5000, times=2, output=["X", "W"])
    assert np.abs(np.sqrt(got["X"]) - 1 - model.gamma * got["W"]).max() < 5e-4
    assert near(got["W"][:, -1] ** 2, 1)


def test_the_asset_prices_andersens_call_and_is_a_martingale_at_every_time():
    model, asset = CIR(0.5, 0.04, 1, 0.04, 10), {"S0": 100, "RHO": -0.9}
    S = simulate(model, "QE-M", 1 / 8, 200_000, times=5, output="asset", asset=asset)
    assert (S[:, 0] == 100).all()
    assert all(near(column, 100) for column in S.T[1:])
    assert near((S[:, -1] - 100).clip(0), 13.08467014)  # Andersen 2008, case I


def test_with_a_constant_variance_the_asset_is_black_and_scholes():
    options = {"times": [0.25, 1], "output": ["asset", "W"], "asset": ASSET}
    got = simulate(CIR(0, 0, 0, 0.09), "FT", 0.25, 100_000, **options)
    first, second = np.diff(np.log(got["asset"]), prepend=math.log(100)).T
    first, second = first + 0.015 * 0.25, second + 0.015 * 0.75
    assert near(first, 0) and near(second**2, 0.09 * 0.75) and near(first * second, 0)
    assert near(first * got["W"][:, 0], -0.7 * 0.3 * 0.25)


def test_an_asset_on_a_halving_mesh_gets_a_warning():
    with pytest.warns(CirrunWarning, match="Price on an even mesh"):
        simulate(MODEL, {"method": "HOS", "strategy": "halving"}, 1, 1, output="asset", asset=ASSET)


def test_qe_m_says_when_its_step_is_too_long():
    model, asset = CIR(0.5, 0.04, 1, 4, 10), {"spot": 100, "correlation": 0.9}
    with pytest.warns(CirrunWarning, match="no asset on .* step is too long"):
        got = simulate(model, "QE-M", 5, 100, output=["X", "asset"], asset=asset)
    assert np.isfinite(got["X"]).all() and np.isnan(got["asset"][:, -1]).any()


@pytest.mark.parametrize(
    ("shift", "values", "areas"),
    [
        (lambda t: math.exp(t) / 99, np.exp([0, 0.3, 1.5]) / 99, np.expm1([0, 0.3, 1.5]) / 99),
        (lambda t: 0.01 if t < 0.29999 else 0, [0.01, 0, 0], [0, 0.0029999, 0.0029999]),
        ([(0.1 + 0.2, 0.02), (0, 0.01), (9, 1)], [0.01, 0.02, 0.02], [0, 0.003, 0.027]),
        ({0.5: 0.01}, [0, 0, 0.01], [0, 0, 0.01]),
    ],
)
def test_a_shift_that_depends_on_time(shift, values, areas):
    options = {"times": [0, 0.3, 1.5], "output": ALL, "asset": ASSET}
    plain, got = (simulate(MODEL, "FT", 0.1, 3, shift=s, **options) for s in (0, shift))
    np.testing.assert_allclose(got["X"] - plain["X"], [values] * 3, atol=1e-15)
    np.testing.assert_allclose(got["integral"] - plain["integral"], [areas] * 3, atol=1e-12)
    np.testing.assert_allclose(got["discount"], np.exp(-got["integral"]), 1e-14)
    assert np.array_equal(got["asset"], plain["asset"])


@pytest.mark.parametrize("model", [MODEL, CIR(0, 0.05, 0.2, 0.04), CIR(2, 0, 0.2, 0.04)])
def test_the_discount_prices_the_bond(model):
    assert near(
        simulate(model, "QE", 1 / 64, 20_000, output="discount")[:, -1],
        math.exp(log_bond(Case.of(model))),
    )


@pytest.mark.parametrize("method", ["QE", "EA", {"method": "HOS", "strategy": "halving"}])
def test_going_on_from_an_earlier_result(method):
    half = CIR(2, 0.05, 0.2, 0.01, 0.25)
    middle = simulate(half, method, 1 / 64, 5001, seed=1)[:, -1]
    x = simulate(half, method, 1 / 64, 5001, seed=2, x0=middle)
    assert np.array_equal(x[:, 0], middle)
    assert near(x[:, 1], law_of(Case.of(CIR(2, 0.05, 0.2, 0.01, 0.5))).mean)
    assert near((middle - middle.mean()) * x[:, 1], middle.var() * math.exp(-0.5))


@pytest.mark.parametrize(
    ("T", "times"),
    [
        (0.3, np.arange(4) * 0.1),
        (10, np.cumsum([1 / 12] * 120)),
        (0.3, np.float32([0.1, 0.2, 0.3])),
        (100, np.cumsum([1 / 365] * 36500)),
    ],
)
def test_dates_that_carry_rounding(T, times):
    model, steps = CIR(2, 0.05, 0.2, 0.04, T), int((times > 0).sum())
    assert np.isfinite(simulate(model, "QE", 1, 2, times=times)).all()
    changes = {T / 3 * (1 + 1e-15): {"xi": 0.1}} if steps % 3 == 0 else {}
    options = {"times": times, "output": "W", "changes": changes}
    W = simulate(model, "FT", T / steps, 1, dW=np.full((1, steps), 2**-10), **options)
    assert W[0, -1] == steps * 2**-10


def test_seeds():
    def end(seed):
        return simulate(MODEL, "QE", 1, 1, seed=seed)[0, -1]

    rng, sequence = np.random.default_rng(1), np.random.SeedSequence(5)
    seeds = [0, 1, 2**32, 2**32 + 1, 2**64, 2**64 + 1, None, None, rng, rng, sequence]
    ends = list(map(end, seeds + sequence.spawn(2)))
    assert len(set(ends)) == len(ends)
    assert [end(np.random.default_rng(1)), end(sequence)] == [ends[8], ends[10]]
    assert end(np.int64(2**32)) == ends[2]


def test_a_second_model_on_the_default_seed_gets_one_warning():
    other = CIR(1, 0.05, 0.2, 0.04)
    first = simulate(MODEL, "QE", 1, 5)
    assert np.array_equal(first, simulate(MODEL, "QE", 1, 5, seed=0))
    simulate(MODEL, "FT", 0.1, 9, times=3)
    simulate(other, "QE", 1, 5, seed=0)
    simulate(other, "FT", 0.5, 1, dW=[[0.1, 0.2]])
    with pytest.warns(CirrunWarning, match="default seed") as caught:
        simulate(other, "QE", 1, 5)
    assert caught[0].filename == __file__
    simulate(FIT, "QE", 1, 5)


@pytest.mark.parametrize("name", ["REF", "EF", "PT"])
@pytest.mark.parametrize("paths", [1, 10_000])
def test_an_explosion_is_not_silent(name, paths):
    with pytest.warns(CirrunWarning, match=f"{name} .*unstable: κh is 4.72.*QE and EXACT work"):
        simulate(FIT, name, 0.5, paths, output="integral")


@pytest.mark.parametrize(
    ("name", "h", "words"), [("REF", 1 / 52, r"X\(10\) has a mean"), ("A2", 0.5, "near zero")]
)
def test_a_stable_step_can_be_at_odds_with_the_law(name, h, words):
    with pytest.warns(CirrunWarning, match=f"is plainly at odds.*{words}"):
        simulate(FIT, name, h, 10_000, shift=5)


@settings(max_examples=150)
@given(
    st.sampled_from(["QE", "EXACT"]),
    st.sampled_from([0, 0.5, 9.4435, 100]),
    st.sampled_from([0, 0.02, 1]),
    st.sampled_from([0, 1e-6, 0.2, 3, 5]),
    st.sampled_from([0, 0.001, 0.09]),
    st.sampled_from([1 / 365, 1, 100]),
    st.sampled_from([1, 2, 10, 100, 3000]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_a_good_scheme_gets_no_false_alarm(name, kappa, lam, sigma, x0, T, paths, varied, seed):
    options = {"changes": {T / 3: {"lam": 0.3, "sigma": 1}}, "x0": np.linspace(0, 2, paths)}
    model, options = CIR(kappa, lam, sigma, x0, T), options if varied else {}
    assert np.isfinite(simulate(model, name, T / 8, paths, times=4, seed=seed, **options)).all()


def test_nor_does_a_small_bias_that_many_paths_would_show():
    x = simulate(CIR(2, 0.05, 0.2, 0), "FT", 1 / 8, 500_000)[:, -1]
    assert not near(x, law_of(Case.of(CIR(2, 0.05, 0.2, 0))).mean)


def test_standard_normals_are_no_increments():
    with pytest.warns(CirrunWarning, match="multiply them by √h"):
        simulate(MODEL, "FT", 1 / 8, 50, dW=np.random.default_rng(0).normal(size=(50, 12)))


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("FT", {"dW": np.zeros((2, 4))}, r"\(2, 3\), not \(2, 4\)"),
        ("FT", {"dW": np.zeros((3, 2))}, "Transpose"),
        ("FT", {"dW": [[0, 0, 0], [0, 0, math.inf]]}, r"dW\[1, 2\] is inf"),
        ("FT", {"dW": [[0, 0, 0], [0]]}, "one length"),
        ("FT", {"dW": np.zeros((2, 3), complex)}, "real numbers"),
        ("QE", {"dW": np.zeros((2, 3))}, "law only"),
        ("EA", {"dW": np.zeros((2, 3))}, "fixed mesh"),
        ("QE", {"output": "W"}, "law only"),
        ("FT", {"output": "price"}, "integral, discount"),
        ("FT", {"output": []}, "empty"),
        ("FT", {"output": "asset"}, "spot"),
        ("FT", {"asset": {"spot": 100}}, "correlation is missing"),
        ("FT", {"asset": {"spot": 100, "rho": 2}}, "from -1 to 1"),
        ("FT", {"x0": [1, 2, 3]}, r"\(2,\)"),
        ("FT", {"x0": [1, math.nan]}, r"x0\[1\] is nan"),
        ("FT", {"x0": [-1, 1]}, "non-negative"),
        ("FT", {"shift": [0.1, 0.2]}, "pairs"),
        ("FT", {"shift": [(0, 1), (0, 2)]}, "two values"),
        ("FT", {"shift": lambda t: 1 / t}, "t = 0, with ZeroDivisionError"),
        ("FT", {"shift": lambda t: math.nan}, "finite"),
        ("FT", {"times": [1, 1.5001]}, "not at 1.5001"),
        ("FT", {"times": [1, 0.5]}, "rising"),
        ("FT", {"changes": [0.5]}, "maps times"),
        ("FT", {"seed": 1.5}, "whole"),
    ],
)
def test_bad_arguments(method, options, words):
    with pytest.raises(InputError, match=words):
        simulate(MODEL, method, 0.5, 2, **options)


def test_the_command_writes_what_the_function_returns(cli):
    np.save("x0.npy", x0 := np.linspace(0, 0.1, 300))
    np.save("dW.npy", dW := np.random.default_rng(0).normal(0, 0.35, (300, 8)))
    options = "--times 0.25,1 --shift 0.02 --shift 0.01@0.5 --s0 100 --correlation -0.7 --rate 0.05"
    options += " --dividend 0.02 --x0 x0.npy --dW dW.npy --seed random --out a.npz"
    result = cli("simulate", *f"{OPTIONS} {options}".split(), *(f"--output={name}" for name in ALL))
    expected = simulate(
        MODEL,
        "FT",
        1 / 8,
        300,
        times=[0.25, 1],
        shift={0: 0.02, 0.5: 0.01},
        asset=ASSET,
        x0=x0,
        dW=dW,
        output=ALL,
        seed=int(result.stdout.split()[-1]),
    )
    with np.load("a.npz") as written:
        np.testing.assert_equal(dict(written), expected)
    assert result.stderr.startswith("Note: `discount` is") and result.stderr.count("\n") == 1


def test_the_command_sets_parameters(cli):
    options = f"--method HOS --strategy halving --set tolerance=0.1 --seed {2**70 + 1} --out x.npy"
    assert cli("simulate", *f"{OPTIONS} {options}".split()).exit_code == 0
    method = {"method": "HOS", "strategy": "halving", "tolerance": 0.1}
    assert np.array_equal(np.load("x.npy"), simulate(MODEL, method, 1 / 8, 300, seed=2**70 + 1))


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ("--output X --output W", ".npz"),
        ("--output asset", "--spot"),
        ("--set terms", "NAME="),
        ("--set terms=2", "POIS-GE"),
        ("--rho -0.7", "--correlation"),
        ("--times 1,2", "[0, T]"),
        ("--dW absent.npy", "absent.npy"),
        ("--x0 x.npy", "not a whole .npy"),
    ],
)
def test_bad_options(cli, options, word):
    Path("x.npy").write_text("earlier")
    refused(cli("simulate", *f"{OPTIONS} {options} --out x.npy".split()), word)
    assert Path("x.npy").read_text() == "earlier"
