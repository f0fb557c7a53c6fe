"""The halving mesh, and the reference that runs on it."""

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, Z, contents, method, pick, refused, small, standard_error

import cirrun
from cirrun import CIR
from cirrun.brownian.descent import direct
from cirrun.config.reader import read_study
from cirrun.model.case import Case
from cirrun.solver.solve import solve

HALVING = {"method": "HOS", "strategy": "halving"}


def family(a):
    return {"kappa": 2, "lambda": 0.05, "a": a, "x0": 0.04}


def at_steps(rows, steps):
    x, y = np.log([(row["steps_mean"], row["rmse"]) for row in rows]).T
    assert x[0] <= np.log(steps) <= x[-1]
    return np.exp(np.interp(np.log(steps), x, y))


@pytest.mark.parametrize(("name", "sigma"), [("HOS", 0.5), ("HOS", 0.7), ("TM", 0.5)])
def test_the_loop_takes_the_steps_of_a_plain_recursion(name, sigma):
    model = CIR(2, 0.05, sigma, 0.04, 1.3)
    paths = solve(method(name, strategy="halving"), Case.of(model), 0.2, direct(5, 128), 2)
    lanes = [0, 1, 2, 31, 32, 77, 128, 200, 255]
    x, steps = np.array([plain.halving(name, model, 0.2, 5, 128 + i) for i in lanes]).T
    assert np.array_equal(paths.steps[lanes], steps)
    np.testing.assert_allclose(paths.x[lanes, 0], x, rtol=1e-3, atol=1e-6)  # normals are float32


@pytest.mark.parametrize(
    ("a", "methods"),
    [(1.2, ["HOS", "HOS-C", "NV", "TM", "IF", "SIA"]), (2.2, ["HOS", "HOS-C", "TM", "SIA"])],
)
@pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")
def test_it_has_the_limit_of_a_fine_even_mesh(a, methods):
    """The reference shares neither the mesh nor the scheme. A wrong limit would leave a floor."""
    config = small(
        parameters=family(a),
        h_max=[1, 2**-7],
        M=256,
        backstop="TM",
        methods=[{"method": name, "strategy": "halving"} for name in methods],
        reference={"method": "TM", "h": 2**-20},
    )
    rows = cirrun.converge(config).rmse
    for coarse, fine in zip(rows[::2], rows[1::2], strict=True):
        # The error falls at order 2/a at least, so here by 80 or more in the limit.
        assert fine["rmse_low"] < coarse["rmse_high"] / 15 + fine["reference_error"], fine
        assert fine["reference_error"] < coarse["rmse"] / 10


@pytest.mark.parametrize(
    ("a", "powers", "level", "expected"),
    [
        (0.2, range(3, 10), 12, {57: 3.7e-6, 222: 4.6e-7, 874: 5.9e-8}),
        (1, range(3, 9), 11, {58: 3.4e-5, 193: 5.5e-6, 699: 7.9e-7}),
        (1.5, range(3, 9), 11, {140: 5.6e-5, 476: 1.1e-5, 1659: 1.9e-6}),
        (2.1, range(1, 7), 9, {132: 8.7e-4, 620: 2.3e-4, 2847: 6.2e-5}),
        (3, range(1, 6), 8, {250: 4.2e-3, 1626: 1.9e-3}),
    ],
)
@pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")
def test_it_matches_a_separate_implementation_at_equal_steps(a, powers, level, expected):
    """Those values have standard errors of up to 4%."""
    config = small(
        parameters=family(a),
        h_max=[2.0**-k for k in powers],
        methods=[HALVING],
        M=768,
        reference=HALVING | {"h": 2**-level},
    )
    rows = cirrun.converge(config).rmse
    noise = np.hypot(0.04, np.median([standard_error(row) / row["rmse"] for row in rows]))
    for steps, rmse in expected.items():
        assert at_steps(rows, steps) < rmse * (1 + 3 * noise)


def test_the_record_on_another_seed():
    config = read_study(ROOT / "configs/record.yaml", "converge").as_config()
    row = pick(cirrun.converge(config | {"seed": 7, "M": 10_000}).rmse, method="HOS-adaptive")
    assert row["steps_mean"] <= 100.7
    assert row["rmse_high"] <= 3.6e-4
    assert row["resolved"] == "yes"


def test_the_correction_lowers_the_error():
    methods = [HALVING, HALVING | {"method": "HOS-C"}]
    config = small(parameters=family(0.5), methods=methods, h_max=2**-5, M=2000, reference="auto")
    hos, corrected = cirrun.converge(config).rmse
    assert corrected["rmse_high"] < hos["rmse_low"]


