"""Configs as people type them."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import refused, small

from cirrun import InputError
from cirrun.config.reader import read_study
from cirrun.text.numerals import parse_number

CLEAN = """\
parameters:
  kappa: [2, 1]
  lambda: 0.05
  sigma: 0.2
  x0: 0.0004
rho: 64
h_max: [0.0625, 0.03125]
methods: [EA, IF]
M: 1000
reference: {method: IF, h: 0.0001}
"""


def read(data):
    Path("c.yaml").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_study("c.yaml", "converge")


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.0001", "1e-4"),
        ("0.0001", "10^-4"),
        ("0.0625", "2^-4"),
        ("0.0625", "2**-4"),
        ("0.05", "5%"),
        ("sigma", "volvol"),
        ("sigma", "VoV"),
        ("sigma", "nu"),
        ("sigma", "sigma_v"),
        ("0.0625", "1/16"),
        ("0.0625", "2^(−4)"),
        ("0.2", '"0.2"'),
        ("0.2", ".2"),
        ("0.2", "[0.2]"),
        ("1000", "1_000"),
        ("1000", "1e3"),
        ("1000", "01000"),
        ("kappa", "κ"),
        ("lambda", "λ"),
        ("sigma", "σ"),
        ("rho", "ρ"),
        ("lambda", "Theta"),
        ("h_max", "hmax"),
        ("M:", "paths:"),
        ("M:", "m:"),
        ("parameters", "PARAMETERS"),
        ("[EA, IF]", "[ea, If]"),
        ("[EA, IF]", "EA, IF"),
        ("[EA, IF]", "\n  - {Method: ea, strategy: One_Sided}\n  - IF"),
        ("[2, 1]", "[2,1]"),
        ("[2, 1]", "{from: 2, to: 1, count: 2}"),
        ("0.0625, 0.03125", "0.03125, 0.0625"),
        ("x0: 0.0004", "y0: 0.02"),
        ("rho: 64\n", ""),
        ("rho: 64", "rho:\u00a064  # ratio"),
        ("parameters:", "---\nparameters:"),
        ("{method: IF,", "{<<: {method: IF},"),
        ("IF]\nM: 1000\nreference: {method: IF", "&m IF]\nM: 1000\nreference: {method: *m"),
    ],
)
def test_other_spellings_mean_the_same(old, new):
    assert read(edited(old, new)) == read(CLEAN)


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"],
)
def test_encodings_and_line_ends(encoding):
    assert read(f"# café, ±\n{CLEAN}".replace("\n", "\r\n").encode(encoding)) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("sigma", "sigmaa", 4, "sigmaa|Did you mean sigma"),
        ("rho: 64", "kappa: 2", 6, "under parameters"),
        ("IF]", "IFF]", 8, "methods|Did you mean IF"),
        ("IF]", "NO]", 8, "'NO'"),
        ("rho: 64", "M: 64", 9, "M|repeated"),
        ("rho: 64", "paths: 64", 9, "M|repeats"),
        ("M: 1000\n", "", 1, "M is missing"),
        ("  lambda: 0.05\n", "", 1, "lambda is missing"),
        ("  sigma: 0.2\n", "", 1, "sigma or a"),
        ("0.2", "0.2\n  a: 1", 5, "both sigma and a"),
        ("0.0004", "0.0004\n  y0: 1", 6, "both x0 and y0"),
        ("0.2", "0,2", 4, "sigma|comma"),
        ("[2, 1]", "[0,5]", 2, "kappa|decimal comma"),
        ("[2, 1]", "[1,5, 2]", 2, "decimal comma"),
        ("0.0001}", "0,0001}", 10, "reference.h|decimal comma"),
        ("1000", "1,000", 9, "comma"),
        ("1000", "10.000", 9, "ambiguous"),
        ("1000", "10.5", 9, "whole"),
        ("1000", "0", 9, "M|from 2"),
        ("1000", "", 9, "missing"),
        ("0.2", "-0.2", 4, "sigma|non-negative"),
        ("0.2", ".inf", 4, "finite"),
        ("0.2", "9^9^9", 4, "not a number"),
        ("0.2", "9^999", 4, "finite"),
        ("0.2", "__import__('os')", 4, "not a number"),
        ("0.2", "!!python/name:os.system", 4, "plain data"),
        ("0.2", "0.9", 8, "backstop|FT or TM"),
        ("0.2\n  x0: 0.0004\nrho: 64", "0.9\n  x0: 0\nbackstop: FT", 8, "IF is undefined|TM"),
        ("64", "1", 6, "rho|above 1"),
        ("64", "2^30", 7, "steps a path"),
        ("0.0625", "2", 7, "h_max ≤ 1"),
        ("0.0625", "1/32", 7, "twice"),
        ("IF]", "EA]", 8, "twice"),
        ("IF]", "{method: IF, label: =1+1}]", 8, "label|letter or digit"),
        ("IF]", "{method: IF, r: 2}]", 8, "strategy"),
        ("rho: 64", "fixed_step: IF", 6, "EA or h_max"),
        ("method: IF", "method: EA", 10, "reference.method|HOS"),
        ("0.0001", "2^-40", 10, "reference.h|limit"),
        ("rho: 64", "rho:64", 6, "space after the colon"),
        ("  sigma", "\tsigma", 4, "tab"),
        ("[2, 1]", "[2, 1", 2, "brackets"),
        ("rho: 64", "---\nrho: 64", 7, "second document"),
    ],
)
def test_a_mistake_gets_one_line_with_the_file_line_and_key(cli, tmp_path, old, new, line, words):
    Path("c.yaml").write_text(edited(old, new), encoding="utf-8")
    refused(cli("converge", "c.yaml"), f"c.yaml, line {line}: ", *words.split("|"))
    assert not (tmp_path / "results").exists()


def test_files_that_are_no_config(cli):
    refused(cli("converge", "absent.yaml"), "absent.yaml", "No such file")
    refused(cli("converge", "."), "directory")
    for data in (
        b"",
        b"hello",
        b"- 1",
        b"\x89PNG\r\n\x1a\n\0\0",
        edited("EA,", "é,").encode("cp1252"),
    ):
        Path("c.yaml").write_bytes(data)
        refused(cli("converge", "c.yaml"), "c.yaml, line")


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
MANY = "{from: 1, to: 2, count: 1000}"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN + "#" * 300_000,
        "a: " + "[" * 100_000,
        BOMB,
        "a: [" + "1," * 100_000 + "]",
        edited("[2, 1]", "{from: 1, to: 2, count: 1e12}"),
        edited("[2, 1]", MANY).replace("0.05", MANY).replace("0.0004", MANY),
        edited("[0.0625, 0.03125]", str([1 / n for n in range(1, 100)])),
        edited("1000", "1e15"),
        edited("0.03125", "1e-12"),
    ],
    ids=["size", "nesting", "aliases", "values", "range", "cases", "step sizes", "M", "steps"],
)
def test_limits_are_named_and_cost_little_memory(text):
    read(CLEAN)
    tracemalloc.start()
    with pytest.raises(InputError, match="limit"):
        read(text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


SCRAPS = [
    *"[]{}:,-#&*!|>'\"%@?\n\t \\=\x00\x85\u2028é",
    *("", "0", "1e999", "-1", "2^", "/0", "1e-320", "null", "~", "yes", "auto", "[[1]]"),
    *("<<: ", "&a ", "*a", "!!binary ", "---\n", "label: ", "a: 3\n  ", "{method: KL}"),
    *(r'"\ud800"', r'"\UFFFFFFFF"'),
    "{from: 0, to: 1, count: 3}",
    "\ntimes: [0.5, 1]\n",
    "\nchanges: {0.5: {xi: 0.1}}\n",
]


@pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")
@settings(max_examples=1500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 8),
            st.sampled_from(SCRAPS) | st.text(max_size=3),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_mangled_text_gives_a_config_or_a_clean_message(edits):
    text = CLEAN
    for at, cut, scrap in edits:
        text = text[:at] + scrap + text[at + cut :]
    try:
        study = read(text)
    except InputError as error:
        assert str(error).startswith("c.yaml, line ")
        assert len(str(error).splitlines()) == 1
        assert len(str(error).encode()) < 500
    else:
        assert read_study(study.as_config(), "converge").as_config() == study.as_config()


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back(value):
    assert parse_number(repr(value)) == value


@given(st.integers(-(10**9), 10**9))
def test_a_percentage_has_the_bits_of_its_decimal(thousandths):
    assert parse_number(f"{thousandths / 1000:.3f}%") == float(f"{thousandths}e-5")


def test_a_mapping_may_hold_numpy_values_and_names_its_mistakes():
    assert read_study(
        small(h_max=2.0 ** -np.arange(3, 6), M=np.int64(200)), "converge"
    ) == read_study(small(), "converge")
    with pytest.raises(InputError, match=r"^seed: must be from 0"):
        read_study(small(seed=-1), "converge")


def test_a_stands_for_sigma():
    cases = read(edited("sigma: 0.2", "a: {from: 0.04, to: 1.6, count: 40}")).cases
    assert [case.model.a for case in cases] == [round(0.04 * k, 2) for k in range(1, 41)] * 2
    assert cases[4] == read(CLEAN).cases[0]
