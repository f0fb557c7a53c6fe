"""Commands import only what they need, and the API is what the docs say."""

import subprocess
import sys

import pytest
from support import run, small

import cirrun
from cirrun.cli import COMMANDS


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("--help", "numpy numba"),
        ("hbound --eps 1e-4", "numba matplotlib pydantic"),
        ("converge run.yaml --force", "matplotlib distributed scipy.stats scipy.integrate"),
    ],
)
def test_heavy_libraries_stay_unloaded(write, command, unwanted):
    write(small())
    if command.startswith("converge"):
        run(*command.split())  # to warm the cache
    code = "import sys, cirrun.cli as c; c.main(sys.argv[1:], standalone_mode=False)"
    code += "; print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code, *command.split()], text=True)
    assert not set(output.splitlines()[-1].split()) & set(unwanted.split())


@pytest.mark.parametrize("name", list(COMMANDS))
def test_every_command_has_help(cli, name):
    assert f" {name} [OPTIONS]" in cli(name, "--help").stdout


def test_every_public_name_resolves_and_is_documented():
    assert all(getattr(cirrun, name).__doc__ for name in cirrun.__all__)