@settings(max_examples=30)
@given(
    kappa=st.sampled_from([0, 0.01, 2, 50]),
    lam=st.sampled_from([0, 1e-4, 0.05, 30]),
    sigma=st.sampled_from([0, 1e-9, 0.1, 1]),
    x0=st.sampled_from([0, 0.04, 100]),
    T=st.sampled_from([1 / 365, 1, 7]),
    count=st.floats(0.5, 6),
)
def test_no_step_exceeds_h_max_and_no_path_fails(kappa, lam, sigma, x0, T, count):
    model = CIR(kappa, lam, sigma, x0, T)
    paths = solve(method("HOS", strategy="halving"), Case.of(model), T / count, direct(1, 0))
    assert (paths.steps >= count * (1 - 1e-9)).all()
    assert (paths.x >= 0).all()
    assert np.isfinite(paths.x).all()


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"method": "FT"}, "order 0.5|wrong limit|HOS"),
        ({"method": "EA", "backstop": "FT"}, "FT cannot|wrong limit"),
        ({"method": "QE"}, "law only"),
    ],
)
def test_other_schemes_are_refused_with_the_reason(cli, write, entry, words):
    config = small(methods=[entry | {"strategy": "halving"}])
    refused(cli("converge", write(config)), *words.split("|"))


@pytest.mark.parametrize(("h_max", "stopped"), [(2**-4, False), (2**-14, True)])
def test_only_the_depth_of_the_tree_stops_it_and_that_is_reported(h_max, stopped):
    config = small(parameters=family(1.4), methods=[HALVING], h_max=h_max, M=64, rho=2)
    with pytest.warns(cirrun.CirrunWarning) as caught:
        results = cirrun.converge(config | {"reference": {"h": 2**-6}})
    assert ("depth of the Brownian tree" in str([each.message for each in caught])) == stopped
    assert (results.backstop[0]["floor_steps"] > 0) == stopped
    assert results.rmse[0]["steps_mean"] > 2 / h_max


def test_auto_halves_where_that_is_cheaper_and_agrees_with_an_even_reference():
    config = small(
        parameters=family([0.2, 1.6, 2.1]),
        methods=[{"method": "SIA", "backstop": "TM"}, "TM"],
        h_max=[2**-4, 2**-7],
        M=512,
        reference="auto",
    )
    auto = cirrun.converge(config, "one", workers=1).rmse
    assert {(row["resolved"], row["l1_resolved"]) for row in auto} == {("yes", "yes")}
    assert [row["reference_strategy"] for row in auto[::4]] == ["even", "halving", "halving"]
    cirrun.converge(config, "three", workers=3)
    assert contents("one") == contents("three")
    with pytest.warns(cirrun.CirrunWarning):
        even = cirrun.converge(config | {"reference": {"h": 2**-18}}).rmse
    for one, other in zip(auto, even, strict=True):
        assert other["reference_strategy"] == "even"
        assert abs(one["rmse"] - other["rmse"]) <= one["reference_error"] + other["reference_error"]


@pytest.mark.parametrize(("a", "level"), [(0.2, 6), (1.6, 6), (2.1, 5), (3, 4)])
@pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")
def test_its_own_error_bounds_the_true_one_without_much_to_spare(a, level):
    config = small(parameters=family(a), methods=[HALVING], h_max=2**-level, M=512)
    claimed = cirrun.converge(config | {"reference": HALVING | {"h": 2**-level}}).rmse[0]
    true = cirrun.converge(config | {"reference": HALVING | {"h": 2 ** -(level + 4)}}).rmse[0]
    assert claimed["resolved"] == "no"
    assert true["rmse_low"] <= claimed["reference_error"] <= 3 * true["rmse_high"]


def test_the_mean_absolute_error_of_a_normal_error():
    """For small σ, Euler's error is normal with no mean, so the ratio to the RMSE is √(2/π)."""
    parameters = {"kappa": 1, "lambda": 1, "sigma": 0.001, "x0": 1}
    results = cirrun.converge(small(parameters=parameters, methods="FT", M=20_000))
    for row in results.rmse:
        assert abs(row["l1"] - np.sqrt(2 / np.pi) * row["rmse"]) < Z * standard_error(row, "l1")
        normal = row["l1"] * np.sqrt((np.pi / 2 - 1) / 20_000)
        assert standard_error(row, "l1") == pytest.approx(normal, rel=Z / np.sqrt(2 * 128))
    (order,) = results.orders
    assert abs(order["l1_order"] - order["order"]) < Z * standard_error(order, "l1_order")
