"""What people bring from other tools: words, seeds, edge parameters and lists of values."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import Z, pick, refused, small, standard_error

import cirrun
from cirrun.config.reader import read_study

pytestmark = pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")


@pytest.mark.parametrize("xi", ["xi", "ETA", "Vol_Of_Vol", "vol-of-vol"])
def test_hestons_words(xi):
    ours = small(asset={"spot": 100, "correlation": -0.7})
    theirs = small(
        parameters={"Kappa": 2, "THETA": 0.05, xi: 0.2, "V0": 0.0004},
        asset={"S0": 100, "Rho": -0.7},
    )
    assert read_study(theirs, "bias") == read_study(ours, "bias")


@pytest.mark.parametrize(
    "changes",
    [
        {"rho": -0.7},
        {"rho": 0},
        {"parameters": small()["parameters"] | {"rho": -0.7}},
        {"methods": [{"method": "FT", "rho": 0.5}]},
        {"methods": [{"method": "EA", "rho": 1}]},
    ],
)
def test_a_correlation_outside_asset_is_pointed_there(cli, write, changes):
    refused(cli("bias", write(small(**changes))), "rho", "asset")


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("EM", "FT", "mean TM"),
        ("euler", "FT", "mean EE"),
        ("milstein", "TM", "mean"),
        ("Euler-Maruyama", "FT", "mean"),
        ("implicit", "IF", "mean"),
        ("BK", "EXACT", "mean KL"),
    ],
)
def test_a_methods_other_name_leads_to_that_method(cli, write, name, right, wrong):
    result = cli("converge", write(small(methods=[name])))
    refused(result, right)
    assert wrong not in result.stderr


@pytest.mark.parametrize(("key", "right"), [("r0", "x0"), ("vol", "sigma"), ("b", "lambda")])
def test_a_parameters_other_name_leads_to_that_parameter(cli, write, key, right):
    parameters = {"kappa": 2, "lambda": 0.05, "sigma": 0.2, "x0": 0.04}
    parameters[key] = parameters.pop(right)
    refused(cli("converge", write(small(parameters=parameters))), f"Did you mean {right}?")


@pytest.mark.parametrize(
    "seed", [None, 2**32 + 1, 2**200, np.random.default_rng(3), np.random.SeedSequence(3)]
)
def test_a_run_records_the_seed_it_used(cli, seed):
    results = cirrun.converge(small(seed=seed), "out")
    used = json.loads(Path("out/run.json").read_text())["config"]["seed"]
    assert used == seed or not isinstance(seed, int)
    assert cirrun.converge(small(seed=used)).rmse == results.rmse != cirrun.converge(small()).rmse
    assert cli("verify", "out").exit_code == 0


def test_fresh_seeds_differ():
    assert len({read_study(small(seed=None), "converge").seed for _ in range(3)}) == 3


@pytest.mark.parametrize(("kappa", "lam"), [(0, 0.05), (2, 0), (0, 0)])
def test_kappa_and_lambda_may_be_zero(cli, write, kappa, lam):
    parameters = {"kappa": kappa, "lambda": lam, "sigma": 0.3, "x0": 0.04}
    config = small(parameters=parameters, methods=["FT", "HOS"], reference={"cap": 14})
    for row in cirrun.converge(config, "out").rmse:
        assert 0 < row["rmse"] < 0.02
    for command in "plot", "table", "verify":
        assert cli(command, "out").exit_code == 0
    rows = cirrun.bias(config | {"methods": "EXACT", "h_max": 0.5, "M": 20_000}).bias
    mean = pick(rows, quantity="mean")
    assert mean["exact"] == pytest.approx(0.04 * np.exp(-kappa))
    assert abs(mean["bias"]) < Z * standard_error(mean, "bias")
    refused(cli("converge", write(config | {"methods": "IF"})), "IF is undefined", "FT")


def test_lists_multiply_out_into_labelled_methods():
    swept = [{"method": "EA", "r": [0.5, 1.5], "rho": [2, 64]}, {"method": "PROJ", "c": [0.05]}]
    rows = cirrun.converge(small(methods=swept, fixed_step="h_max", h_max=0.1)).rmse
    assert [row["method"] for row in rows] == [
        "EA r=0.5 rho=2",
        "EA r=0.5 rho=64",
        "EA r=1.5 rho=2",
        "EA r=1.5 rho=64",
        "PROJ c=0.05",
    ]
    assert len({(row["rmse"], row["steps_mean"]) for row in rows}) == 5
    alone = cirrun.converge(small(methods=[{"method": "EA", "r": 1.5, "rho": 2}], h_max=0.1))
    assert alone.rmse[0]["rmse"] == rows[2]["rmse"]


def test_methods_lists_rules_and_quantities_too(cli):
    words = cli("methods").stdout.split()
    assert {"HOS-C", "POIS-GE", "terms=0", "halving", "r=1", "bond-call", "maturity"} <= set(words)
