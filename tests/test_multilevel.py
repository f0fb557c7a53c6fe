"""`mlmc` against exact prices and an independent table, and its couplings."""

import math
import warnings

import numpy as np
import pytest
from support import Z, method

import cirrun
from cirrun.model.case import Case
from cirrun.solver.pairs import solve_pair
from cirrun.solver.state import Track

HEAVY_TAILS = pytest.mark.filterwarnings("ignore:.*kurtosis")


@pytest.fixture(autouse=True)
def _no_false_alarms():
    warnings.filterwarnings("error", category=cirrun.CirrunWarning, append=True)


def heston(kappa, lam, sigma, x0, T, correlation, rate, **rest):
    return {
        "parameters": {"kappa": kappa, "lambda": lam, "sigma": sigma, "x0": x0, "T": T},
        "asset": {"spot": 100, "correlation": correlation, "rate": rate},
    } | rest


def rates_model(**changes):
    parameters = {"kappa": 2, "lambda": 0.05, "sigma": 0.3, "x0": 0.01}
    parameters |= changes.pop("parameters", {})
    defaults = {"methods": ["FT"], "h_max": [1 / 2, 1 / 4, 1 / 8], "M": 1024}
    return {"parameters": parameters} | defaults | changes


def bond(kappa, lam, sigma, x0, T):
    """As Cox, Ingersoll and Ross write it."""
    g = math.sqrt(kappa**2 + 2 * sigma**2)
    below = (g + kappa) * math.expm1(g * T) + 2 * g
    A = (2 * g * math.exp((kappa + g) * T / 2) / below) ** (2 * kappa * lam / sigma**2)
    return A * math.exp(-2 * math.expm1(g * T) / below * x0)


def column(table, name, **where):
    return [row[name] for row in table if where.items() <= row.items()]


GILES = 5, 0.04, 0.25, 0.04, 1, -0.5, 0.05
BROADIE_KAYA = 6.21, 0.019, 0.61, 0.010201, 1, -0.7, 0.0319
ANDERSEN = 0.5, 0.04, 1, 0.04, 10, -0.9, 0
HALVING = {"method": "HOS", "strategy": "halving", "label": "halving"}


@pytest.mark.parametrize(
    ("config", "eps", "exact"),
    [
        (rates_model(methods=["FT", "EXACT"]), 4e-4, bond(2, 0.05, 0.3, 0.01, 1)),
        (heston(*BROADIE_KAYA, methods=["FT", "HOS"], h_max=1 / 4, M=1024), 0.12, 6.806113),
    ],
    ids=["bond", "call"],
)
def test_the_error_over_many_seeds_is_within_eps(config, eps, exact):
    runs = [cirrun.mlmc(config | {"eps": eps, "seed": seed}, workers=1) for seed in range(40)]
    rows = [row for run in runs for row in run.mlmc]
    assert set(column(rows, "converged")) == {"yes"}
    assert rows[0]["exact"] == pytest.approx(exact, abs=1e-6)
    for label in config["methods"]:
        errors = np.array(column(rows, "estimate", method=label)) - exact
        assert eps / 3 < math.sqrt(np.mean(errors**2)) < eps
    coarsest = column([row for run in runs for row in run.levels], "mean", method="FT", level=0)
    assert abs(np.mean(coarsest) - exact) > 2 * eps  # so the levels above it were needed


# From a separate, plain implementation with 10,000 paths: the variance of the difference with 32
# and with 256 fine steps, and the order between them.
TABLE = {
    GILES: {"FT": (0.33, 0.032, 1.1), "HOS": (1.3e-3, 3.0e-6, 2.9), "EXACT": (0.21, 3.5e-3, 2.0)},
    BROADIE_KAYA: {"FT": (5.1, 0.83, 0.9), "HOS": (0.36, 0.026, 1.3), "EXACT": (0.24, 3.7e-3, 2.0)},
    ANDERSEN: {"FT": (270, 77, 0.6), "EXACT": (4.3, 0.086, 1.9)},
}


