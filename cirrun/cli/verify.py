"""`cirrun verify`: recompute stored runs and compare."""

from pathlib import Path
from typing import Any

import click

from cirrun.cli import options
from cirrun.cli.running import interruptible
from cirrun.studies.stored import find_runs
from cirrun.studies.verification import Verification, verify

_MOST_LINES = 50


@click.command("verify")
@click.argument("folder", metavar="[DIR]", type=options.PATH, default="results")
@options.workers
@options.scheduler
@options.plugin
def command(folder: Path, **arguments: Any) -> None:
    """Recompute every run in or under DIR from its run.json, and compare.

    DIR is results by default. Counts must match exactly and floats to 1e-9 relative. Timings are
    left aside.
    """
    runs = find_runs(folder)
    mismatch = False
    with interruptible("Nothing was changed."):
        for run in runs:
            found = verify(run, progress=True, **arguments)
            _show(run, found)
            mismatch |= bool(found.differences)
    if mismatch:
        raise click.exceptions.Exit(1)


def _show(run: Path, found: Verification) -> None:
    if found.differences:
        click.echo(f"{run}: MISMATCH")
    elif found.recomputed:
        click.echo(f"{run}: reproduced, {found.rows} rows")
    else:
        click.echo(f"{run}: skipped, as the folder does not hold the paths that were checked")
    _show_lines(found.differences)
    if found.corrections:
        click.echo(
            "  An earlier release wrote this folder, and cirrun has since corrected these cells. "
            "Run its config again to store them."
        )
        _show_lines(found.corrections)


def _show_lines(lines: list[str]) -> None:
    for line in lines[:_MOST_LINES]:
        click.echo(f"  {line}")
    if len(lines) > _MOST_LINES:
        click.echo(f"  and {len(lines) - _MOST_LINES} more")
