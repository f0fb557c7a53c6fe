"""`mlmc` with dates, changing parameters and cases row by row."""

import math
import signal
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml
from distributed import Client, LocalCluster
from support import ROOT, Z, checkpoints, contents, pick, start, wait_for

import cirrun

pytestmark = pytest.mark.filterwarnings("ignore:.*kurtosis")

FILES = ("levels.csv", "rates.csv", "mlmc.csv", "allocation.csv")
PRICED = yaml.safe_load((ROOT / "tests/data/dated_prices.yaml").read_text(encoding="utf-8"))
MILD = {
    "parameters": {"kappa": 2, "lambda": 0.05, "sigma": 0.3, "x0": 0.02},
    "asset": {"spot": 100, "correlation": -0.7, "rate": 0.02},
    "times": [0.3, 0.5, 1],
    "changes": {0.4: {"sigma": 0.45, "correlation": -0.3}, 0.5: {"lambda": 0.08}},
    "methods": ["FT"],
    "h_max": [1 / 4, 1 / 8, 1 / 16],
    "M": 1024,
}


@pytest.fixture(autouse=True)
def _no_false_alarms():
    warnings.filterwarnings("error", category=cirrun.CirrunWarning, append=True)


def test_eps_is_met_on_a_geometric_asian_over_many_seeds():
    """σ changes twice, and the true value comes from a separate implementation."""
    case = PRICED["three-sigmas"]
    exact = pick(case["quantities"], quantity="geometric-asian")["value"]
    eps = 0.05
    config = case | {"quantities": "geometric-asian(100)", "methods": "FT", "h_max": 1 / 4}
    config |= {"M": 1024, "eps": eps}
    runs = [cirrun.mlmc(config | {"seed": seed}, workers=1) for seed in range(24)]
    assert {run.mlmc[0]["converged"] for run in runs} == {"yes"}
    errors = np.array([run.mlmc[0]["estimate"] - exact for run in runs])
    assert eps / 3 < math.sqrt(np.mean(errors**2)) < eps
    coarsest = np.mean([run.levels[0]["mean"] for run in runs])
    assert abs(coarsest - exact) > 2 * eps  # so the levels above it were needed


def test_every_kind_of_mesh_telescopes_and_meets_eps():
    halving = {"method": "HOS", "strategy": "halving", "label": "halving"}
    matched = {"method": "IF", "fixed_step": "EA"}
    config = MILD | {"methods": ["EA", "FT", "QE-W", "EXACT", halving, matched], "eps": 0.1}
    config["fixed_step"] = "h_max"
    config["quantities"] = ["geometric-asian(100)", {"quantity": "forward-start", "start": 0.5}]
    results = cirrun.mlmc(config | {"h_max": [1 / 3, 1 / 8, 1 / 12]})
    assert max(row["consistency"] for row in results.levels) < 1
    for row in results.mlmc:
        assert row["converged"] == "yes"
        margin = row["eps"] / 2 + Z * row["standard_error"]
        assert row["estimate"] == pytest.approx(row["exact"], abs=margin)


@pytest.mark.parametrize("method", ["HOS", "EA", "EXACT"])
def test_both_levels_of_a_pair_share_the_assets_own_noise(method):
    """If each drew its own B, the difference would vary about as much as the Asian itself."""
    config = MILD | {"methods": method, "quantities": "asian(100)", "h_max": [1 / 16, 1 / 32]}
    finest = cirrun.mlmc(config).levels[-1]
    assert finest["difference_variance"] < finest["variance"] / 100


def test_an_arithmetic_asian_without_an_exact_value():
    case = PRICED["index-monthly"]
    true = pick(case["quantities"], quantity="asian")["value"]
    config = case | {"quantities": "asian(100)", "methods": "EXACT", "h_max": 1 / 12}
    (row,) = cirrun.mlmc(config | {"M": 2000, "eps": 0.1}).mlmc
    assert (row["exact"], row["converged"]) == (None, "yes")
    assert row["estimate"] == pytest.approx(true, abs=0.05 + Z * row["standard_error"])


def test_steps_longer_than_the_gaps_between_dates_count_as_one_level():
    """They would all give one mesh, whose levels would differ by exactly 0."""
    config = MILD | {"times": 12, "changes": {}, "h_max": [1, 1 / 2, 1 / 4], "eps": 0.1}
    results = cirrun.mlmc(config | {"quantities": "geometric-asian(100)"})
    assert [row["steps_mean"] for row in results.levels] == [12, 24, 48]
    assert all(row["difference_variance"] > 0 for row in results.levels)
    assert results.mlmc[0]["converged"] == "yes"


def test_the_bias_is_judged_on_levels_that_divide_the_shortest_gap():
    """The payoff rests on the last 1/64 of T, which is one step on every coarser level."""
    start = 63 / 64
    config = MILD | {"times": [start, 1], "changes": {}, "h_max": 1 / 2, "eps": 0.02}
    results = cirrun.mlmc(config | {"quantities": [{"quantity": "forward-start", "start": start}]})
    assert results.mlmc[0]["converged"] == "yes"
    assert results.allocation[-1]["h_max"] <= 1 / 64 / 8


def test_each_row_of_cases_gets_the_estimate_that_it_gets_alone():
    rows = [
        MILD["parameters"] | {"name": "calm", "correlation": -0.2},
        MILD["parameters"] | {"name": "skewed", "correlation": -0.9},
    ]
    config = MILD | {"changes": {}, "methods": "HOS", "quantities": "call(110)", "eps": 0.1}
    calm, skewed = cirrun.mlmc(config | {"parameters": rows}).mlmc
    assert (calm["name"], calm["correlation"], skewed["name"]) == ("calm", -0.2, "skewed")
    assert calm["exact"] > skewed["exact"] + 0.3
    assert cirrun.mlmc(config | {"parameters": rows[1:]}).mlmc == [skewed]


def test_a_dated_run_resumes_runs_on_dask_and_verifies(cli, write):
    quantities = ["asian(100)", "geometric-asian(100)"]
    config = write(MILD | {"methods": ["FT", "EA"], "quantities": quantities, "eps": 0.04})
    cirrun.mlmc(config, "whole")
    assert "reproduced" in cli("verify", "whole").stdout

    process = start("mlmc", config, "--out", "resumed", "--workers", 1)
    wait_for(lambda: len(checkpoints("resumed")) > 30, process)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert not Path("resumed/mlmc.csv").exists()
    assert "resuming" in cli("mlmc", config, "--out", "resumed").stderr
    assert contents("resumed", FILES) == contents("whole", FILES)

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        cirrun.mlmc(config, "dask", scheduler=client)
    assert contents("dask", FILES) == contents("whole", FILES)


def test_ten_years_of_daily_dates_need_little_memory():
    config = MILD | {"times": 2520, "changes": {}, "quantities": "asian(100)", "h_max": 1}
    cirrun.mlmc(config | {"M": 128}, workers=1)
    tracemalloc.start()
    cirrun.mlmc(config | {"M": 2048}, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
