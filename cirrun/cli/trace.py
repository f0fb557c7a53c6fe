"""`cirrun trace`: every step of each method on one Brownian path, as a table and a picture."""

from pathlib import Path

import click

from cirrun.cli import options
from cirrun.cli.running import interruptible
from cirrun.config.reader import read_study
from cirrun.config.study import Study
from cirrun.errors import note
from cirrun.report.selection import Selection
from cirrun.report.tables.model import Block, Sheet, Text
from cirrun.report.tables.text import terminal
from cirrun.store.results import Results
from cirrun.store.tables import Table, grouped, method_of
from cirrun.studies.strong.trace import Choice, trace_study


@click.command("trace")
@click.argument("config", type=options.PATH)
@click.option(
    "--path",
    type=options.WHOLE,
    metavar="N",
    help="The path's number.  [default: of the first 100, the one that is longest near zero]",
)
@click.option(
    "--h-max", type=options.NUMBER, metavar="H", help="Any h_max.  [default: the config's longest]"
)
@click.option("--case", metavar="CASE", help="A name, or such as a=1.5.  [default: the first]")
@options.out("The result folder.  [default: results/<config's name>/trace]")
@options.plugin
@options.force
def command(
    config: Path,
    path: int | None,
    h_max: float | None,
    case: str | None,
    out: Path | None,
    force: bool,
) -> None:
    """Draw every step of each method on one Brownian path.

    CONFIG is a config of `cirrun converge`, whose paths these are. The command writes trace.csv,
    and draws X against the reference, the steps' lengths, and the steps that a backstop took.
    """
    out = out or Path("results", config.stem, "trace")
    with interruptible("Run the same command again."):
        study = read_study(config, "converge")
        choice = Choice(_case_number(study, case), path, h_max)
        results = trace_study(study, choice, out, force)
        picture = _draw(results, out)

    chosen = results.run["trace"]
    heading = str(study.cases[choice.case])
    click.echo(heading.replace("x0 = ", "x0 = y0² = ") if study.y0_typed else heading)
    click.echo(f"Path {chosen['path']} of seed {study.seed}, with h_max = {chosen['h_max']:.4g}.\n")
    click.echo(_summary(results))
    click.echo(f"\nThe steps are in {out / 'trace.csv'}, and the picture is {picture}.")


def _case_number(study: Study, typed: str | None) -> int:
    """The place in the config of the first case that matches."""
    rows = [case.columns() | {"number": number} for number, case in enumerate(study.cases)]
    if typed:
        rows = Selection(cases=[typed]).of([Results(rmse=rows)])[0].rmse
    if len(rows) > 1:
        note(f"this traces the first of {len(rows):,} cases. Choose another with --case.")
    return rows[0]["number"]


def _draw(results: Results, out: Path) -> Path:
    # Matplotlib takes long to import, and bad input should be refused at once.
    from cirrun.report.figures.saving import draw
    from cirrun.report.figures.styles import Style

    return draw(out, ["png"], results, results, Style())[0]


def _summary(results: Results) -> str:
    """A line a method: its steps, and where it ends. The reference comes last."""
    *methods, (reference, reference_rows) = grouped(results.trace, method_of).items()
    lines = []
    for label, rows in methods:
        shortest = min(row["h"] for row in rows)
        backstop = sum(row["backstop"] == "yes" for row in rows)
        lines.append([label, f"{len(rows):,}", f"{shortest:.2g}", f"{backstop:,}", _end(rows)])
    lines.append([reference, "", "", "", _end(reference_rows)])
    header = [Text(name) for name in ("method", "steps", "shortest", "backstop", "X(T)")]
    cells = [[Text(cell) for cell in line] for line in lines]
    return terminal(Sheet([], header, [Block([], [cells])]))


def _end(rows: Table) -> str:
    x = rows[-1]["x"]
    return "failed" if x is None else f"{x:.5g}"
