"""The compiler cache only ever saves time, and kernels receive what Python passes."""

import errno
import os
import pickle
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest
from support import CIRRUN

from cirrun.cli import COMPILING
from cirrun.errors import CirrunError
from cirrun.meshes import RULES
from cirrun.model.flows import decay
from cirrun.native import compiler, jit
from cirrun.native.notice import on_compiling
from cirrun.native.target import CHECKED, FEATURES
from cirrun.native.views import layout, space
from cirrun.schemes import SCHEMES
from cirrun.schemes.lamperti import drift
from cirrun.solver import routines

SIMULATE = "simulate --kappa 1 --lambda 1 --sigma 1 --x0 1 --method FT --h-max 0.25 --paths 3"
FACTOR = 2


def times_factor(x):
    return FACTOR * x


scaled = jit.inline(times_factor)


def scale(x):
    for i in range(len(x)):
        x[i] = scaled(x[i])


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and says whether that took the compiler."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def run(factor=2):
        callee = jit.inline(jit.specialised(times_factor, "times_factor", {"FACTOR": factor}))
        kernel = jit.kernel(jit.specialised(scale, "scale", {"scaled": callee}))
        x = np.arange(3.0)
        notices = []
        with on_compiling(lambda: notices.append(1)):
            kernel(x)
        assert x.tolist() == [0, factor, 2 * factor]
        (dispatcher,) = kernel._versions.values()
        assert not (notices and dispatcher.stats.cache_hits)
        return not dispatcher.stats.cache_hits

    yield run
    monkeypatch.undo()
    numba.config.reload_config()


def files():
    return sorted(path for path in Path("cache").rglob("*") if path.is_file())


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:20],
        lambda data: data[:-1],
        lambda data: bytes(len(data)),
        lambda data: data + b"\n",
        lambda data: flipped(data, 3),
        lambda data: flipped(data, len(data) // 2),
    ],
)
def test_a_damaged_file_is_compiled_again_and_replaced(compiles, damage):
    assert compiles() and not compiles()
    (path,) = files()
    path.write_bytes(damage(path.read_bytes()))
    assert compiles() and not compiles()


def test_a_change_to_a_callees_constant_is_noticed(compiles):
    assert compiles(2) and compiles(3)
    assert not compiles(2) and not compiles(3)


def test_a_sound_file_under_another_name_is_not_trusted(compiles):
    compiles(2)
    (double,) = files()
    compiles(3)
    (triple,) = set(files()) - {double}
    double.replace(triple)
    assert compiles(3)


def test_a_cache_that_cannot_be_written_still_serves(compiles, monkeypatch):
    def refuse(path, target):
        raise PermissionError

    compiles(2)
    monkeypatch.setattr(Path, "replace", refuse)
    assert not compiles(2)
    assert compiles(3) and compiles(3) and len(files()) == 1


def test_it_runs_without_a_temporary_folder(compiles, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "absent")
    assert compiles()


def test_a_users_own_numba_cache_stays_where_it_was(compiles):
    compiles()
    assert os.environ["NUMBA_CACHE_DIR"] == numba.config.CACHE_DIR
    assert [path.suffix for path in files()] == [".code"]


def test_a_disabled_numba_gets_one_line(compiles, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(CirrunError, match="Unset NUMBA_DISABLE_JIT"):
        compiles()


def test_a_folder_in_a_files_place_is_passed_over(compiles):
    compiles()
    (path,) = files()
    path.unlink()
    path.mkdir()
    assert compiles() and not files()


def test_it_runs_with_nowhere_to_cache(compiles):
    Path("cache").touch()
    assert compiles() and compiles()


def test_a_full_disk_leaves_no_file(compiles, monkeypatch):
    def fail(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert compiles() and not files()


def test_a_command_says_once_that_it_compiles_and_recovers_from_damage():
    def simulate():
        env = os.environ | {"NUMBA_CACHE_DIR": "cache"}
        command = [*CIRRUN, *SIMULATE.split(), "--out", "x.csv"]
        Path("x.csv").unlink(missing_ok=True)
        result = subprocess.run(command, capture_output=True, text=True, env=env, check=True)
        return result.stderr, Path("x.csv").read_bytes()

    said, paths = simulate()
    assert said == COMPILING + "\n"
    assert not [path for path in files() if "ruled" in path.name or "halving" in path.name]
    assert simulate() == ("", paths)
    (step,) = (path for path in files() if "fully_truncated" in path.name)
    os.truncate(step, 100)
    assert simulate() == (said, paths)


class Mixed(NamedTuple):
    flag: bool
    count: int
    table: np.ndarray


def report(mixed, scale, work, out):
    out[0], out[1], out[2] = mixed.flag, mixed.count, mixed.table[1, 0] * scale
    work.second[1] = mixed.table.shape[1]


@pytest.mark.parametrize("order", "CF")
def test_a_kernel_takes_numbers_tuples_arrays_and_work_spaces(compiles, order):
    table = np.arange(6, dtype=np.int64).reshape(2, 3).copy(order)
    work, out = space(layout({"first": 2, "second": 1})), np.zeros(3)
    jit.kernel(report)(Mixed(np.True_, -(2**40), table), np.float32(0.5), work, out)
    assert (*out, work["second"][1], work["first"].any()) == (1, -(2**40), 1.5, 3, False)


def test_formulas_travel_to_workers():
    assert pickle.loads(pickle.dumps(decay)) is decay
    assert pickle.loads(pickle.dumps(drift)).py_func is drift.py_func


@jit.inline
def refuse_zero(x):
    if x == 0:
        raise ValueError("zero")
    return x


def keep(x, out):
    out[0] = refuse_zero(x)


def test_a_callees_exception_stops_the_kernel(compiles):
    with pytest.raises(ValueError, match="zero"):
        jit.kernel(keep)(0, np.zeros(1))


@pytest.mark.skipif(CHECKED or "+avx2" not in FEATURES, reason="it reads the code for AVX2")
@pytest.mark.parametrize(
    ("make", "definition", "roots"),
    [
        (routines.rows_routine, SCHEMES["HOS"], 2),
        (routines.lanes_routine, SCHEMES["HOS"], 2),
        (routines.rule_routine, RULES["halving"], 1),
    ],
)
def test_a_routine_is_inlined_and_vectorised_four_times_over(monkeypatch, make, definition, roots):
    """Each of those rests on a hint to LLVM, whose loss would cost speed in silence."""
    monkeypatch.setattr(compiler, "through_cache", lambda function, _, jit: jit()(function))
    monkeypatch.setattr(routines, "_routine", routines._routine.__wrapped__)
    code = make(definition).inspect_llvm()
    assert code.count("\ndefine ") == 2  # the loop and its C wrapper
    assert len(re.findall(r"call <\d+ x double> @llvm.sqrt", code)) >= 4 * roots
