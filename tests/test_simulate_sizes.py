"""`simulate` at every size that a user controls, on either side of each internal block."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirrun import CIR, simulate
from cirrun.config import limits

# Tiny samples on coarse meshes may well draw a warning, which is not the subject here.
pytestmark = pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")

MODEL = CIR(2, 0.05, 0.3, 0.04)
ASSET = {"spot": 100, "correlation": -0.7, "rate": 0.02}
OUTPUTS = ["X", "integral", "discount", "W", "asset"]
METHODS = {
    "even": "FT",
    "even, with areas": "HOS",
    "even, in law": "QE-M",
    "even, by rejection": {"method": "POIS-GE", "terms": 3},
    "ruled": "EA",
    "halving": {"method": "HOS", "strategy": "halving"},
}


def around(*sizes):
    return st.sampled_from(sorted({1, *(size + d for size in sizes for d in (-1, 0, 1))}))


def outputs_of(mesh):
    return [name for name in OUTPUTS if name != "W" or mesh in ("even", "ruled", "halving")]


@pytest.mark.parametrize("mesh", METHODS)
@settings(max_examples=25)
@given(
    paths=around(16, 32, 128, 256, 1024),
    dates=around(8, 16, 32, 64, 256),
    steps=around(8, 16, 64),
    changes=st.sampled_from([0, 1, 2, 17, 65]),
    workers=st.integers(1, 3),
    data=st.data(),
)
def test_a_path_depends_on_no_size_but_its_own(mesh, paths, dates, steps, changes, workers, data):
    """An overrun would show as a value that moves with the other paths, outputs or threads."""
    times = (np.arange(changes) + 0.37) / changes if changes else []
    options = {
        "times": dates,
        "seed": 3,
        "asset": ASSET,
        "changes": {
            time: {"sigma": 0.2 + 0.1 * (i % 2), "correlation": -0.1 * (i % 7)}
            for i, time in enumerate(times)
        },
    }
    method = METHODS[mesh]
    names = outputs_of(mesh)
    every = simulate(MODEL, method, 1 / steps, paths, output=names, workers=workers, **options)
    for array in every.values():
        assert array.shape == (paths, dates + 1)
        assert np.isfinite(array).all()
    assert (np.diff(every["integral"]) >= 0).all()
    assert (every["asset"] > 0).all()

    name = data.draw(st.sampled_from(names))
    fewer = data.draw(st.integers(1, paths))
    alone = simulate(MODEL, method, 1 / steps, fewer, output=name, workers=1, **options)
    assert np.array_equal(alone, every[name][:fewer])


@pytest.mark.parametrize("mesh", ["even", "ruled", "halving"])
def test_the_most_dates_allowed(mesh):
    options = {"times": limits.TIMES, "seed": 1, "asset": ASSET, "output": OUTPUTS}
    paths = simulate(MODEL, METHODS[mesh], 1, 2, **options)
    # The sums of squared increments tend to T for W, and to ∫X dt for ln S.
    noise = 4.5 * np.sqrt(2 / limits.TIMES)
    np.testing.assert_allclose(np.square(np.diff(paths["W"])).sum(axis=1), 1, rtol=noise)
    realised = np.square(np.diff(np.log(paths["asset"]))).sum(axis=1)
    np.testing.assert_allclose(realised, paths["integral"][:, -1], rtol=2 * noise)


def peak_bytes(work):
    work()  # compiles
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_one_long_path_of_increments_is_not_padded():
    dW = np.random.default_rng(1).normal(0, 2**-11, (1, 2**22))
    assert peak_bytes(lambda: simulate(MODEL, "FT", 2**-22, 1, dW=dW)) < 4 * dW.nbytes


def test_daily_prices_need_little_more_memory_than_the_result():
    options = {"times": 252, "seed": 1, "output": "asset", "asset": ASSET, "workers": 1}
    peak = peak_bytes(lambda: simulate(MODEL, "QE-M", 1 / 252, 20_000, **options))
    assert peak < 1.25 * 8 * 20_000 * 253