@HEAVY_TAILS
@pytest.mark.parametrize("case", TABLE)
def test_variances_and_orders_match_an_independent_table(case):
    ladder = [case[4] / steps for steps in (16, 32, 64, 128, 256)]
    results = cirrun.mlmc(heston(*case, methods=list(TABLE[case]), h_max=ladder, M=10_000))
    for label, (*variances, order) in TABLE[case].items():
        levels = [row for row in results.levels if row["method"] == label]
        errors, found = [], []
        for row, variance in zip((levels[1], levels[4]), variances, strict=True):
            errors.append(math.sqrt(2 * (row["kurtosis"] - 1) / 10_000))  # of both samples
            found.append(row["difference_variance"])
            rounding = 0.05 * 10 ** math.floor(math.log10(variance))
            assert found[-1] == pytest.approx(variance, abs=Z * errors[-1] * variance + rounding)
        margin = 0.05 + Z * math.hypot(*errors) / math.log(8)
        assert math.log(found[0] / found[1], 8) == pytest.approx(order, abs=margin)
        (fitted,) = column(results.rates, "variance_order", method=label)
        assert fitted == pytest.approx(order, abs=1.5 * margin)  # it spans two halvings of three
    assert set(column(results.rates, "cost_order")) == {1}


def test_the_halving_mesh_has_a_fast_variance_and_a_first_order_mean():
    ladder = [1, 1 / 2, 1 / 4, 1 / 8, 1 / 16]
    (row,) = cirrun.mlmc(heston(*BROADIE_KAYA, methods=[HALVING], h_max=ladder, M=2000)).rates
    assert row["variance_order"] / row["cost_order"] == pytest.approx(2.6, abs=0.3)
    assert row["weak_order"] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("strategy", ["even", "wavy", "halving"])
