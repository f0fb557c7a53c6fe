"""An interval of a bias is a claim: it must hold, or its row must say that it may not."""

import numpy as np
import pytest
from repeated_bias import rows_of_seeds
from scipy import stats
from support import Z

import cirrun
from cirrun.model import heston
from cirrun.model.asset import Asset
from cirrun.model.case import Case

pytestmark = pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")
# κ, λ, σ, x0 and T.
STEEP = (0.5, 0.04, 1, 0.04, 1)
ANDERSEN = (0.5, 0.04, 1, 0.04, 10)
SHORT = (9.4435, 0.021357, 2.9695, 0.089579, 0.25)
CALM = (2, 0.05, 0.2, 0.04, 1)


def config(model, steps, M, quantities=None, rho=None, methods="POIS-GE", **keys):
    if quantities:
        keys["quantities"] = quantities
    return keys | {
        "parameters": dict(zip(("kappa", "lambda", "sigma", "x0", "T"), model, strict=True)),
        "asset": None if rho is None else {"spot": 100, "correlation": rho},
        "methods": methods,
        "h_max": model[-1] / steps,
        "M": M,
    }


def rows(*arguments, **options):
    return cirrun.bias(config(*arguments, **options), workers=1).bias


def repeated(runs, *arguments, **options):
    return [row for run in rows_of_seeds(config(*arguments, **options), runs) for row in run]


def covers(row):
    return row["bias_low"] <= 0 <= row["bias_high"]


def test_the_interval_of_a_skewed_variance_covers():
    """Student's covers 89% here."""
    found = repeated(2000, STEEP, 1, 1000, "variance", methods="EXACT")
    assert abs(np.mean(list(map(covers, found))) - 0.95) < Z * np.sqrt(0.95 * 0.05 / 2000)
    assert np.mean([row["reliable"] == "yes" for row in found]) > 0.99


@pytest.mark.parametrize(
    ("model", "rho"),
    [((0.5, 0.01, 5, 0.001, 1), -0.7), ((1, 1, 0.3, 1, 10), -0.9), (ANDERSEN, 0.9), (SHORT, -0.7)],
    ids=["a=2500", "volatile", "exploding", "short"],
)
def test_rows_that_are_not_marked_cover(model, rho):
    """benchmarks/biases.py has more cases and more runs."""
    quantities = ["mean", "variance", "bond", "root", "forward", "call(140)", "put(50)"]
    found = repeated(100, model, 16, 500, quantities, rho)
    for label in quantities:
        own = [row for row in found if row["quantity"] == label]
        wrong = sum(row["reliable"] == "yes" and not covers(row) for row in own)
        assert wrong <= stats.binom.isf(stats.norm.sf(Z), 100, 0.05), label
    assert sum(not covers(row) for row in found) > 20  # so there was something to mark


def test_a_bond_that_rare_paths_carry_is_marked_by_its_law_or_by_its_sample():
    @cirrun.quantity("own", exact=2.887e-18)
    def own(discount, p):
        return discount

    found = rows((0.8, 1, 5, 0.001, 200), 400, 2000, ["bond", "own", "mean"], methods="EXACT")
    assert [row["reliable"] for row in found] == ["no", "no", "yes"]
    assert not covers(found[0])


def test_a_tiny_estimate_does_not_cancel():
    (row,) = rows((0.1, 0.1, 0.5, 0.05, 10000), 2000, 256, "bond")
    assert 0 < row["estimate"] < 1e-50 * row["exact"]
    assert row["reliable"] == "no"


def test_a_strike_that_no_path_reaches_is_marked():
    with pytest.warns(cirrun.CirrunWarning, match=r"2 of 3 intervals .* x-call\(1\), call\(1000\)"):
        found = rows(CALM, 4, 2000, ["x-call(1)", "call(1000)", "call(100)"], -0.7)
    assert [row["reliable"] for row in found] == ["no", "no", "yes"]
    assert found[0]["estimate"] == 0 < found[0]["exact"]


def test_an_asset_with_no_second_moment_is_marked_but_its_put_is_not():
    found = rows(ANDERSEN, 10, 20_000, ["forward", "call(100)", "put(100)"], 0.9)
    assert [row["reliable"] for row in found] == ["no", "no", "yes"]


