"""`cirrun trace`: the steps that it lists are those that `converge` measures."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import refused, small

import cirrun
from cirrun.config.reader import read_study
from cirrun.store.tables import grouped, method_of
from cirrun.studies.strong.trace import Choice, trace_study

ROUGH = {"kappa": 2, "lambda": 0.05, "a": 1.5, "x0": 0.04}
METHODS = ["EA", "IF", "FT", {"method": "HOS", "strategy": "halving"}]


def config(**changes):
    return small(**{"parameters": ROUGH, "methods": METHODS, "h_max": [1 / 4, 1 / 8]} | changes)


def traced(settings, path):
    results = trace_study(read_study(settings, "converge"), Choice(path=path))
    return grouped(results.trace, method_of)


@pytest.mark.filterwarnings("ignore::cirrun.CirrunWarning")
@pytest.mark.parametrize("timeline", [{}, {"times": [0.3, 1], "changes": {0.6: {"sigma": 0.5}}}])
def test_the_traces_of_all_paths_add_up_to_the_tables_of_converge(timeline):
    settings = config(M=6, h_max=1 / 4, **timeline)
    results = cirrun.converge(settings)
    paths = [traced(settings, path) for path in range(6)]
    for row in results.rmse:
        own = [path[row["method"]] for path in paths]
        errors = [path[row["method"]][-1]["x"] - path["reference"][-1]["x"] for path in paths]
        assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(row["rmse"], rel=1e-8)
        assert np.mean([len(steps) for steps in own]) == pytest.approx(row["steps_mean"])
        for steps in own:
            times = [step["time"] for step in steps]
            assert np.cumsum([step["h"] for step in steps]) == pytest.approx(times, abs=1e-9)
            assert times[-1] == 1
    taken = sum(step["backstop"] == "yes" for path in paths for step in path["EA"])
    assert taken == results.backstop[0]["floor_steps"] + results.backstop[0]["negative_steps"] > 0


def test_the_command_writes_draws_and_verifies(cli, write):
    file = write(config(reference="auto"), "mine.yaml")
    result = cli("trace", file)
    assert (result.exit_code, result.stderr) == (0, "")
    folder = Path("results/mine/trace")
    with (folder / "trace.csv").open() as table:
        assert next(csv.reader(table)) == ["method", "h_max", "time", "x", "h", "backstop"]
    assert (folder / "trace.png").stat().st_size > 10_000
    assert cli("verify", "results").exit_code == 0

    assert (
        "Path 3 of seed 1, with h_max = 0.1"
        in cli("trace", file, "--path", 3, "--h-max", 0.1).stdout
    )
    assert cli("verify", "results").exit_code == 0
    (folder / "run.json").unlink()
    assert cli("plot", folder, "--method", "EA", "--format", "svg").exit_code == 0


def test_the_default_path_is_long_near_zero():
    def share_near_zero(path):
        return np.mean([row["x"] < 0.001 for row in traced(config(), path)["reference"]])

    assert share_near_zero(None) > max(share_near_zero(path) for path in range(10))


def test_a_case_can_be_chosen(cli, write):
    file = write(config(parameters=ROUGH | {"a": [0.2, 1.5]}))
    assert "a = 0.2" in cli("trace", file).stdout
    assert "a = 1.5" in cli("trace", file, "--case", "a=1.5").stdout
    refused(cli("trace", file, "--case", "a=7"), "no case", "0.2, 1.5")


def test_a_failed_path_is_empty_from_there_on(cli, write):
    result = cli("trace", write(config(methods="EE")), "--out", "out")
    assert "EE failed on this path" in result.stderr
    assert grouped(cirrun.load("out").trace, method_of)["EE"][-1]["x"] is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--path", -1], "--path"),
        (["--path", 2**40], "--path"),
        (["--h-max", 0], "--h-max"),
        (["--h-max", 1e-6], "longer --h-max"),
    ],
)
def test_bad_options_are_refused_before_any_file_is_made(cli, write, options, words):
    refused(cli("trace", write(config()), *options), words)
    assert not Path("results").exists()
