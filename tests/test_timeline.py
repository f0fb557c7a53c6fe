"""Every loop, through several dates and changes of parameters, against plain NumPy."""

import runpy
import tracemalloc
from functools import partial

import numpy as np
import plain
import plain_loops
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, Z, increments, method

import cirrun
from cirrun import CIR
from cirrun.brownian.descent import direct, shared
from cirrun.brownian.tree import TICKS
from cirrun.meshes import RULES
from cirrun.model.asset import Asset
from cirrun.model.case import Case
from cirrun.model.law import moments
from cirrun.model.timeline import even_dates
from cirrun.native.packs import BLOCK
from cirrun.schemes import SCHEMES
from cirrun.solver.even import mesh_size, step_lengths
from cirrun.solver.method import Method
from cirrun.solver.output import FIELDS, key_of_B
from cirrun.solver.pairs import solve_pair
from cirrun.solver.reference import Dyadic, solve_dyadic
from cirrun.solver.solve import solve, solve_even
from cirrun.solver.state import Track
from cirrun.solver.trace import trace, trace_dyadic
from cirrun.variates.seeds import key_of

MODEL = CIR(2, 0.3, 0.4, 0.2, 1.3)
ASSET = Asset(100, -0.6, 0.03, 0.01)
# One date is a node of the tree, two lie close together, and one is also a change.
DATES = [0.11, 0.325, 0.7, 0.7003, 1.0, 1.3]
CHANGES = {
    0.2: {"sigma": 0.6, "correlation": 0.3},
    0.7: {"kappa": 3, "lambda": 0.5, "rate": 0.08},
    0.9: {"correlation": -1},
}
CASE = Case.of(MODEL, ASSET, DATES, CHANGES)
EVERYTHING = Track(integral=True, W=True, asset_sums=True, asset=True)
SEED, FIRST, RHO = 7, 256, 8.0
NUMBERS = FIRST + np.arange(BLOCK)
STRATEGIES = [None, "one-sided", "halving"]

both_schemes = pytest.mark.parametrize("name", ["FT", "HOS"])  # HOS reads H


def on_mesh(name, strategy):
    return Method(name, SCHEMES[name], strategy and RULES[strategy], rho=RHO)


def shared_noise(case=CASE, first=FIRST):
    return shared(SEED, first, case.T, 100)


def read_path(now, then, seed=SEED, T=MODEL.T):
    """ΔW and H of the block's shared paths between two ticks."""
    return increments([0 * now, now, then], seed, FIRST, T=T)[:, 1]


def assert_matches(paths, expected, tolerance, rows=slice(None)):
    keys = expected.at_dates if expected.name == "FT" else ("x", "integral", "W")
    for key in keys:
        found = getattr(paths, key)[rows]
        np.testing.assert_allclose(found, expected[key], rtol=0, atol=tolerance, err_msg=key)
    assert np.array_equal(paths.steps[rows], expected.steps)


@both_schemes
@pytest.mark.parametrize("h", [0.017, 0.13, 2.0])
def test_the_even_loop_on_the_shared_path(name, h):
    ticks = np.ceil(h / CASE.T * TICKS)
    expected = plain_loops.on_shared_path(name, CASE, BLOCK, read_path, lambda _, now: now + ticks)
    paths = solve(on_mesh(name, None), CASE, h, shared_noise(), track=EVERYTHING)
    assert_matches(paths, expected, 1e-10)


@both_schemes
def test_the_ruled_loop_on_the_shared_path(name):
    def next_tick(paths, now):
        return now + np.ceil(plain_loops.one_sided_step(paths, 0.1, RHO) / CASE.T * TICKS)

    expected = plain_loops.on_shared_path(name, CASE, BLOCK, read_path, next_tick)
    paths = solve(on_mesh(name, "one-sided"), CASE, 0.1, shared_noise(), track=EVERYTHING)
    assert_matches(paths, expected, 1e-9)