@pytest.mark.parametrize("rho", [-0.9, 0.4])
def test_the_moments_of_the_conditional_forward(rho):
    @cirrun.quantity("square", exact=0)
    def square(forward, p):
        return (forward / 100) ** 2

    model = 2, 0.04, 0.5, 0.09, 1
    (row,) = rows(model, 8, 100_000, "square", rho)
    expected = np.exp(heston.log_moment(Case.of(cirrun.CIR(*model), Asset(100, rho)), 2))
    assert abs(row["estimate"] - expected) < Z * (row["bias_high"] - row["bias_low"]) / 3.92


@pytest.mark.parametrize(
    ("model", "rho"),
    [
        (STEEP, -0.9),
        (ANDERSEN, -0.9),
        (SHORT, -0.7),
        (CALM, 0),
        (CALM, 0.5),
        (CALM, -1),
        ((2, 0.04, 0, 0.09, 1), 0),
        ((2, 0.04, 0, 0.09, 1), -0.7),
        ((2, 0.04, 1e-8, 0.09, 1), 0),
        ((0, 0.04, 0.3, 0.04, 1), -0.7),
        ((1, 0, 0.3, 0.04, 1), -0.7),
        ((1, 0, 1, 0, 1), -0.7),
        ((2, 0.04, 0.5, 0, 1), -0.7),
        ((0.5, 0.04, 1, 0.04, 1 / 365), -0.7),
        ((0.1, 0.01, 0.1, 0.02, 100), -0.7),
    ],
    ids=str,
)
def test_ordinary_rows_are_not_marked(model, rho):
    found = rows(model, 20, 2000, None, rho, ["FT", "QE-M", "IVI", "POIS-GE"])
    assert [(row["method"], row["quantity"]) for row in found if row["reliable"] != "yes"] == []


def test_ordinary_contracts_with_dates_are_not_marked():
    quantities = ["asian(100)", "geometric-asian(100)", "variance-swap"]
    quantities += [
        {"quantity": "forward-start", "start": 0.125},
        {"quantity": "up-and-out", "strike": 100, "barrier": 110},
        {"quantity": "down-and-out", "strike": 100, "barrier": 90},
    ]
    for sampling in "plain", "qmc":
        found = rows(SHORT, 6, 4096, quantities, -0.7, "QE-M", times=6, sampling=sampling)
        assert [row["reliable"] for row in found] == ["yes"] * 6


@pytest.mark.parametrize("sampling", ["plain", "qmc"])
def test_a_barrier_that_few_paths_survive_is_marked(sampling):
    quantities = [{"quantity": "up-and-out", "strike": 100, "barrier": [100.00001, 100.3, 130]}]
    found = rows(CALM, 12, 4096, quantities, -0.5, "QE-M", times=12, sampling=sampling)
    assert [row["reliable"] for row in found] == ["no", "no", "yes"]
    assert found[0]["estimate"] == 0 < found[1]["estimate"]


def test_an_asian_is_marked_where_the_asset_explodes_though_its_mean_given_x_does_not():
    """With no correlation the conditional forward is constant, and S has no second moment."""
    found = rows(ANDERSEN, 10, 5000, ["call(100)", "asian(100)"], 0, times=10)
    assert [row["reliable"] for row in found] == ["yes", "no"]


def test_the_interval_of_a_reference_covers():
    """The quantity is the geometric Asian with B drawn, so the reference's truth is known."""

    @cirrun.quantity("geometric")
    def geometric(asset_path, p):
        return np.maximum(np.exp(np.log(asset_path[:, 1:]).mean(axis=1)) - 100, 0)

    found = repeated(150, SHORT, 24, 1000, "geometric", -0.7, times=3)
    assert np.mean([row["reliable"] == "yes" for row in found]) > 0.99
    assert sum(not covers(row) for row in found) <= stats.binom.isf(stats.norm.sf(Z), 150, 0.05)


@pytest.mark.parametrize("M", [100, 2**15])
def test_intervals_from_replicates_cover(M):
    """With one step, QE has the exact mean and variance. Their tails are all the noise left."""
    runs = 200
    found = repeated(runs, STEEP, 1, M, ["mean", "variance"], None, "QE", sampling="qmc")
    assert np.mean([row["reliable"] == "yes" for row in found]) > 0.95
    for label in "mean", "variance":
        wrong = sum(not covers(row) for row in found if row["quantity"] == label)
        assert wrong <= stats.binom.isf(stats.norm.sf(Z), runs, 0.05), label
