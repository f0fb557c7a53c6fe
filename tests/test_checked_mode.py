"""With CIRRUN_CHECKED=1, every way of running off the end of a row raises an IndexError.

The mode is chosen when cirrun is imported, so the test runs this file in a process of its own.
"""

import os
import subprocess
import sys

import numpy as np
import pytest

from cirrun.native.jit import RoutineFailed, kernel
from cirrun.native.packs import BLOCK, PACK, load, reinterpret, store, zeros
from cirrun.native.views import at, call, layout, scratch, space
from cirrun.schemes import SCHEMES
from cirrun.solver.routines import lanes_routine
from cirrun.variates.batches import BATCH, MOST, draw_words

# Each access of `touch`, with the least and the greatest index that it may take.
LIMITS = {
    "load from an array": (0, 3 * BLOCK - PACK),
    "store into a named row": (0, BLOCK - PACK),
    "store across named rows": (0, 3 * BLOCK - PACK),
    "at": (0, 3 * BLOCK),
    "read a cell of scratch": (-2, 7),
    "write a narrower cell": (0, 4 * BLOCK - 1),
}


@kernel
def touch(access, i, array, work):
    if access == 0:
        store(work.first, 0, load(array, i))
    elif access == 1:
        store(work.first, i, zeros(np.float64))
    elif access == 2:
        store(work.from_first, i, zeros(np.float64))
    elif access == 3:
        at(array, i)
    elif access == 4:
        array[0] = at(scratch(np.float64, 10), 2)[i]
    else:
        reinterpret(work.second, np.uint32)[i] = 1


@kernel
def draw(lanes):
    draw_words(scratch(np.uint32, BATCH), 1, lanes)


@kernel
def step(routine, row, constants, lanes):
    call(routine, (row, row, row, row, row, constants), lanes)


def try_overruns():
    array = np.zeros(3 * BLOCK)
    work = space(layout({"first": 1, "second": 2}))
    for access, (least, greatest) in enumerate(LIMITS.values()):
        touch(access, least, array, work)
        touch(access, greatest, array, work)
        for outside in least - 1, greatest + 1:
            with pytest.raises(IndexError, match="overruns its row in touch"):
                touch(access, outside, array, work)
    draw(MOST)
    with pytest.raises(IndexError, match="overruns"):
        draw(2 * MOST)
    routine = lanes_routine(SCHEMES["FT"]).address
    step(routine, np.zeros(PACK), array, PACK)
    with pytest.raises(RoutineFailed):
        step(routine, np.zeros(PACK), array, 2 * PACK)


def test_every_overrun_is_caught():
    checked = os.environ | {"CIRRUN_CHECKED": "1"}
    result = subprocess.run([sys.executable, __file__], env=checked, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "overruns its row in fully_truncated_by_lanes" in result.stderr


if __name__ == "__main__":
    try_overruns()