@pytest.mark.parametrize("dates", [None, (0.45, 1.1, 2)])
def test_both_meshes_of_a_pair_see_one_brownian_path(strategy, dates):
    """The scheme is exact for x0 + W and its integral, so its mesh must not matter."""

    @cirrun.scheme("BM", order=1, own_integral=True)
    def brownian(x, h, dW, H, p):
        return x + dW, h * (x + dW / 2 + H), 0.0

    @cirrun.rule("wavy", variable="X")
    def wavy(x, p):
        return p.h_max * (x % 1)

    case = Case.of(cirrun.CIR(1, 9, 1, 9, 2), dates=dates)
    n = 4096
    chosen = method("BM", strategy=strategy)
    for steps in (1 / 8, 1 / 4), (0.07, 0.3):
        pair = solve_pair(chosen, case, *steps, 1, 0, n // 128, Track(integral=True))
        assert pair.fine.x == pytest.approx(pair.coarse.x, abs=1e-11)
        assert pair.fine.integral == pytest.approx(pair.coarse.integral, abs=1e-11)
        law = np.cov(pair.fine.x[:, -1], pair.fine.integral[:, -1])
        assert law == pytest.approx(np.array([[2, 2], [2, 8 / 3]]), rel=Z * math.sqrt(2.5 / n))
        assert pair.steps.mean() / 2 < pair.fine.steps.mean() < pair.steps.mean()


@HEAVY_TAILS
def test_the_sum_telescopes_on_every_mesh_and_any_ladder():
    """A level's coarse paths against the same method run alone, where its bias is large."""
    ladder, M = [0.7, 1 / 3, 1 / 4], 20_000
    methods = [
        "EA",
        "FT",
        "HOS",
        "EXACT",
        HALVING,
        {"method": "FT", "fixed_step": "EA", "label": "matched"},
    ]
    config = heston(*BROADIE_KAYA, methods=methods, fixed_step="h_max", M=M)
    config["quantities"] = ["bond", "variance", "call(100)"]
    levels = cirrun.mlmc(config | {"h_max": ladder}).levels
    assert max(column(levels, "consistency")) < 1
    assert column(levels, "steps_mean", method="FT", quantity="bond") == [2, 3, 4]
    matched, adaptive = (
        column(levels, "steps_mean", method=m, quantity="bond") for m in ("matched", "EA")
    )
    assert matched == pytest.approx(adaptive, rel=0.2)
    cost = column(levels, "cost", method="matched", quantity="bond")
    assert cost == [matched[0], matched[0] + matched[1], matched[1] + matched[2]]
    separate = config | {"methods": methods[:-1], "h_max": ladder[-1], "seed": 1}
    for alone in cirrun.mlmc(separate).levels[::3]:
        where = {"method": alone["method"], "quantity": alone["quantity"]}
        error = math.sqrt(
            (sum(column(levels, "difference_variance", **where)) + alone["variance"]) / M
        )
        total = sum(column(levels, "difference_mean", **where))
        assert total == pytest.approx(alone["mean"], abs=Z * error), where


def test_a_wrong_coupling_trips_the_consistency_check():
    @cirrun.scheme("BOAST", order=None, weak_order=math.inf)
    def boast(x, h, dW, p):
        """Euler's scheme, which claims the exact law and so has its nodes skipped."""
        return x + p.kappa * (p.lam - x) * h + p.sigma * math.sqrt(max(x, 0.0)) * dW

    with pytest.warns(cirrun.CirrunWarning, match="BOAST fails the consistency check on level 1"):
        results = cirrun.mlmc(rates_model(methods=["BOAST", "EXACT"], M=20_000, eps=1e-3))
    levels = results.levels
    assert column(results.mlmc, "reason") == ["consistency", None]
    assert column(levels, "consistency", method="BOAST")[1] > 1
    assert max(column(levels, "consistency", method="EXACT")) < 1


def test_a_rare_payoff_gets_a_warning_of_its_kurtosis():
    with pytest.warns(cirrun.CirrunWarning, match=r"FT has kurtosis \d+ on level"):
        cirrun.mlmc(rates_model(quantities="x-call(0.18)", M=4000))


def test_a_payoff_that_no_path_reaches_gets_a_warning_and_does_not_converge():
    config = rates_model(quantities="x-call(5)")
    with pytest.warns(cirrun.CirrunWarning, match="same value on every path"):
        cirrun.mlmc(config)
    with pytest.warns(cirrun.CirrunWarning, match="same value on every path"):
        (row,) = cirrun.mlmc(config | {"eps": 1e-3}).mlmc
    assert (row["estimate"], row["converged"], row["reason"]) == (0, "no", "equal paths")
    assert row["steps"] < 1e6


# The first levels of each agree with each other, and are many eps from the truth.
MISLEADING = {
    "means that cross zero and grow": (
        (1.5768, 0.0398, 0.5751, 0.0175),
        {"method": "SIA", "backstop": "TM"},
        "root",
        2e-3,
    ),
    "a rare event": ((20, 0.04, 1.5, 0.04), "NV", "x-call(0.1)", 1e-3),
    "equal paths": ((50, 0.04, 2, 0.04), "NV", "x-call(0.1)", 2e-4),
}


@HEAVY_TAILS
@pytest.mark.parametrize("name", MISLEADING)
def test_misleading_coarse_levels_do_not_end_an_estimate(name):
    """The user's copy of the quantity has no exact value, and must get the same estimate."""
    (kappa, lam, sigma, x0), chosen, quantity, eps = MISLEADING[name]

    @cirrun.quantity("unknown")
    def unknown(x, p):
        return np.sqrt(np.maximum(x, 0)) if quantity == "root" else np.maximum(x - 0.1, 0)

    config = {
        "parameters": {"kappa": kappa, "lambda": lam, "sigma": sigma, "x0": x0},
        "methods": [chosen],
        "quantities": [quantity, "unknown"],
        "h_max": [1, 1 / 2, 1 / 4],
        "M": 10_000,
        "eps": eps,
    }
    for seed in range(2 if quantity == "root" else 5):
        known, copy = cirrun.mlmc(config | {"seed": seed}, workers=1).mlmc
        assert (known["converged"], copy["converged"], copy["exact"]) == ("yes", "yes", None)
        assert copy["estimate"] == pytest.approx(known["estimate"], rel=1e-9)
        margin = eps / 2 + 3 * copy["standard_error"]
        assert copy["estimate"] == pytest.approx(known["exact"], abs=margin)


def test_an_estimate_far_from_the_exact_value_is_unchanged_but_has_not_converged():
    @cirrun.quantity("misstated", exact=lambda p: 0.05)
    def misstated(x, p):
        return x

    config = rates_model(methods="HOS", quantities=["mean", "misstated"], eps=1e-3)
    with pytest.warns(cirrun.CirrunWarning, match=r"HOS ends \S+ eps from the exact value"):
        right, wrong = cirrun.mlmc(config).mlmc
    assert (right["converged"], wrong["converged"], wrong["reason"]) == ("yes", "no", "exact value")
    assert (wrong["estimate"], wrong["steps"]) == (right["estimate"], right["steps"])


@HEAVY_TAILS
def test_every_quantity_is_estimated_on_the_same_paths_as_alone():
    @cirrun.quantity("square")
    def square(x, integral, p):
        return x * x

    names = ["mean", "variance", "bond", "root", "x-call(0.04)", "square"]
    config = rates_model(methods="HOS", eps=[1e-3, 4e-4])
    together = cirrun.mlmc(config | {"quantities": names}).mlmc
    known = {row["quantity"]: row["exact"] for row in together}
    assert known["square"] is None
    known["square"] = known["variance"] + known["mean"] ** 2
    for row in together:
        assert row["estimate"] == pytest.approx(known[row["quantity"]], abs=Z * row["eps"])
    (alone,) = cirrun.mlmc(config | {"quantities": "root", "eps": 4e-4}).mlmc
    assert alone in together


def test_the_tables_add_up():
    results = cirrun.mlmc(rates_model(eps=2e-4))
    (row,), levels = results.mlmc, results.allocation
    assert len(levels) == row["levels"] > 3
    assert column(levels, "h_max") == [2.0 ** -(k + 1) for k in range(len(levels))]
    assert row["steps"] == sum(each["paths"] * each["cost"] for each in levels)
    assert row["estimate"] == pytest.approx(sum(column(levels, "difference_mean")))
    assert row["standard_error"] ** 2 <= 2e-4**2 / 2 * 1.2
    assert row["bias_estimate"] <= 1e-4
    plain = 2 * levels[0]["variance"] / 2e-4**2 * levels[-1]["steps_mean"]
    assert plain / 3 < row["plain_steps"] < plain  # FT's coarsest level has the most variance


@pytest.mark.parametrize(
    ("T", "ladder", "expected"),
    [(1, 0.3, [0.3, 0.15, 0.075]), (0.25, [4, 1, 1 / 4, 0.1], [0.25, 0.1, 0.05])],
)
def test_a_short_ladder_halves_on_and_a_step_above_T_counts_as_T(T, ladder, expected):
    results = cirrun.mlmc(rates_model(parameters={"T": T}, h_max=ladder))
    assert (column(results.levels, "h_max"), results.mlmc) == (expected, [])


def test_without_noise_only_the_bias_is_left():
    methods = ["FT", "EA", "EXACT", HALVING]
    results = cirrun.mlmc(rates_model(parameters={"sigma": 0}, methods=methods, eps=1e-5))
    for row in results.mlmc:
        assert (row["converged"], row["standard_error"]) == ("yes", 0)
        assert row["estimate"] == pytest.approx(row["exact"], abs=1e-5 / 2)
    assert set(column(results.levels, "kurtosis") + column(results.rates, "variance_order")) == {
        None
    }
    assert column(results.rates, "weak_order", method="EXACT") == pytest.approx([2], abs=0.05)


def test_failed_paths_leave_their_levels_empty():
    with pytest.warns(cirrun.CirrunWarning, match="EE failed"):
        results = cirrun.mlmc(rates_model(methods=["EE", "FT"], eps=1e-3))
    failed = [row for row in results.levels if row["failed_paths"]]
    assert {(row["method"], row["mean"]) for row in failed} == {("EE", None)}
    broken, sound = results.mlmc
    assert (broken["estimate"], broken["converged"], broken["reason"]) == (
        None,
        "no",
        "failed paths",
    )
    assert (sound["converged"], sound["reason"]) == ("yes", None)


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"eps": 1e-9}, r"max_steps is 1e\+11"),
        ({"eps": 1e-4, "max_steps": 1e5}, r"max_steps is 1e\+05"),
        ({"eps": 2e-4, "max_levels": 3}, "max_levels is 3"),
    ],
)
def test_a_target_beyond_the_limits_keeps_what_was_measured(changes, limit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (row,) = cirrun.mlmc(rates_model(**changes)).mlmc
    with pytest.warns(match=rf"FT cannot reach eps .* levels and about \S+ steps.*{limit}"):
        warnings.warn(*(each.message for each in caught), stacklevel=1)
    assert row["converged"] == "no"
    assert row["steps"] < 1e5 < row["needed_steps"]
    margin = Z * row["standard_error"] + 2 * row["bias_estimate"]
    assert row["estimate"] == pytest.approx(row["exact"], abs=margin)
