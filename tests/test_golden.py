"""Folders that the first release wrote, in format 1. They are never made again."""

import json
import shutil
from pathlib import Path

import pytest
from support import ROOT, checkpoints, refused

import cirrun
from cirrun.running.checkpoints import Checkpoints

GOLDEN, WITH_PLUGIN = ROOT / "tests/golden", ROOT / "tests/golden-plugin"
FOLDERS = [path.parent for top in (GOLDEN, WITH_PLUGIN) for path in sorted(top.glob("*/run.json"))]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_each_loads_plots_and_recommends(cli, folder):
    results = cirrun.load(folder)
    command = results.run["command"]
    main = "rmse" if command == "converge" else command
    assert results.run["format_version"] == 1
    assert len(getattr(results, main)) == (folder / f"{main}.csv").read_text().count("\n") - 1
    if command != "hbound":
        assert cirrun.plot(results)
    if main in ("rmse", "bias"):
        ranking = json.loads(cli("recommend", folder, f"--{main}", 0.05, "--json").stdout)
        assert ranking[0]["h_max"] > 0
        assert {row["method"] for row in ranking} == {r["method"] for r in getattr(results, main)}


def test_a_plugin_of_that_release_reproduces_its_runs(cli):
    refused(cli("verify", WITH_PLUGIN), "OWN-Y", "--plugin")
    result = cli("verify", WITH_PLUGIN, "--plugin", WITH_PLUGIN / "plugin.py")
    assert (result.exit_code, result.stdout.count("reproduced"), result.stderr) == (0, 2, "")


def test_the_checkpoints_of_its_killed_run_are_never_read(cli, monkeypatch):
    """tests/data/killed_run is what that release left when it was killed on pinned.yaml."""
    shutil.copytree(ROOT / "tests/data/killed_run", "results/pinned/.cirrun/checkpoints")
    old, asked, path_of = set(checkpoints("results/pinned")), set(), Checkpoints._path
    monkeypatch.setattr(Checkpoints, "_path", lambda *a: asked.add(path_of(*a)) or path_of(*a))
    assert cli("converge", GOLDEN / "pinned.yaml").exit_code == 0
    assert len(old) == 3 and asked and not asked & old
    fresh, stored = cirrun.load("results/pinned"), cirrun.load(GOLDEN / "pinned")
    assert [row["rmse"] for row in fresh.rmse] == [row["rmse"] for row in stored.rmse]
    assert not checkpoints("results/pinned")


@pytest.mark.parametrize(("command", "name"), [("converge", "pinned"), ("bias", "bias")])
def test_its_config_runs_again_in_its_folder(cli, command, name):
    shutil.copytree(GOLDEN / name, Path("results", name))
    assert cli(command, GOLDEN / f"{name}.yaml").exit_code == 0
    assert cirrun.load(Path("results", name)).run["format_version"] == 3