@both_schemes
@pytest.mark.parametrize("is_shared", [True, False])
def test_the_halving_loop(name, is_shared):
    noise = (shared if is_shared else direct)(SEED, FIRST)
    paths = solve(on_mesh(name, "halving"), CASE, 0.15, noise, track=EVERYTHING)
    for lane in 0, 95, 96, 127:  # the last two have to wait for a lane

        def read_lane(now, then, lane=lane, **tree):
            return read_path(now, then, **tree)[:, lane]

        trees = [(*each, CASE.T, read_lane) for each in plain_loops.on_ticks(CASE)]
        if not is_shared:
            for i, interval in enumerate(CASE.intervals()):
                key = key_of(SEED, "leg", i) if i else SEED
                own = partial(read_lane, seed=key, T=interval.length)
                trees[i] = interval, 0, TICKS, interval.length, own
        expected = plain_loops.halving(name, CASE, 0.15, trees)
        assert_matches(paths, expected, 1e-9, slice(lane, lane + 1))


@both_schemes
def test_the_reference_loop(name):
    """At the coarse levels one node holds several stops."""
    levels = [0, 2, 3, 4, 7]
    x = solve_dyadic([Dyadic(SCHEMES[name], CASE, level) for level in levels], SEED, FIRST, 1)
    for level, found in zip(levels, x, strict=True):

        def next_node(_, now, size=TICKS >> level):
            return (now // size + 1) * size

        expected = plain_loops.on_shared_path(name, CASE, BLOCK, read_path, next_node)
        np.testing.assert_allclose(found, expected["x"], rtol=0, atol=1e-10)


# The generator's normals are float32, and the plain ones float64.
SINGLE_PRECISION = 5e-6


@both_schemes
@pytest.mark.parametrize("strategy", [None, "one-sided"])
def test_the_even_and_ruled_loops_on_direct_noise(name, strategy):
    (expected,) = plain_loops.on_direct_noise(name, CASE, [0.06], SEED, NUMBERS, strategy and RHO)
    paths = solve(on_mesh(name, strategy), CASE, 0.06, direct(SEED, FIRST), track=EVERYTHING)
    # A step's length depends on the state, and the root of a short last step magnifies its error.
    assert_matches(paths, expected, SINGLE_PRECISION * (20 if strategy else 1))


@both_schemes
@pytest.mark.parametrize("strategy", [None, "one-sided"])
@pytest.mark.parametrize("steps", [(0.06, 0.12), (0.07, 0.31), (1.0, 2.0)])
def test_the_pair_loops(name, strategy, steps):
    expected = plain_loops.on_direct_noise(name, CASE, steps, SEED, NUMBERS, strategy and RHO)
    pair = solve_pair(on_mesh(name, strategy), CASE, *steps, SEED, FIRST, 1, EVERYTHING)
    for paths, mesh in zip(pair[:2], expected, strict=True):
        assert_matches(paths, mesh, SINGLE_PRECISION * (20 if strategy else 1))
    assert np.array_equal(pair.steps, pair.fine.steps + pair.coarse.steps)


def normals_of_B(case, numbers, key):
    dates = np.arange(len(case.timeline.dates))
    pairs = plain.normals(key, dates // 2, numbers[:, None] + plain_loops.INCREMENTS)
    return np.choose(dates % 2, pairs)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_both_meshes_of_a_pair_see_one_W_and_one_B(strategy):
    pair = solve_pair(on_mesh("FT", strategy), CASE, 0.05, 0.1, SEED, FIRST, 1, EVERYTHING)
    np.testing.assert_allclose(pair.fine.W, pair.coarse.W, rtol=0, atol=1e-13)
    normals = normals_of_B(CASE, NUMBERS, key_of_B(SEED))
    for paths in pair.fine, pair.coarse:
        expected = plain_loops.asset(CASE, paths.variance, paths.log_return, normals)
        np.testing.assert_allclose(paths.asset, expected, rtol=SINGLE_PRECISION)


def test_a_pair_of_the_exact_law_shares_its_states():
    pair = solve_pair(method("EXACT"), CASE, 0.1, 0.2, SEED, 0, 100, Track(integral=True))
    assert np.array_equal(pair.fine.x, pair.coarse.x)
    assert not np.array_equal(pair.fine.integral, pair.coarse.integral)
    assert (pair.steps == mesh_size(CASE.timeline, 0.1)).all()
    mean, variance = moments(CASE)
    assert (abs(pair.fine.x.mean(axis=0) - mean) < Z * np.sqrt(variance / len(pair.steps))).all()


def test_a_scheme_keeps_to_its_own_rule_only_where_alpha_is_negative():
    @cirrun.rule("quarter", variable="X")
    def quarter(x, h, p):
        return h / 4

    @cirrun.scheme("picky", rule="quarter")
    def picky(x, h, dW, p):
        return x + dW

    case = Case.of(CIR(1, 1, 1, 1, 3), dates=[1, 2, 3], changes={1: {"sigma": 3}, 2: {"sigma": 1}})
    paths = solve(Method("picky", SCHEMES["picky"]), case, 0.5, direct(SEED, 0))
    assert (paths.steps == 2 + 8 + 2).all()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_trace_lists_the_steps_that_the_loop_takes(strategy):
    chosen = on_mesh("FT", strategy)
    found = trace(chosen, CASE, 0.1, SEED, FIRST + 5)
    paths = solve(chosen, CASE, 0.1, shared_noise())
    assert len(found.time) == paths.steps[5]
    assert not found.backstop.any()
    assert_is_path_of_FT(found, paths.x[5])


def test_a_trace_of_the_reference():
    job = Dyadic(SCHEMES["FT"], CASE, 6)
    x = solve_dyadic([job], SEED, FIRST, 1)[0, 5]
    whole = trace_dyadic(job, SEED, FIRST + 5)
    assert_is_path_of_FT(whole, x)
    thinned = trace_dyadic(job, SEED, FIRST + 5, finest=3)
    kept = np.isin(whole.time, thinned.time)
    assert kept.sum() == len(thinned.time) < 20
    assert np.array_equal(np.array(thinned), np.array(whole)[:, kept])


def assert_is_path_of_FT(found, at_dates):
    """Replays the trace's steps, on the sixth path of the block."""
    ticks = np.rint(np.append(0, found.time) / CASE.T * TICKS)
    np.testing.assert_allclose(found.h, np.diff(ticks) * CASE.T / TICKS, rtol=1e-12)
    dW, H = increments(ticks, SEED, FIRST, T=CASE.T)[..., 5]
    pieces = np.searchsorted(CASE.timeline.change_times, found.time - found.h / 2)
    state = MODEL.x0
    for step, piece in enumerate(pieces):
        state = plain.step("FT", state, found.h[step], dW[step], H[step], CASE.pieces[piece])
        assert found.x[step] == pytest.approx(max(state, 0), abs=1e-10)
    np.testing.assert_allclose(np.interp(DATES, found.time, found.x), at_dates, atol=1e-7)


def test_a_trace_marks_the_steps_of_the_backstop():
    case, chosen = Case.of(CIR(2, 0.05, 0.58, 0.01, 1.7)), method("EA", rho=16)
    paths = solve(chosen, case, 0.25, shared_noise(case, 0))
    assert paths.floor_steps.any() and paths.negative_steps.any()
    for path in 0, int(paths.floor_steps.argmax()), int(paths.negative_steps.argmax()):
        found = trace(chosen, case, 0.25, SEED, path)
        assert found.backstop.sum() == paths.floor_steps[path] + paths.negative_steps[path]
        assert found.x[-1] == paths.x[path, 0]


@pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")
def test_each_mesh_keeps_the_released_bits_of_the_asset_on_many_dates():
    rows = runpy.run_path(str(ROOT / "tests/data/release_paths.py"))["output_rows"]()
    released = (ROOT / "tests/data/release_outputs.csv").read_text().splitlines()
    assert [",".join(map(str, row)) for row in rows] == released


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_memory_does_not_grow_with_the_dates_that_are_not_reported(strategy):
    def peak(dates):
        case = Case.of(MODEL, ASSET, even_dates(dates, MODEL.T))
        noise = (shared if strategy == "halving" else direct)(SEED, 0)
        tracemalloc.start()
        solve(on_mesh("FT", strategy), case, 1, noise, 4, track=Track(every_date=False))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2)  # to compile
    one_array_of_all_dates = 2520 * 4 * BLOCK * 8
    assert peak(2520) - peak(252) < one_array_of_all_dates / 20


def test_given_increments_are_read_where_they_lie():
    """One long path must not be padded to a block of 128."""
    steps, case = 2**18, Case.of(MODEL)
    dW = np.random.default_rng(0).normal(0, np.sqrt(case.T / steps), (1, steps))
    run = partial(solve, method("FT"), case, noise=direct(0, 0), paths=1, track=Track(W=True))
    run(case.T, dW=dW[:, :1])  # to compile
    tracemalloc.start()
    paths = run(case.T / steps, dW=dW)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < dW.nbytes / 4
    assert paths.W[0, 0] == pytest.approx(dW.sum(), abs=1e-12)


@pytest.mark.parametrize(
    "wrong",
    [
        {"x0": np.ones(4)},
        {"dW": np.zeros((3, 2))},
        {"dB": np.zeros((3, 5))},
        {"out": {"x": np.zeros((3, 5))}},
        {"out": {"x": np.zeros((3, 12))[:, ::2]}},
        {"out": {"x": np.zeros((3, 6), np.float32)}},
        {"out": {"W": np.zeros((3, 6))}},
    ],
)
def test_an_array_that_a_loop_would_overrun_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        solve(method("FT"), CASE, 0.1, direct(0, 0), paths=3, track=Track(asset=True), **wrong)


# Sizes on either side of each internal one: a pack of 16 or 32 lanes, the halving loop's 96, a
# block of 128; 4 dates of B and 8 steps of W drawn at once; 32 intervals in a walk.
PATH_COUNTS = st.sampled_from([1, 15, 16, 17, 31, 33, 95, 96, 97, 127, 128, 129, 255, 257])
DATE_COUNTS = st.sampled_from([1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 64, 65, 252])
STEPS_A_DATE = st.sampled_from([0.3, 1, 2, 2.5, 7, 8, 9, 17])


@st.composite
def cases(draw):
    """Even or uneven dates, with changes that may be on a date, or off it only by rounding."""
    count = draw(DATE_COUNTS)
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    dates = np.array(even_dates(count, MODEL.T))
    if draw(st.booleans()):
        dates[:-1] = np.sort(rng.uniform(0, MODEL.T, count - 1))
    times = [*rng.uniform(0, MODEL.T, 40), *dates[:-1], *np.nextafter(dates, 0)]
    changes = {
        time: {"sigma": rng.uniform(0.1, 0.7), "correlation": rng.uniform(-1, 1), "rate": time / 9}
        for time in rng.choice(times, draw(st.sampled_from([0, 1, 2, 7, 40])), replace=False)
    }
    return Case.of(MODEL, ASSET, dates, changes)


def step_of(case, steps_a_date):
    return case.T / len(case.timeline.dates) / steps_a_date


def test_W_at_the_dates_is_the_same_for_every_mesh():
    @cirrun.scheme("BM")  # the reference reports X alone
    def brownian(x, h, dW, p):
        return x + dW

    @settings(max_examples=40)
    @given(cases(), STEPS_A_DATE, st.integers(0, 9))
    def check(case, steps_a_date, level):
        ticks = np.rint(np.array([0, *case.timeline.dates]) / case.T * TICKS)
        W = increments(ticks, SEED, FIRST, T=case.T)[0].cumsum(axis=0).T
        for strategy in STRATEGIES:
            mesh = on_mesh("HOS", strategy), case, step_of(case, steps_a_date)
            paths = solve(*mesh, shared_noise(case), track=EVERYTHING)
            np.testing.assert_allclose(paths.W, W, rtol=0, atol=1e-12, err_msg=strategy)
        x = solve_dyadic([Dyadic(SCHEMES["BM"], case, level)], SEED, FIRST, 1)[0]
        np.testing.assert_allclose(x - MODEL.x0, W, rtol=0, atol=1e-12)

    check()


METHODS = st.one_of(
    st.builds(on_mesh, st.sampled_from(["FT", "HOS"]), st.sampled_from(STRATEGIES)),
    st.just("QE-M").map(method),
    st.builds(method, st.just("POIS-GE"), terms=st.sampled_from([0, 1, 2, 8, 9, 17])),
)


@settings(max_examples=80)
@given(METHODS, cases(), STEPS_A_DATE, PATH_COUNTS, st.booleans())
def test_a_path_is_the_same_at_any_size_and_in_any_layout(chosen, case, steps, count, on_tree):
    noise = shared if on_tree and chosen.halves else direct
    track = EVERYTHING._replace(W=chosen.scheme.strong)
    run = partial(solve, chosen, case, step_of(case, steps))
    whole = run(noise(SEED, 0), 3, track=track)

    # A part of those paths, written into the middle of arrays with a column for time 0.
    dates = len(case.timeline.dates)
    arrays = {name: np.full((count + 2, 1 + dates), -7.0) for name in ("x", "asset")}
    out = {name: array[1:-1] for name, array in arrays.items()}
    part = run(noise(SEED, 5), paths=count, track=track, out=out)
    for found, expected in zip(part, whole.rows(slice(5, 5 + count)), strict=True):
        assert np.array_equal(found, expected)
    for name, array in arrays.items():
        assert np.array_equal(array[1:-1, 1:], getattr(part, name))
        assert (array == -7).sum() == array.size - count * dates

    at_T = run(noise(SEED, 5), paths=count, track=track._replace(every_date=False))
    for name in set(FIELDS) - {"asset"}:  # which then takes one normal in all
        assert np.array_equal(getattr(at_T, name), getattr(part, name)[:, -1:])

    normals = normals_of_B(case, 5 + np.arange(count), key_of_B(SEED))
    expected = plain_loops.asset(case, part.variance, part.log_return, normals)
    np.testing.assert_allclose(part.asset, expected, rtol=SINGLE_PRECISION)


@settings(max_examples=40)
@given(cases(), STEPS_A_DATE, PATH_COUNTS)
def test_a_caller_may_give_any_number_of_starts_and_increments(case, steps_a_date, count):
    rng = np.random.default_rng(count)
    h = step_of(case, steps_a_date)
    lengths = step_lengths(case.timeline, h, given=True)
    gaps = np.diff(case.timeline.dates, prepend=0)
    x0 = rng.uniform(0, 1, count)
    dW = rng.standard_normal((count, len(lengths))) * np.sqrt(lengths)
    normals = rng.standard_normal((count, len(gaps)))
    given = {"x0": x0, "dW": dW, "dB": normals * np.sqrt(gaps)}
    paths = solve(method("FT"), case, h, direct(0, 0), paths=count, track=EVERYTHING, **given)

    expected = plain_loops.Paths("FT", x0, count)
    step, now = 0, 0.0
    for interval in case.intervals():
        while now < interval.start + interval.length - 1e-6:
            expected.step(lengths[step], dW[:, step], 0, interval)
            now += lengths[step]
            step += 1
        expected.reach_stop(interval)
    assert_matches(paths, expected, 1e-9)
    S = plain_loops.asset(case, expected["variance"], expected["log_return"], normals)
    np.testing.assert_allclose(paths.asset, S, rtol=1e-7)


@settings(max_examples=15)
@given(cases(), STEPS_A_DATE, st.sampled_from([1, 2, 8, 9, 64]))
def test_schemes_that_share_a_pass_get_what_they_get_alone(case, steps_a_date, jobs):
    names = (["FT", "HOS"] * jobs)[:jobs]
    run = case, step_of(case, steps_a_date), shared_noise(case)
    alone = {name: solve(method(name), *run, track=EVERYTHING) for name in set(names)}
    together = solve_even([method(name) for name in names], *run, track=EVERYTHING)
    for name, paths in zip(names, together, strict=True):
        assert all(map(np.array_equal, paths, alone[name]))

    references = [Dyadic(SCHEMES[name], case, 7 * i % 9) for i, name in enumerate(names)]
    together = solve_dyadic(references, SEED, 0, 2)
    for i in 0, jobs // 2, jobs - 1:
        assert np.array_equal(together[i, BLOCK:], solve_dyadic([references[i]], SEED, BLOCK, 1)[0])
    assert np.array_equal(
        solve_dyadic(references, SEED, 0, 2, every_date=False), together[..., -1:]
    )


@settings(max_examples=30)
@given(st.sampled_from(STRATEGIES), cases(), STEPS_A_DATE, PATH_COUNTS)
def test_a_pair_is_the_same_at_any_size(strategy, case, steps_a_date, count):
    h = step_of(case, steps_a_date)
    run = partial(solve_pair, on_mesh("HOS", strategy), case, h, 2 * h, SEED)
    whole, part = run(0, 3, EVERYTHING), run(5, 0, EVERYTHING, paths=count)
    for found, expected in zip(part[:2], whole[:2], strict=True):
        assert all(map(np.array_equal, found, expected.rows(slice(5, 5 + count))))
    np.testing.assert_allclose(part.fine.W, part.coarse.W, rtol=0, atol=1e-12)
